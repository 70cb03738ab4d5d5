"""What a pull keeps about a source that is a query or a table: its notes, and the digest of its result."""

from dataclasses import dataclass
from typing import Self

from psycopg.types.json import Jsonb

from forecomb_db.runner.pull.stage import Pull
from forecomb_db.runner.pull.unchanged import Receipt
from forecomb_db.sources.notes import QueryNotes
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query, row


@dataclass(frozen=True)
class QuerySource:
    notes: QueryNotes
    context: str | None = None
    """What else decides the pull's outcome: the job's keys, its files and the window."""
    last_digest: str | None = None
    """Of the last pull's result, if its context was the same."""

    @classmethod
    def of(
        cls, connection: Connection, pull: Pull, checksum: str | None, since: int | None, last: Receipt | None
    ) -> Self | None:
        if not pull.job.source.is_query:
            return None
        notes = QueryNotes.load(row(connection, "query_notes", job=pull.job_id)[0])
        context = checksum and f"{checksum} from {since}"
        last_context, _, digest = (last.checksum or "" if last else "").partition(": ")
        return cls(notes, context, digest if last_context == context else None)

    def widened(self) -> Self:
        """For a second read in one pull, whose digest says nothing of the first."""
        return type(self)(self.notes)

    @property
    def checksum(self) -> str | None:
        return f"{self.context}: {self.notes.digest}" if self.context and self.notes.digest else None

    def save(self, connection: Connection, pull: Pull) -> None:
        query(connection, "save_query_notes", job=pull.job_id, notes=Jsonb(self.notes.to_store()))
        pull.warnings += self.notes.warnings
