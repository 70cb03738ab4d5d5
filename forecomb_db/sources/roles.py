"""Which columns are the series, the period and the value: as the job says, by name, or by contents."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from forecomb_db.errors import InputError
from forecomb_db.job.source import ExternalSpec, ReadingSpec, SourceSpec, listed
from forecomb_db.sources.batch import UnsettledError
from forecomb_db.sources.calendar_words import plain_letters
from forecomb_db.sources.kinds import NUMBERS, Kind, column_kind, holds_year_labels, sample
from forecomb_db.sources.order_columns import named_as_line, named_as_order, names_a_number, numbers_orders
from forecomb_db.sources.table import Column, Table, group_rows, shown
from forecomb_db.sources.year_labels import year_label

_CALENDAR_NAMES = {
    "year": "year yr yyyy fy fiscalyear jahr annee an ano anno jaar",
    "month": "month mon mm monat mois mes mese maand",
    "quarter": "quarter qtr quartal trimestre kwartaal",
    "half": "half halfyear semester halbjahr",
    "week": "week wk weeknum weekno weeknumber isoweek yearweek yyyyww yrwk woche kw semaine semana settimana",
    "day": "day dd tag jour dia giorno dag",
    "date": "period ds date datum data fecha periode periodo time timestamp datetime when yearmonth yyyymm",
}
_CALENDAR_PARTS = {name: part for part, names in _CALENDAR_NAMES.items() for name in names.split()}
_KEY_NAME = re.compile(
    r"(?:.*[ _])?(?:id|key|code|sku)|series|item|product|store|shop|region|country|account|customer|dept|name"
)
_PERIOD_NUMBER = re.compile(r"(?:(?:.*[ _])?periode?|fiscal[ _]?(?:month|period))(?:[ _](?:no|num|number))?")
_MARKED_NUMBER = re.compile(r"(?:p|period|h|s|w|wk|week|fw|fq|fm) ?\d\d?")
_NOT_FORECAST = re.compile("price|cost|rate|discount|margin|preis|prix|precio")


class NoTableError(InputError):
    """Nothing here looks like periods with values."""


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

    def taken(self) -> set[int]:
        single = {self.method, self.origin, self.updated_at}
        return {*self.period, *self.series, *self.values, *(at for at in single if at is not None)}


def calendar_part(name: str) -> str | None:
    """The part of a date that a column's name suggests: "Jahr" and "order_year" are years."""
    words = re.split(r"[ _]", re.sub(r"[ _](?:no|num|number|id|key)$", "", plain_letters(name)))
    return None if "per" in words else _CALENDAR_PARTS.get(words[-1])


def names(table: Table, positions: Iterable[int]) -> str:
    found = [shown(table.columns[at].name) for at in positions]
    return ", ".join(found[:8]) + (f" and {len(found) - 8} more" if len(found) > 8 else "")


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

    def standard(*words: str) -> list[int]:
        at = table.find(*words)
        return [] if at is None or at in roles.taken() else [at]

    if spec.series is None:
        roles.series = standard("series", "unique_id")
    if not roles.values and spec.layout != "series_in_columns":
        roles.values = (
            standard("value", "y") if table.find("ds", "unique_id") is not None else standard("value")
        )
    roles.period = roles.period or standard("period", "ds")
    return roles


def period_column(table: Table, positions: list[int]) -> Column:
    """The period as one column. Of several, the year may be written only where it changes."""
    columns = [table.columns[at] for at in positions]
    if len(columns) == 1:
        return columns[0]
    rank = {"year": 0, "day": 2}
    columns.sort(key=lambda column: rank.get(calendar_part(column.name) or "", 1))
    stated = np.where(columns[0].blank(), 0, np.arange(len(table)))
    columns[0] = columns[0].repeated(np.maximum.accumulate(stated))
    firsts, groups = group_rows(columns, len(table))
    prefixes = [_prefix(column.name) if len(columns) == 2 else "" for column in columns]

    def joined(parts: tuple[str, ...]) -> str:
        words = (
            prefix + part if part.isdigit() and len(part) < 3 else part
            for prefix, part in zip(prefixes, parts, strict=True)
        )
        return " ".join(words) if all(parts) else ""

    rows = zip(*(column.take(firsts).text().to_pylist() for column in columns), strict=True)
    text = pa.array([joined(parts) for parts in rows], pa.string())
    return Column(
        " and ".join(column.name for column in columns), pa.DictionaryArray.from_arrays(groups, text)
    )


def _prefix(name: str) -> str:
    """What makes a number in this column a place in the year: 3 under "quarter" is Q3."""
    if _PERIOD_NUMBER.fullmatch(plain_letters(name)):
        return "P"
    return {"half": "H", "quarter": "Q", "week": "W"}.get(calendar_part(name) or "", "")


class RoleFinder:
    """Fills in the roles that the job leaves open. `whole` says that the table is not just a first batch."""

    def __init__(self, table: Table, spec: ReadingSpec, *, whole: bool) -> None:
        self.table, self.spec, self.whole = table, spec, whole
        self.roles = stated_roles(table, spec)
        self._aside: set[int] = set()
        size = 200 if len(table.columns) < 100 else 12
        self.kinds = [column_kind(column, size) for column in table.columns]
        labels = [at for at, kind in enumerate(self.kinds) if kind is Kind.PERIOD]
        labels = [at for at in labels if holds_year_labels(table.columns[at]) and at not in self.roles.period]
        others = [at for at in range(len(self.kinds)) if at not in labels and self._is_date(at)]
        for at in labels if others else ():
            self.kinds[at] = Kind.TEXT

    def _is_date(self, at: int) -> bool:
        named = self._part(at) is not None
        return self.kinds[at] is Kind.PERIOD or (self.kinds[at] is Kind.NUMERIC_PERIOD and named)

    def _is_fiscal_year(self, at: int) -> bool:
        """Whether it holds only years, written as FY24 or 2023/24."""
        labels = [year_label(cell) for cell in sample(self.table.columns[at], 12)]
        return self.kinds[at] is Kind.PERIOD and all(label and label.unit == "year" for label in labels)

    def _free(self, *kinds: Kind) -> list[int]:
        taken = self.roles.taken() | self._aside
        return [at for at, kind in enumerate(self.kinds) if kind in kinds and at not in taken]

    def _part(self, at: int) -> str | None:
        return calendar_part(self.table.columns[at].name)

    def find_period(self) -> list[int]:
        roles = self.roles
        if self.spec.period is None and roles.period:
            within_year = self.kinds[roles.period[0]] in (Kind.PART_OF_YEAR, Kind.NUMBER, Kind.CODE)
            years = [at for at in self._free(Kind.NUMERIC_PERIOD) if self._part(at) == "year"]
            years += filter(self._is_fiscal_year, self._free(Kind.PERIOD))
            if years and (within_year or self._is_marked_number(roles.period[0])):
                roles.period = []  # as in year = 2024, period = M03
        roles.period = roles.period or self._period_by_contents()
        return roles.period

    def _period_by_contents(self) -> list[int]:
        dates = self._free(Kind.PERIOD)
        if len(dates) > 1:
            named = [at for at in dates if plain_letters(self.table.columns[at].name) in _CALENDAR_PARTS]
            if len(named) != 1:
                raise InputError(f"{names(self.table, dates)} all hold periods. Set `period` to one of them.")
            dates = named
        if dates and self._is_fiscal_year(dates[0]):
            return self._with_part_of_year(dates[0])
        if dates:
            return dates + self._free(Kind.TIME_OF_DAY)[:1]
        numeric = self._free(Kind.NUMERIC_PERIOD)
        named = [at for at in self._free(*NUMBERS, Kind.CODE) if self._part(at) == "year"]
        named = [at for at in numeric if self._part(at) not in (None, "year")] or named
        years = named or [at for at in numeric if {len(x) for x in sample(self.table.columns[at])} != {5}]
        if not years:
            every = names(self.table, range(len(self.kinds)))
            raise NoTableError(
                f"no column holds periods, among {every}. Set `period` to the one that should."
            )
        if not named and len(years) > 1 and years[0] > 0:
            raise InputError(
                f"{names(self.table, years)} could each hold periods. Set `period` to one of them."
            )
        if self._part(years[0]) not in (None, "year"):
            return years[:1]
        return self._with_part_of_year(years[0])

    def _with_part_of_year(self, year: int) -> list[int]:
        marked = list(filter(self._is_marked_number, self._free(Kind.TEXT)))
        parts = {self._part(at): at for at in self._free(Kind.NUMBER, Kind.CODE, Kind.PART_OF_YEAR) + marked}
        if "month" in parts and "day" in parts:
            return [year, parts["month"], parts["day"]]
        within = [parts[part] for part in ("month", "week", "date", "quarter", "half") if part in parts]
        return [year, *(within + self._free(Kind.PART_OF_YEAR))[:1]]

    def _is_marked_number(self, at: int) -> bool:
        """Whether it holds the likes of P03 or H1, which name periods only under a heading that says so."""
        cells = map(plain_letters, sample(self.table.columns[at], 12))
        return self._part(at) is not None and all(map(_MARKED_NUMBER.fullmatch, cells))

    def find_all(self) -> Roles:
        roles, spec = self.roles, self.spec
        self.find_period()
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
            roles.values = self._values([at for at in numeric if at not in roles.series])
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
        return self._identify(others) and (
            follows_numbers or bool(column.blank().any()) or self._count([*others, at]) > self._count(others)
        )
