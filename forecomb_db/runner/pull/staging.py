"""The staging tables, in which a pull's rows are compared with the store."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from forecomb_db.core.calendar import Calendar
from forecomb_db.sources.intake import Rows, Spool
from forecomb_db.store.bulk import copy_columns
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query


@contextmanager
def staging_tables(connection: Connection, run_id: int) -> Iterator[None]:
    query(connection, "create_pulled", run=run_id)
    query(connection, "create_merged", run=run_id)
    yield
    query(connection, "drop_staging", run=run_id)


def stage(connection: Connection, run_id: int, rows: Rows) -> None:
    """Series and methods are the store's ids here."""
    if len(rows.values):
        whole = {
            "series_id": rows.series,
            "period": rows.periods,
            "method_id": rows.methods,
            "origin": rows.origins,
        }
        columns = {name: column.astype(np.int32) for name, column in whole.items()}
        copy_columns(
            connection,
            f"pulled_{run_id}",
            {"value": rows.values, "line": rows.lines.astype(np.int64), **columns},
        )


def merge(
    connection: Connection, run_id: int, spool: Spool, calendar: Calendar, duplicates: str, *, external: bool
) -> None:
    """Keep one row for each value that is new or changed. Raises if duplicates conflict."""
    query(connection, "analyze_pulled", run=run_id)
    query(connection, "merge_pulled", run=run_id, duplicates=duplicates, external=external)
    query(connection, "analyze_merged", run=run_id)
    if conflict := sorted(query(connection, "first_conflict", run=run_id)):
        (line, value, name, period), (other_line, other_value, _, _) = conflict
        raise spool.conflict(calendar, name, period, (line, other_line), (value, other_value))
