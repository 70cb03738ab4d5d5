"""A series as the models see it at an origin."""

from dataclasses import dataclass

from forecomb_db.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, slots=True)
class Cleaned:
    """Arrays run from the series' first period to the origin."""

    used: Floats
    reasons: Ints | None = None
    """From `engine.clean.reasons`. None if nothing was doubted."""
    first: int = 0
    """The place at which the history starts."""
    zero_ahead: Bools | None = None
    """By step: the series is closed or has ended."""

    @property
    def history(self) -> Floats:
        return self.used[self.first :]
