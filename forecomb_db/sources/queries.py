"""A query or a table as a stream of batches, with the look-back and the watermark pushed down.

Nothing heavy is imported until there are rows to convert.
"""

import hashlib
import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from datetime import datetime
from itertools import chain
from typing import TYPE_CHECKING

from forecomb_db.errors import ForecombError, InputError
from forecomb_db.job.overrides import OverrideSpec
from forecomb_db.job.regressors import RegressorSpec
from forecomb_db.job.source import ExternalSpec, ReadingSpec
from forecomb_db.job.values import expanded
from forecomb_db.sources.batch import Reading
from forecomb_db.sources.bounds import PERIOD_FORMS, WATERMARK_FORMS, Bound
from forecomb_db.sources.notes import QueryNotes, SourceUnchanged
from forecomb_db.sources.statements import QueryShape, from_query, from_table, name_parts
from forecomb_db.sources.warehouses import Batches, Result, connected, one_line, parsed_url

if TYPE_CHECKING:
    from forecomb_db.sources.table import Table

log = logging.getLogger(__name__)

SILENT_SECONDS = 60.0
_KEEP_A_SUBQUERYS_ORDER = ("postgresql", "duckdb")
_FOLD_NAMES = ("postgresql", "redshift", "oracle", "snowflake")


class QueryError(ForecombError):
    """The warehouse was reached, and the statement failed."""

    def __init__(self, place: str, cause: Exception) -> None:
        self.reason = one_line(cause)
        state = getattr(cause, "sqlstate", None)
        self.unknown_name = state in ("42P01", "3F000") if state else "does not exist" in self.reason
        super().__init__(f"Reading {place} failed: {self.reason}.")


@contextmanager
def read_query(
    spec: ReadingSpec,
    store_url: str,
    since: datetime | None,
    watermark: str | None,
    notes: QueryNotes | None = None,
    unless: str | None = None,
) -> Iterator[Reading]:
    owner = {ExternalSpec: "external", RegressorSpec: "regressors", OverrideSpec: "override"}.get(
        type(spec), "source"
    )
    place = f"the {owner} query" if spec.table is None else f"table {spec.table}"
    if spec.layout == "periods_in_columns":
        raise InputError(f'{place}: `layout` = "periods_in_columns" is for files. Unpivot in the query.')
    query = _Query(spec, store_url, place, notes or QueryNotes())
    with ExitStack() as stack:

        def start(bounds: Sequence[Bound]) -> Reading | None:
            result = stack.enter_context(query.run(bounds))
            query.notes.digest = result.digest
            if unless is not None and result.digest == unless:
                raise SourceUnchanged
            from forecomb_db.sources.query_rows import reading_of

            return reading_of(result, spec, place, query.notes, whole=not bounds)

        reading = None
        if bounds := query.bounds(since, watermark):
            try:
                reading = start(bounds)
            except QueryError as error:
                query.warn(f"the database refused a WHERE around it ({error.reason})")
        if reading is None:
            stack.close()
            reading = start([])
        assert reading is not None
        yield reading


@contextmanager
def read_tables(spec: ReadingSpec, store_url: str, place: str) -> "Iterator[Iterator[Table]]":
    """The whole result, a batch at a time, with no roles given to its columns. There is at least one."""
    from forecomb_db.sources.query_rows import tables_of

    with _Query(spec, store_url, place, QueryNotes()).run([]) as result:
        yield tables_of(result)


class _Query:
    def __init__(self, spec: ReadingSpec, store_url: str, place: str, notes: QueryNotes) -> None:
        self._spec, self._place, self.notes = spec, place, notes
        with self._bad_input():
            self._address = spec.expanded_url() or store_url
            self._arguments = expanded(spec.connect_args or {}, "connect_args")
            self._database = parsed_url(self._address).backend
            self._table = None if spec.table is None else name_parts(spec.table)
        keys = spec.model_dump_json(exclude={"url", "connect_args", "lookback", "settle"}, exclude_none=True)
        notes.start_read(hashlib.sha256(f"{self._database} {keys} {spec.hints}".encode()).hexdigest())
        if spec.query is not None and notes.shape is None:
            from forecomb_db.sources.sql_text import query_shape

            with self._failures():
                notes.shape = asdict(query_shape(spec.query, self._database))
        self._shape = QueryShape(**notes.shape) if notes.shape else QueryShape(0, 0, False, nestable=True)

    def bounds(self, since: datetime | None, watermark: str | None) -> list[Bound]:
        """A row that meets any of them is read. With none, every row is."""
        notes, watched = self.notes, getattr(self._spec, "updated_at", None) is not None
        if (since is not None and notes.period is None) or (watched and notes.updated_at is None):
            return []
        bounds = []
        if since is not None and notes.period:
            column, form = notes.period
            if notes.fiscal:
                since = datetime(max(since.year - 1, 1), 1, 1)  # 2024Q4 may lie in 2025
            bounds.append(Bound(column, PERIOD_FORMS[form].bound(since)))
        if watermark is not None and notes.updated_at:
            column, form = notes.updated_at
            try:
                bounds.append(Bound(column, WATERMARK_FORMS[form].bound(watermark), or_null=True))
            except ValueError:
                return []
        if bounds and (obstacle := self._obstacle(watched)):
            self.warn(obstacle)
            return []
        return bounds

    def warn(self, obstacle: str) -> None:
        self.notes.warnings.append(f"{self._place} was read whole: {obstacle}")

    @contextmanager
    def run(self, bounds: Sequence[Bound]) -> Iterator[Result]:
        """The result, whose first batch has arrived."""
        with ExitStack() as stack:
            try:
                result = self._start(stack, self._table, bounds)
            except QueryError as error:
                # As written first, which finds "Sales"; then as SQL reads it, which finds MART.SALES.
                folded = [(part if quoted else part.lower(), quoted) for part, quoted in self._table or ()]
                if not (
                    error.unknown_name and self._database in _FOLD_NAMES and folded != (self._table or [])
                ):
                    raise
                stack.close()
                result = self._start(stack, folded, bounds)
            yield result

    def _obstacle(self, watched: bool) -> str | None:
        if not self._shape.nestable:
            return "SQL Server takes no WITH, ORDER BY or OPTION in a subquery. Put the query in a view"
        # MariaDB drops a subquery's ORDER BY, and a watermark brings only some of a period's rows.
        keeps_order = self._shape.ordered and self._database in _KEEP_A_SUBQUERYS_ORDER and not watched
        if getattr(self._spec, "duplicates", None) == "last" and not keeps_order:
            return 'a WHERE could change which row `duplicates = "last"` takes. Choose that row in the query'
        return None

    def _start(
        self, stack: ExitStack, table: Sequence[tuple[str, bool]] | None, bounds: Sequence[Bound]
    ) -> Result:
        with self._bad_input():
            warehouse = stack.enter_context(connected(self._address, self._arguments))
        if table is not None:
            sql = from_table(warehouse, table, bounds)
        else:
            sql = from_query(warehouse, (self._spec.query or "")[self._shape.start : self._shape.end], bounds)
        with self._failures(), self._noting_silence():
            result = warehouse.execute(sql, [bound.value for bound in bounds])
            batches = stack.enter_context(closing(result.batches))
            # A result with a digest has arrived whole, and may not have to be parsed.
            first = [] if result.digest else [next(batches)]

        def guarded() -> Batches:
            with self._failures():
                yield from chain(first, batches)

        return replace(result, batches=guarded())

    @contextmanager
    def _noting_silence(self) -> Iterator[None]:
        message = "Still waiting for %s after %.0f s. The job's `timeout` will end the wait."
        timer = threading.Timer(SILENT_SECONDS, log.warning, [message, self._place, SILENT_SECONDS])
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    @contextmanager
    def _bad_input(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._place}: {error}") from None

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # drivers share no base class
            raise QueryError(self._place, error) from None
