"""The `[[override]]` table of a job file."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, model_validator

from forecomb_db.job.source import ReadingSpec

OVERRIDE = "override"
"""The name and the kind of the method under which the planners' numbers are scored."""


class KnownColumns(NamedTuple):
    """What the job's own source calls things. A planner's table is likely to do the same."""

    series: tuple[str, ...] = ()
    period: tuple[str, ...] = ()
    value: tuple[str, ...] = ()


class OverrideSpec(ReadingSpec):
    """Planners' numbers. `reason` and `author` name columns."""

    reason: str | None = Field(None, min_length=1)
    author: str | None = Field(None, min_length=1)
    duplicates: Literal["refuse", "last"] = "refuse"

    _known: KnownColumns = PrivateAttr(KnownColumns())

    @property
    def known(self) -> KnownColumns:
        return self._known

    def knowing(self, columns: KnownColumns) -> Self:
        copy = self.model_copy()
        copy._known = columns
        return copy

    @model_validator(mode="after")
    def _two_columns(self) -> Self:
        if self.reason is not None and self.reason == self.author:
            raise ValueError("reason and author should be different columns")
        return self
