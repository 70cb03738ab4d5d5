"""A query or a table as a stream of batches, with the look-back and the watermark pushed down."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime
from itertools import chain

import numpy as np
import pyarrow as pa

from forecomb_db.errors import ForecombError, InputError
from forecomb_db.job.source import ExternalSpec, ReadingSpec, listed
from forecomb_db.sources.batch import Batch, Reading
from forecomb_db.sources.convert import Converter, reported_at
from forecomb_db.sources.kinds import sample
from forecomb_db.sources.roles import RoleFinder, Roles, calendar_part, stated_roles
from forecomb_db.sources.sql_text import single_query
from forecomb_db.sources.table import Column, Table, is_numeric, is_temporal
from forecomb_db.sources.warehouses import Warehouse, connected, one_line

SAMPLE_ROWS = 10_000
_WITH_LIMIT = ("postgresql", "redshift", "duckdb", "sqlite", "mysql", "mariadb", "snowflake", "bigquery")


@contextmanager
def read_query(
    spec: ReadingSpec, url: str, since: datetime | None, watermark: str | None
) -> Iterator[Reading]:
    owner = "external" if isinstance(spec, ExternalSpec) else "source"
    place = f"the {owner} query" if spec.table is None else f"table {spec.table}"
    with _connected(spec, url, place) as warehouse:
        query = _Query(warehouse, spec, place)
        converter = Converter(spec, place, "row")
        with reported_at(place):
            sql, values, roles = query.narrowed(since, watermark)
        with closing(query.tables(sql, values)) as tables:
            first = next(tables)
            with reported_at(place):
                roles = roles or query.roles(first)
            if roles is None:
                converter.key_columns = listed(spec.series) or converter.key_columns
                converter.remarks.append("no rows")
                yield converter.reading(iter(()))
                return
            converter.describe(first, roles)
            batches = _converted(converter, chain([first], tables), roles)
            head = next(batches)
            yield converter.reading(chain([head] if len(first) else [], batches))


@contextmanager
def _connected(spec: ReadingSpec, default_url: str, place: str) -> Iterator[Warehouse]:
    with ExitStack() as stack:
        with reported_at(place):
            warehouse = stack.enter_context(connected(spec.expanded_url() or default_url))
        yield warehouse


def _converted(converter: Converter, tables: Iterator[Table], roles: Roles) -> Iterator[Batch]:
    for table in tables:
        with reported_at(converter.place):
            batch = converter.convert(table, roles)
        yield batch


class _Query:
    def __init__(self, warehouse: Warehouse, spec: ReadingSpec, place: str) -> None:
        self.warehouse, self.spec, self.place = warehouse, spec, place
        if spec.layout == "periods_in_columns":
            raise InputError(f'{place}: `layout` = "periods_in_columns" is for files. Unpivot in the query.')
        if spec.table is not None:
            self.relation = warehouse.table(spec.table)
            self.sql = f"SELECT * FROM {self.relation}"
        else:
            with self._failures():
                self.sql = single_query(spec.query or "", warehouse.dialect)
            self.relation = f"(\n{self.sql}\n) forecomb_source"  # on its own lines, for a closing comment

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # drivers share no base class
            raise ForecombError(f"Reading {self.place} failed: {one_line(error)}.") from None

    def tables(self, sql: str, values: Sequence[object] = ()) -> Generator[Table, None, None]:
        done = 0
        with self._failures(), closing(self.warehouse.batches(sql, values)) as batches:
            for columns in batches:
                count = len(columns[0].cells) if columns else 0
                yield Table(columns, np.arange(done + 1, done + count + 1))
                done += count

    def roles(self, table: Table) -> Roles | None:
        """None if there are no rows to judge by, and the names do not say."""
        if len(table):
            head = table.take(np.arange(min(len(table), SAMPLE_ROWS)))
            return RoleFinder(head, self.spec, whole=False).find_all()
        roles = stated_roles(table, self.spec)
        all_named = len(roles.taken()) == len(table.columns)
        keyed = roles.series or self.spec.series is not None or all_named
        return roles if roles.period and roles.values and keyed else None

    def _first_rows(self, count: int) -> Table:
        limited = self.warehouse.dialect in _WITH_LIMIT
        with closing(
            self.tables(f"SELECT * FROM {self.relation} LIMIT {count}" if limited else self.sql)
        ) as tables:
            return next(tables)

    def _probe(self) -> tuple[Table, Roles | None]:
        """Enough of the result to know its roles and types; where possible, without running the query."""
        if self.warehouse.types_without_rows:
            table = self._first_rows(0)
            roles = self.roles(table)
            compared = [] if roles is None else [*roles.period, roles.updated_at]
            if roles and all(at is None or is_temporal(table.columns[at].type) for at in compared):
                return table, roles
        table = self._first_rows(SAMPLE_ROWS)
        return table, self.roles(table)

    def narrowed(
        self, since: datetime | None, watermark: str | None
    ) -> tuple[str, list[object], Roles | None]:
        """The SQL for rows from `since` on or changed from `watermark` on, and its parameters.

        Where the warehouse cannot compare a column, as with "Mar 2024", every row is read.
        """
        everything: tuple[str, list[object], None] = self.sql, [], None
        if since is None and watermark is None:
            return everything
        table, roles = self._probe()
        if roles is None:
            return everything
        bounds: list[tuple[Column, object, bool]] = []
        if since is not None:
            years = [at for at in roles.period if calendar_part(table.columns[at].name) == "year"]
            period = table.columns[(years or roles.period)[0]]
            bounds.append((period, _earliest_period(period, since), False))
        if watermark is not None and roles.updated_at is not None:
            updated_at = table.columns[roles.updated_at]
            bounds.append((updated_at, _typed_watermark(updated_at, watermark), True))
        if not bounds or any(bound is None for _, bound, _ in bounds):
            return everything
        warehouse, conditions = self.warehouse, []
        for number, (column, _, or_null) in enumerate(bounds, 1):
            # Oracle and Snowflake report upper-case names in lower case, and match them only unquoted.
            name = warehouse.escaped(warehouse.quoted(column.name, always=False))
            conditions.append(f"{name} >= {warehouse.placeholder(number)}")
            if or_null:
                conditions.append(f"{name} IS NULL")
        sql = f"SELECT * FROM {warehouse.escaped(self.relation)} WHERE {' OR '.join(conditions)}"
        return sql, [bound for _, bound, _ in bounds], roles


def _earliest_period(column: Column, since: datetime) -> object:
    """`since` in the column's own type and spelling, rounded down; None if that does not sort by time."""
    if pa.types.is_date(column.type):
        return since.date()
    if pa.types.is_timestamp(column.type):
        return since if column.type.tz else since.replace(tzinfo=None)
    cells = sample(column)
    day = since.date().isoformat()
    digits = day.replace("-", "")
    spellings = {r"\d{4}": digits[:4], r"\d{6}": digits[:6], r"\d{8}": digits}
    if _holds_numbers(column):
        spellings[r"\d{1,4}"] = digits[:4]
    else:
        spellings |= {
            # An offset can put the same moment on the day before.
            r"\d{4}-\d\d-\d\d.+[-+Z][\d:]*": date.fromordinal(max(since.toordinal() - 1, 1)).isoformat(),
            r"\d{4}-\d\d-\d\d.*": day,
            r"\d{4}-\d\d(-\d\d.*)?": day[:7],
            r"\d{4}\D.*": day[:4],
        }
    for pattern, bound in spellings.items():
        if cells and all(re.fullmatch(pattern, cell) for cell in cells):
            return int(bound) if _holds_numbers(column) else bound
    return None


def _typed_watermark(column: Column, watermark: str) -> object:
    """The watermark in the column's type; None if it does not fit, as after the column was changed."""
    try:
        if pa.types.is_date(column.type):
            return date.fromisoformat(watermark)
        if pa.types.is_timestamp(column.type):
            return datetime.fromisoformat(watermark)
        if _holds_numbers(column):
            return int(watermark) if watermark.isdigit() else float(watermark)
    except ValueError:
        return None
    cells = sample(column)
    return watermark if cells and all(re.match(r"\d{4}", cell) for cell in [watermark, *cells]) else None


def _holds_numbers(column: Column) -> bool:
    return is_numeric(column.type) or (column.numbers is not None and not np.isnan(column.numbers).all())
