"""Vacuum and analyse after a run. An embedded server stops with its command, before autovacuum would wake."""

from forecomb_db.store.connection import connect, store_errors, transaction
from forecomb_db.store.queries import query
from forecomb_db.store.schemas import SCHEMA


def keep_up(url: str) -> None:
    with transaction(url, read_only=True) as connection:
        due = query(connection, "tables_due_for_upkeep").fetchall()
    if not due:
        return
    with store_errors(), connect(url) as connection:
        connection.autocommit = True
        for name, bloated in due:
            command = "vacuum (analyze, skip_locked, truncate false)" if bloated else "analyze (skip_locked)"
            connection.execute(f"{command} {SCHEMA}.{name}")
