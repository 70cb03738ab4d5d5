"""The `[hierarchy]` table of a job file."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.core.options import Options
from forecomb_db.core.spans import BEFORE_ALL

RECONCILED = "reconciled"
"""The name and the kind of the method that a hierarchy publishes."""
WINDOW = 60
"""How many periods' one-step errors a method reads."""
MOST_LEVELS = 64
WAIT_PERIODS, WAIT_DAYS = 3, 14

Reconciler = Literal["auto", "bottom_up", "ols", "wls", "mint"]
ColumnName = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]


class HierarchySpec(Options):
    levels: tuple[tuple[ColumnName, ...], ...]
    method: Reconciler = "auto"
    wait: int | None = Field(None, strict=True, ge=0, le=100_000)

    @field_validator("levels", mode="before")
    @classmethod
    def _lists(cls, given: Any) -> Any:
        """One list of names nests. Beside other lists, a name stands for a list of one."""
        if isinstance(given, str):
            return [[given]]
        if not isinstance(given, list | tuple):
            raise ValueError('should be lists of columns, such as [["region", "store"], ["brand"]]')
        if given and all(isinstance(each, str) for each in given):
            return [given]
        return [[each] if isinstance(each, str) else each for each in given]

    @field_validator("levels")
    @classmethod
    def _distinct(cls, levels: tuple[tuple[str, ...], ...]) -> tuple[tuple[str, ...], ...]:
        seen, count = set(), 1
        for nest in levels:
            count *= len(nest) + 1
            for name in nest:
                if (plain := " ".join(name.casefold().split())) in seen:
                    raise ValueError(f"{name!r} is named twice")
                seen.add(plain)
        if count > MOST_LEVELS:
            raise ValueError(f"these cross into {count:,} levels, and a job can have {MOST_LEVELS}")
        return tuple(nest for nest in levels if nest)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for nest in self.levels for name in nest)


@dataclass(frozen=True)
class Hierarchy:
    """As a plan has it."""

    levels: tuple[tuple[str, ...], ...]
    method: Reconciler
    wait: int
    """For so many periods, an item without a row is late. After that it has ended."""
    first_origin: int = BEFORE_ALL
    """Where a backfill starts. All series share it, since a total needs a forecast of each of its items."""

    @classmethod
    def of(cls, spec: HierarchySpec, calendar: Calendar, *, absent_is_zero: bool) -> Self:
        wait = spec.wait
        if wait is None:
            wait = max(WAIT_PERIODS, WAIT_DAYS * DAY // calendar.seconds if calendar.seconds else 0)
        return cls(spec.levels, spec.method, 0 if absent_is_zero else wait)

    def definition(self) -> dict[str, Any]:
        return {"levels": [list(nest) for nest in self.levels], "method": self.method, "wait": self.wait}
