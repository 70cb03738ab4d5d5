"""Any database that SQLAlchemy has a dialect for, as a source."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from forecomb_db.core.deadline import seconds_left
from forecomb_db.errors import ForecombError
from forecomb_db.sources.table import Column
from forecomb_db.sources.warehouses import Batches, Result, Warehouse, batch_rows

_READ_ONLY = {
    "postgresql": "SET TRANSACTION READ ONLY",
    "redshift": "SET TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "mysql": "START TRANSACTION READ ONLY",
    "mariadb": "START TRANSACTION READ ONLY",
    "sqlite": "PRAGMA query_only = ON",
}
# A cluster of one node refuses a larger FETCH.
_MOST_FETCHED = {"redshift": 1000}


class AnyWarehouse(Warehouse):
    def __init__(self, connection: sa.Connection) -> None:
        self._connection, self._dialect = connection, connection.dialect
        self._driver: Any = connection.connection.driver_connection
        self._cursor: Any = None
        self.paramstyle = self._dialect.paramstyle
        self.halves_percents = str(sa.text("%").compile(dialect=self._dialect)) == "%%"
        sa.event.listen(connection, "before_cursor_execute", self._note_cursor)
        if self._dialect.name in _READ_ONLY:
            connection.exec_driver_sql(_READ_ONLY[self._dialect.name])
        if self._dialect.name in ("mysql", "mariadb"):
            # Some drivers run several statements, and one after a COMMIT would be free to write.
            with suppress(sa.exc.DBAPIError):
                connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")
            self._limit_mysql()

    def quoted(self, name: str, always: bool) -> str:
        preparer = self._dialect.identifier_preparer
        text = preparer.quote_identifier(name) if always else preparer.quote(name)
        # SQLAlchemy doubles percent signs for some drivers; `escaped` does that here, when it is needed.
        return text.replace("%%", "%") if text.count("%") > name.count("%") else text

    def execute(self, sql: str, values: Sequence[object] = ()) -> Result:
        zoned: set[int] = set()
        return Result(self._batches(sql, values, zoned), zoned)

    def cancel(self) -> None:
        """DB-API has no call for this, but most drivers have one of these."""
        for owner, name in ((self._driver, "interrupt"), (self._driver, "cancel"), (self._cursor, "cancel")):
            if hasattr(owner, name):
                getattr(owner, name)()
                return

    def close(self) -> None:
        """Roll back. If the server has gone, it has rolled back already."""
        with suppress(sa.exc.DBAPIError):
            self._connection.rollback()
        self._connection.close()

    def _note_cursor(self, connection: sa.Connection, cursor: Any, *statement: Any) -> None:
        self._cursor = cursor

    def _limit_mysql(self) -> None:
        """Its drivers cannot cancel a statement, so the server is told when to. A stricter limit stays."""
        if (left := seconds_left()) is None:
            return
        seconds = int(max(left, 0)) + 1
        is_mariadb = getattr(self._dialect, "is_mariadb", False)
        name, limit = (
            ("max_statement_time", seconds) if is_mariadb else ("max_execution_time", seconds * 1000)
        )
        with suppress(sa.exc.DBAPIError):  # not every server that speaks this protocol has it
            # In two statements, since MySQL refuses an IF here for its type.
            if not 0 < self._connection.exec_driver_sql(f"SELECT @@{name}").scalar_one() < limit:
                self._connection.exec_driver_sql(f"SET SESSION {name} = {limit}")

    def _batches(self, sql: str, values: Sequence[object], zoned: set[int]) -> Batches:
        bound: Any = tuple(values) or None
        if values and self.paramstyle in ("named", "pyformat"):
            bound = {f"p{number}": value for number, value in enumerate(values, 1)}
        most = _MOST_FETCHED.get(self._dialect.name, batch_rows(1))
        options = {"stream_results": True, "max_row_buffer": most, "no_parameters": not values}
        with self._connection.exec_driver_sql(sql, bound, options) as result:
            names = list(result.keys())
            size = batch_rows(len(names))
            every_row = chain.from_iterable(result.partitions(min(size, most)))
            rows = list(islice(every_row, size))
            while True:
                columns = [list(map(itemgetter(at), rows)) for at in range(len(names))]
                zoned.update(at for at, cells in enumerate(columns) if _is_zoned(cells))
                yield [_column(name, cells) for name, cells in zip(names, columns, strict=True)]
                if not (rows := list(islice(every_row, size))):
                    return


class DuckDB(AnyWarehouse):
    def __init__(self, connection: sa.Connection) -> None:
        super().__init__(connection)
        self.paramstyle = "qmark"
        self._driver.execute("BEGIN TRANSACTION READ ONLY")

    def _batches(self, sql: str, values: Sequence[object], zoned: set[int]) -> Batches:
        # DuckDB would run several statements, and COPY writes files even in a read-only transaction.
        if [statement.type.name for statement in self._driver.extract_statements(sql)] != ["SELECT"]:
            raise ForecombError("a source is one read-only query, such as a SELECT")
        result = self._driver.sql(sql, params=list(values) or None)
        reader = (getattr(result, "to_arrow_reader", None) or result.fetch_arrow_reader)(batch_rows(1))
        empty = True
        for batch in reader:
            empty = False
            yield [Column.of_arrow(*pair) for pair in zip(batch.schema.names, batch.columns, strict=True)]
        if empty:
            yield [Column.of_arrow(field.name, pa.array([], field.type)) for field in reader.schema]


def _is_zoned(cells: list[Any]) -> bool:
    first = next((cell for cell in cells if cell is not None), None)
    return isinstance(first, datetime) and first.tzinfo is not None


def _column(name: str, cells: list[Any]) -> Column:
    """Dates stay dates, so that they are compared with dates. Trino, for one, compares none with text."""
    if set(map(type, cells)) - {type(None)} == {date}:
        return Column(name, pa.array(cells, pa.date32()))
    return Column.of_objects(name, cells)
