"""What the default's models are spared: the calendar's effects (`effects`), and clock changes (`clock`)."""

from collections.abc import Sequence

from forecomb_db.engine.seasons.adjusted import Adjusted, History
from forecomb_db.engine.seasons.clock import on_local_clock
from forecomb_db.engine.seasons.effects import Estimator, Fit, without_effects

__all__ = ["Adjusted", "Estimator", "Fit", "History", "adjust"]


def adjust(
    estimator: Estimator, histories: Sequence[History], stored: Fit | None = None
) -> tuple[list[Adjusted | None], Fit | None]:
    """For each history of one series, or None where it stays as it is; and the fit of the first that has one.

    No result depends on the other histories, but with the newest first they share their work and memory.
    """
    if estimator.calendar.within_day:
        return list(on_local_clock(estimator.calendar, estimator.horizon, histories)), None
    return without_effects(estimator, histories, stored)
