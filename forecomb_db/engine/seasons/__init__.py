"""What the default's models are spared: the calendar's effects (`effects`), and clock changes (`clock`)."""

from collections.abc import Iterator, Sequence

from forecomb_db.engine.seasons.adjusted import Adjusted, History
from forecomb_db.engine.seasons.clock import on_local_clock
from forecomb_db.engine.seasons.effects import Estimator, Fits, without_effects

__all__ = ["Adjusted", "Estimator", "Fits", "History", "adjust"]


def adjust(estimator: Estimator, histories: Sequence[History], fits: Fits) -> Iterator[Adjusted | None]:
    """For each history of one series; None where it stays as it is. New estimates are added to `fits`.

    No result depends on the other histories, but with the newest first they share their work and memory.
    """
    if estimator.calendar.within_day:
        return on_local_clock(estimator.calendar, estimator.horizon, histories)
    return without_effects(estimator, histories, fits)
