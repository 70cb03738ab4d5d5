"""What the steps that store regressors, attributes and holidays share."""

from dataclasses import dataclass
from typing import Any

from psycopg import Cursor

from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query


@dataclass(frozen=True)
class Storing:
    """Arrays run over the job's series that have actuals."""

    connection: Connection
    pull: Pull
    calendar: Calendar
    since: int | None
    """The start of the window that `[source]` was asked for."""
    ids: Ints
    first_period: int
    before: Ints
    """The newest origin before this pull."""
    newest: Ints
    changed: Bools
    """Set by each step where the newest origin must be issued again."""

    def query(self, statement: str, /, **parameters: Any) -> Cursor[tuple[Any, ...]]:
        return query(self.connection, statement, **self.pull.ids, **parameters)
