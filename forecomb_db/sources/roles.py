"""Which columns are the series, the period and the value: as the job says, by name, or by contents."""

import re
import shlex
from collections import Counter
from dataclasses import dataclass, field

from forecomb_db.errors import InputError
from forecomb_db.job.overrides import OverrideSpec
from forecomb_db.job.regressors import RegressorSpec
from forecomb_db.job.source import ExternalSpec, ReadingSpec, SourceSpec, listed
from forecomb_db.sources.batch import UnsettledError
from forecomb_db.sources.calendar_words import plain_letters
from forecomb_db.sources.kinds import NUMBERS, Kind, sample
from forecomb_db.sources.order_columns import named_as_line, named_as_order, names_a_number, numbers_orders
from forecomb_db.sources.overrides.roles import add_override_roles
from forecomb_db.sources.period_columns import PeriodFinder, calendar_part, column_kinds, period_column
from forecomb_db.sources.regressors import hints
from forecomb_db.sources.regressors.roles import add_other_columns, add_stated
from forecomb_db.sources.table import Column, NoTableError, Table, group_rows, names, shown

_KEY_NAME = re.compile(
    r"(?:.*[ _])?(?:id|key|code|sku)|series|item|product|store|shop|region|country|account|customer|dept|name"
)
_NOT_FORECAST = re.compile("price|cost|rate|discount|margin|preis|prix|precio")


@dataclass
class Roles:
    """Positions of columns."""

    period: list[int] = field(default_factory=list)
    series: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)
    method: int | None = None
    origin: int | None = None
    updated_at: int | None = None
    order: int | None = None
    """A column that numbers single orders. It is not read."""
    named_by_column: bool = False
    """Whether each value column is a series of its own."""
    regressors: list[int] = field(default_factory=list)
    attributes: list[int] = field(default_factory=list)
    known_at: int | None = None
    holidays: int | None = None
    """The column of countries or regions. It may be a key as well."""
    levels: list[int] = field(default_factory=list)
    """The hierarchy's columns. Each is a key, or else is read like an attribute."""

    def taken(self) -> set[int]:
        single = {self.method, self.origin, self.updated_at, self.known_at}
        several = [*self.period, *self.series, *self.values, *self.regressors, *self.attributes]
        return {*several, *(at for at in single if at is not None)}


def stated_roles(table: Table, spec: ReadingSpec) -> Roles:
    """The roles that the job gives, and those of columns with the standard names."""
    roles = Roles(
        period=[table.require(name, "period") for name in listed(spec.period)],
        series=[table.require(name, "series") for name in listed(spec.series)],
        values=[table.require(name, "value") for name in listed(spec.value)],
        named_by_column=len(listed(spec.value)) > 1 or spec.layout == "series_in_columns",
    )
    if isinstance(spec, SourceSpec) and spec.updated_at:
        roles.updated_at = table.require(spec.updated_at, "updated_at")
    if isinstance(spec, ExternalSpec):
        roles.method = table.require(spec.method, "method") if spec.method else table.find("method")
        roles.origin = table.require(spec.origin, "origin") if spec.origin else table.find("origin")
        if roles.method is None and spec.name is None:
            raise InputError("there is no column 'method'. Set `method` to the column, or give a `name`.")
        if roles.method is not None and spec.name is not None:
            raise InputError("there is a column 'method', so `name` does not apply.")
    add_stated(table, spec, roles)
    if isinstance(spec, OverrideSpec):
        add_override_roles(table, spec, roles)

    def standard(*words: str) -> list[int]:
        at = table.find(*words)
        return [] if at is None or at in roles.taken() else [at]

    if spec.series is None and not roles.series:
        roles.series = standard("series", "unique_id")
    if not (roles.values or spec.layout == "series_in_columns" or isinstance(spec, RegressorSpec)):
        roles.values = (
            standard("value", "y") if table.find("ds", "unique_id") is not None else standard("value")
        )
    roles.period = roles.period or standard("period", "ds")
    return roles


class RoleFinder:
    """Fills in the roles that the job leaves open. `whole` says that the table is not just a first batch."""

    def __init__(self, table: Table, spec: ReadingSpec, *, whole: bool) -> None:
        self.table, self.spec, self.whole = table, spec, whole
        self.roles = stated_roles(table, spec)
        self._aside: set[int] = set()
        size = 200 if len(table.columns) < 100 else 12
        self.kinds = column_kinds(table, size, self.roles.period)

    def _free(self, *kinds: Kind) -> list[int]:
        taken = self.roles.taken() | self._aside
        return [at for at, kind in enumerate(self.kinds) if kind in kinds and at not in taken]

    def _part(self, at: int) -> str | None:
        return calendar_part(self.table.columns[at].name)

    def find_period(self) -> list[int]:
        roles = self.roles
        if self.spec.period is None:
            roles.period = PeriodFinder(self.table, self.kinds, roles.taken() - {*roles.period}).find(
                roles.period
            )
        return roles.period

    def find_all(self) -> Roles:
        roles, spec = self.roles, self.spec
        self.find_period()
        if isinstance(spec, RegressorSpec):
            add_other_columns(self.table, self.kinds, roles)
            return roles
        numeric = [at for at in self._free(*NUMBERS) if not self._repeats_the_date(at)]
        numeric = [at for at in numeric if not self._numbers_the_rows(at)] or numeric
        self._set_orders_aside(
            [at for at in self._free(*NUMBERS, Kind.CODE, Kind.TEXT) if self._named_as_order(at)]
        )
        numeric = [at for at in numeric if at not in self._aside]
        if spec.series is None and not roles.series:
            spare = numeric if roles.values else numeric[:-1]
            roles.series = self._keys([at for at in spare if self._is_numeric_key(at)])
            numeric = [at for at in numeric if at not in self._aside]
        if not roles.values:
            roles.values = self._values([at for at in numeric if at not in roles.series + roles.levels])
        roles.named_by_column |= len(roles.values) > 1
        for name, count in Counter(self.table.columns[at].name for at in roles.values).most_common(1):
            if count > 1:
                raise InputError(f"{count} columns are named {shown(name)}. Give each series its own name.")
        return roles

    def _named_as_order(self, at: int) -> bool:
        """Under "order" or "payment" alone, the only numbers are the values."""
        column = self.table.columns[at]
        return named_as_order(column) and (
            self.kinds[at] not in NUMBERS or self._has_other_values(at, column)
        )

    def _has_other_values(self, at: int, column: Column) -> bool:
        others = self.roles.values or [other for other in self._free(*NUMBERS) if other != at]
        return names_a_number(column) or (bool(others) and not self._identify([]) and at < max(others))

    def _set_orders_aside(self, candidates: list[int]) -> None:
        period = period_column(self.table, self.roles.period) if candidates else None
        orders = [at for at in candidates if period and numbers_orders(self.table.columns[at], period)]
        if orders:
            self.roles.order = orders[0] if self.roles.order is None else self.roles.order
            lines = [at for at in self._free(*NUMBERS, Kind.CODE) if named_as_line(self.table.columns[at])]
            self._aside |= {*orders, *lines}

    def _values(self, numeric: list[int]) -> list[int]:
        roles = self.roles
        if not numeric and roles.order is not None:
            raise InputError(
                f"{names(self.table, [roles.order])} numbers single orders, and no column holds a quantity. "
                "To count the rows, add a column of ones."
            )
        if not numeric:
            # The last column is then meant as the value, and its first bad cell will be reported.
            inferred = roles.series if self.spec.series is None else []
            last = self._free(Kind.EMPTY, Kind.CODE, Kind.TEXT)[-1:] or inferred[-1:]
            if not last or last[0] == self.table.find("series", "unique_id"):
                every = names(self.table, range(len(self.kinds)))
                raise NoTableError(
                    f"no column holds values, among {every}. Set `value` to the one that should."
                )
            roles.series = [at for at in roles.series if at not in last]
            return last
        wide = self.spec.layout == "series_in_columns" or (self.spec.layout is None and not roles.series)
        if len(numeric) > 1 and not (wide and (self.spec.layout or self._identify([]))):
            if keys := hints.suggested_keys(self.table, roles, self.spec, numeric):
                raise UnsettledError(
                    f"{names(self.table, numeric)} all hold numbers. {hints.advice(keys)}", keys
                )
            headings = [self.table.columns[at].name for at in numeric]
            likely = min(headings, key=lambda name: bool(_NOT_FORECAST.search(plain_letters(name))))
            raise UnsettledError(
                f"{names(self.table, numeric)} all hold numbers. Set `value` to the one to forecast (--set "
                f"{shlex.quote(f'source.value={likely}')}), or to a list of them, and `series` to any that "
                "names the series.",
                {"source.value": likely},
            )
        return numeric

    def _count(self, positions: list[int]) -> int:
        return len(group_rows([self.table.columns[at] for at in positions], len(self.table))[0])

    def _identify(self, keys: list[int]) -> bool:
        """Whether these keys and the period tell the rows apart, allowing for the odd repeated row."""
        others = [at for at in (self.roles.method, self.roles.origin) if at is not None]
        columns = [
            period_column(self.table, self.roles.period),
            *(self.table.columns[at] for at in keys + others),
        ]
        return len(group_rows(columns, len(self.table))[0]) > 0.9 * len(self.table)

    def _named_as_key(self, at: int) -> bool:
        return bool(_KEY_NAME.fullmatch(plain_letters(self.table.columns[at].name)))

    def _repeats_the_date(self, at: int) -> bool:
        """Whether this is a year or a month beside a full date, and not, say, "sales last month"."""
        if self._part(at) is None:
            return False
        small = all(text.isdigit() and int(text) <= 53 for text in sample(self.table.columns[at]))
        return small or self.kinds[at] is Kind.NUMERIC_PERIOD

    def _numbers_the_rows(self, at: int) -> bool:
        name = plain_letters(self.table.columns[at].name)
        if at > 0 or not (self.table.columns[at].unnamed or name in ("id", "index", "row", "#", "no", "no.")):
            return False
        return self._count([at]) == len(self.table) and self._count(self.roles.period) > 1

    def _is_numeric_key(self, at: int) -> bool:
        if at in self.roles.levels:
            return True
        named = self._named_as_key(at)
        if not (named or at < min(self.roles.period)) or not all(
            map(str.isdigit, sample(self.table.columns[at]))
        ):
            return False
        # A key repeats, or tells rows of one period apart; "Store" beside "Online" does neither.
        return self._count([at]) <= max(1, len(self.table) // 100 if named else 1) or not self._identify([])

    def _keys(self, numeric_keys: list[int]) -> list[int]:
        words = [at for at in self._free(Kind.TEXT, Kind.CODE, Kind.PART_OF_YEAR) if self._part(at) is None]
        # "NA" may be North America.
        marks = [
            at
            for at in self._free(Kind.EMPTY)
            if (self._named_as_key(at) or at < min(self.roles.period)) and sample(self.table.columns[at])
        ]
        keys = sorted(numeric_keys + words + marks)
        if not self.whole:
            return keys
        # In the first rows of a large, unordered result, every true key would also look like this.
        self._set_orders_aside(keys)
        keys = [at for at in keys if at not in self._aside]
        for at in reversed(keys.copy()):
            others = [other for other in keys if other != at]
            if self._is_remark(at, others):
                keys = others
        return keys

    def _is_remark(self, at: int, others: list[int]) -> bool:
        """Whether a text column is a status or a comment, which would cut a series into pieces."""
        if self._named_as_key(at) or (not others and at < min(self.roles.period)):
            return False
        column = self.table.columns[at]
        follows_numbers = any(kind in NUMBERS for kind in self.kinds[max(self.roles.period) + 1 : at])
        if self.roles.order is not None:
            return bool(column.blank().any())  # orders differ in their times, whatever their keys
        return self._identify(others) and (
            follows_numbers or bool(column.blank().any()) or self._count([*others, at]) > self._count(others)
        )
