"""Schemes of two M4 entries that judge members on a validation window: COmbEB and its kin, and a MASE bar."""

from functools import cache
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from forecomb_db.combiners.base import TRAIN_ON, Fit, Trained, Training, TrainOn
from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.combiners.screening import keep_top
from forecomb_db.combiners.weights import first_least, normalised, shared_among_twins, smape
from forecomb_db.core.arrays import Bools, Floats, Ints

DRAWS = 5000


def _total_smape(training: Training) -> Floats:
    return smape(training.actuals[:, :, None], training.forecasts).sum(axis=1)


class ErrorBased(Trained):
    """The job's best members by sMAPE, weighted by the inverse of their sMAPE on the series (COmbEB)."""

    k: PositiveInt = Field(4, description="members chosen; the last is dropped if twice as bad as the first")
    train_on: TrainOn = Field("one_step", description=TRAIN_ON)

    default_window: ClassVar[int] = 48
    uses_job_errors: ClassVar[bool] = True

    def shortlist(
        self, present: Bools, members: tuple[str, ...], origins: Ints, job_errors: JobErrors | None
    ) -> tuple[Bools, Bools | bool]:
        if job_errors is None:
            return present, True
        scores = job_errors.everything.relative("smape", members, origins)
        kept, unranked = keep_top(present, scores, self.k)
        best = scores.min(axis=1, where=kept, initial=np.inf, keepdims=True)
        worst = scores.max(axis=1, where=kept, initial=0.0, keepdims=True)
        dropped = (scores == worst) & (worst >= 2.0 * best) & (best < worst) & np.isfinite(worst)
        return kept & ~dropped, unranked

    def fit(self, training: Training) -> Fit:
        return Fit(normalised(1.0 / _total_smape(training)))


class OptimalForSeries(Trained):
    """The convex weights with the least sMAPE in the validation window, by random search."""

    train_on: TrainOn = Field("validation", description=TRAIN_ON)

    by_step: ClassVar[bool] = False

    def fit(self, training: Training) -> Fit:
        candidates = _candidates(len(training.members))
        orders = _total_smape(training).argsort(axis=1, kind="stable")
        weights = np.empty(training.latest.shape)
        for case, (known, order) in enumerate(zip(training.known, orders, strict=True)):
            if case == 0 or not _same_window(training, case - 1, case):
                combined = training.forecasts[case, known][:, order] @ candidates
                losses = smape(training.actuals[case, known, None], combined)
                overall = first_least(losses.sum(axis=0))
            own = training.row_steps[case, known] == training.steps[case]
            best = first_least(losses[own].sum(axis=0)) if self.by_step and own.any() else overall
            weights[case, order] = candidates[:, best]
        return Fit(shared_among_twins(weights, training.errors))


class OptimalForStep(OptimalForSeries):
    """For each step, the convex weights with the least sMAPE at that step of the validation window."""

    by_step: ClassVar[bool] = True


def _same_window(training: Training, one: int, other: int) -> bool:
    same_steps = np.array_equal(training.row_steps[one], training.row_steps[other])
    same_series = training.series[one] == training.series[other]
    return same_series and training.origins[one] == training.origins[other] and same_steps


@cache
def _candidates(members: int) -> Floats:
    """Rank × candidate: for every k, equal weights on the best k members, then uniform draws on them."""
    equal = np.tri(members)[::-1]
    if members == 1:
        return equal
    sizes = 2 + np.arange(DRAWS) % (members - 1)
    draws = np.random.default_rng(0).exponential(size=(DRAWS, members)) * (
        np.arange(members) < sizes[:, None]
    )
    return normalised(np.vstack([equal, draws])).T.copy()


class MaseThreshold(Trained):
    """The mean of the members whose MASE in the validation window is under a threshold."""

    threshold: PositiveFloat = Field(2.0, description="the MASE that a member must stay under")
    always: tuple[str, ...] = Field((), description="members that take part whatever their MASE")
    train_on: TrainOn = Field("validation", description=TRAIN_ON)

    exact_members_win: ClassVar[bool] = False

    def named_members(self) -> tuple[str, ...]:
        return self.always

    def fit(self, training: Training) -> Fit:
        # After a constant history there is no scale, and any error at all is too much.
        scaled = np.abs(training.errors) / np.nan_to_num(training.scales)[:, :, None]
        mase = np.where(training.errors == 0, 0.0, scaled).sum(axis=1) / training.counts[:, None]
        return Fit(normalised((mase < self.threshold) | [name in self.always for name in training.members]))
