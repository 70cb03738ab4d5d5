"""What a pull learns about a query or a table, kept so that the next pull need not ask the warehouse."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self


class SourceUnchanged(Exception):
    """The result is, byte for byte, the one whose digest the caller gave."""


@dataclass
class QueryNotes:
    """A read updates these in place. They are whole once its last batch has been taken."""

    source: str = ""
    """A hash of the source's keys. Notes on another source are dropped."""
    shape: dict[str, Any] | None = None
    """The query's `QueryShape`."""
    columns: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    """The keys that were inferred from the whole result. A part of it might suggest others."""
    period: list[str] | None = None
    """The column to compare with `since`, and its form. None if it does not sort by time."""
    updated_at: list[str] | None = None
    order_column: str | None = None
    fiscal: bool = False
    """Whether the periods are labels of a year that need not start in January."""

    digest: str | None = None
    """Of this read's statement and raw result, if that was small and from PostgreSQL. Not stored."""
    warnings: list[str] = field(default_factory=list)
    """From this read. Not stored."""

    @classmethod
    def load(cls, stored: dict[str, Any] | None) -> Self:
        known = {part.name for part in fields(cls)}
        return cls(**{key: value for key, value in (stored or {}).items() if key in known})

    def to_store(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key not in ("digest", "warnings")}

    def start_read(self, source: str) -> None:
        self.digest, self.warnings = None, []
        if source != self.source:
            vars(self).update(vars(QueryNotes(source)))
