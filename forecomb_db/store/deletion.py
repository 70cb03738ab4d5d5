"""Delete a job or a series from every table that has rows of it. The tables are found by their columns."""

from graphlib import TopologicalSorter

from psycopg import sql

from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query
from forecomb_db.store.schemas import SCHEMA

_OF_A_JOB = {
    "job_id": "job_id = %(id)s",
    "series_id": "series_id = any(array(select id from series where job_id = %(id)s))",
    "method_id": "method_id = any(array(select id from methods where job_id = %(id)s))",
    "run_id": "run_id = any(array(select id from runs where job_id = %(id)s))",
}
_OWNERS = ("series", "methods", "runs", "jobs")


def delete_job(connection: Connection, job_id: int) -> None:
    delete_unfinished_rebuilds(connection, job_id)
    _delete(connection, _OF_A_JOB, job_id)
    connection.execute("delete from jobs where id = %s", [job_id])


def delete_unfinished_rebuilds(connection: Connection, job_id: int) -> None:
    for (unfinished,) in query(connection, "unfinished_rebuilds", job=job_id).fetchall():
        query(connection, "interrupt_runs", job=unfinished)
        delete_job(connection, unfinished)


def delete_series(connection: Connection, job_id: int, series_id: int) -> None:
    # Only here, since every run imports this file and an idle one does without the engine.
    from forecomb_db.store.leaderboard import total_leaderboard
    from forecomb_db.store.period_sums import drop_from_period_sums

    _delete(connection, {"series_id": "series_id = %(id)s"}, series_id)
    connection.execute("delete from series where id = %s", [series_id])
    query(connection, "forget_unused_regressor_values", job=job_id)
    query(connection, "note_deleted_series", job=job_id)
    total_leaderboard(connection, job_id)
    drop_from_period_sums(connection, job_id, [series_id])


def _delete(connection: Connection, conditions: dict[str, str], owner_id: int) -> None:
    """From each table, by the first of these columns that it has."""
    connection.execute("set local statement_timeout = 0")
    found = query(connection, "stored_tables", schema=SCHEMA).fetchall()
    columns = {table: names for table, names, _ in found}
    # The conditions read the owners' tables, so those are emptied last, with or without a foreign key.
    parents = {table: [*keys, *(() if table in _OWNERS else _OWNERS)] for table, _, keys in found}
    for table in reversed(list(TopologicalSorter(parents).static_order())):
        if column := next((name for name in conditions if name in columns[table]), None):
            statement = sql.SQL("delete from {} where " + conditions[column]).format(sql.Identifier(table))
            connection.execute(statement, {"id": owner_id})
