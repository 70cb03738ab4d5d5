"""A history before and after it is adjusted."""

from collections.abc import Callable
from dataclasses import dataclass

from forecomb_db.core.arrays import Floats


@dataclass(frozen=True, slots=True)
class History:
    """One series up to one origin."""

    origin: int
    y: Floats
    actuals: Floats
    """Where `y` was filled in, the doubted value that it stands in for, or NaN; elsewhere `y` itself."""
    first_origin: int = 0

    @property
    def start(self) -> int:
        return self.origin - len(self.y) + 1

    def begins(self, other: "History") -> bool:
        """Whether the other is this one, or this one with more periods."""
        size = len(self.y)
        return (
            self.start == other.start
            and self.y.tobytes() == other.y[:size].tobytes()
            and self.actuals.tobytes() == other.actuals[:size].tobytes()
        )


@dataclass(frozen=True, slots=True)
class Adjusted:
    y: Floats
    horizon: int
    """The steps to ask the models for."""
    restore: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """Turns a model's means and standard deviations into the series' own, at the job's horizon."""
