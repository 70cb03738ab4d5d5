"""One series of a job, cleaned as its plan says."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.core.series import Series
from forecomb_db.engine.clean.cleaned import Cleaned
from forecomb_db.engine.clean.reasons import BEFORE_SHIFT, ENDED, IGNORED, KEPT
from forecomb_db.job.plan import Plan

if TYPE_CHECKING:
    from forecomb_db.engine.clean.cleaner import Cleaner


class SeriesCleaning:
    """`values` are NaN in a gap, and `filled` are the same as an uncleaned job's models see them."""

    def __init__(self, plan: Plan, name: str, start: int, values: Floats, filled: Floats) -> None:
        self.min_train = plan.min_train
        self.filled, self.ignored = filled, _ignored(plan, name, start, len(values))
        self.values = values if self.ignored is None else np.where(self.ignored, np.nan, values)
        self.cleaner: Cleaner | None = None
        if plan.clean:
            # Importing numba is slow, and a run with nothing to forecast does without.
            from forecomb_db.engine.clean.cleaner import cleaner_for

            self.cleaner = cleaner_for(plan.calendar, plan.seasons, plan.horizon, start, self.values)

    def at(self, count: int) -> Cleaned:
        """From the first `count` periods alone."""
        if self.cleaner is not None and count > self.cleaner.observed.launch:
            cleaned = self.cleaner.at(count)
        elif self.ignored is not None and np.nansum(np.abs(self.values[:count])) > 0:
            known = np.flatnonzero(~np.isnan(self.values[:count]))
            used = np.interp(np.arange(count), known, self.values[known])
            cleaned = Cleaned(used, np.zeros(count, np.int64), int(known[0]))
        else:
            # Where ignoring would leave nothing to go by, the models see the series as it is.
            return Cleaned(self.filled[:count])
        if self.ignored is not None and cleaned.reasons is not None and ENDED not in cleaned.reasons:
            cleaned.reasons[self.ignored[:count]] = IGNORED
        return cleaned

    def doubted_at_once(self) -> Bools:
        doubted = (
            np.zeros(len(self.values), bool)
            if self.cleaner is None
            else self.cleaner.doubted_at_once(self.min_train)
        )
        return doubted if self.ignored is None else doubted | self.ignored

    def new_levels(self) -> Bools:
        return np.zeros(len(self.values), bool) if self.cleaner is None else self.cleaner.new_levels()


@dataclass(frozen=True)
class CleanedSeries(Series):
    """Its doubted actuals are gaps, which are filled as the models see them."""

    shown: Floats = field(kw_only=True)

    @property
    def filled(self) -> Floats:
        return self.shown


def for_training(plan: Plan, series: Series) -> Series:
    """A series that ends at a checkpoint, as a cross-series model should learn from it."""
    if not plan.cleans:
        return series
    cleaning = SeriesCleaning(plan, series.name, series.start, series.targets, series.filled)
    cleaned = cleaning.at(len(series.actuals))
    if cleaned.reasons is not None and ENDED in cleaned.reasons:
        cleaned = cleaning.at(int(np.argmax(cleaned.reasons == ENDED)))
    if cleaned.reasons is None:
        return replace(series, actuals=series.actuals[: len(cleaned.used)])
    believed = (cleaned.reasons == KEPT) | (cleaned.reasons == BEFORE_SHIFT)
    actuals = np.where(believed & ~np.isnan(series.targets[: len(believed)]), cleaned.used, np.nan)
    first = cleaned.first
    return CleanedSeries(
        series.name, series.start + first, actuals[first:], 0, series.regressors, shown=cleaned.history
    )


def _ignored(plan: Plan, name: str, start: int, count: int) -> Bools | None:
    spans = [
        span
        for span in plan.ignore
        if span.applies_to(name) and span.first < start + count and span.last >= start
    ]
    if not spans:
        return None
    ignored = np.zeros(count, bool)
    for span in spans:
        ignored[max(span.first - start, 0) : span.last + 1 - start] = True
    return ignored
