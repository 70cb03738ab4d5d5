"""When a cross-series model learns, and from which series. Neither depends on anything after the checkpoint."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints, stable_hash
from forecomb_db.core.series import Series
from forecomb_db.engine.clean.series import for_training
from forecomb_db.job.plan import Plan, PlannedModel
from forecomb_db.models.base import CrossSeriesModel, Lesson
from forecomb_db.models.slow import Slow, may_be_slow

GROWTH = 1.1
MOST_SERIES = 5000
Learnt = dict[str, dict[int, Floats]]
"""By model and checkpoint."""


def learners(plan: Plan) -> list[PlannedModel]:
    return [model for model in plan.models if isinstance(model.replay.model, CrossSeriesModel)]


@dataclass(frozen=True)
class Checkpoints:
    """When one model is trained in one job, and on what."""

    planned: PlannedModel
    names: Sequence[str]
    starts: Ints
    last: int
    """The job's newest origin."""
    is_total: Bools | None = None

    @property
    def model(self) -> CrossSeriesModel:
        return cast(CrossSeriesModel, self.planned.replay.model)

    @cached_property
    def sizes(self) -> dict[int, int]:
        """Each checkpoint, with the job's size there in steps of `GROWTH`.

        A checkpoint is the first period of a seasonal cycle by which the job has grown another step, its size
        being the sum of its series' ages. So a century more of calendar costs only a few more fits.
        """
        seasons, starts = self.planned.replay.seasons, np.sort(self.starts)
        cycle = round(seasons[0]) if seasons else 1
        cycle = min(cycle, self.model.longest_cycle or cycle)
        periods = np.arange(-(-starts[0] // cycle) * cycle, self.last + 1, cycle)
        started = starts.searchsorted(periods, side="right")
        ages = started * (periods + 1) - starts.cumsum()[started - 1]
        sizes = np.floor(np.log(ages / self.model.fewest_observations) / np.log(GROWTH)).astype(np.int64)
        grown = np.diff(np.maximum(sizes, -1), prepend=-1) > 0
        return dict(zip(periods[grown].tolist(), sizes[grown].tolist(), strict=True))

    def serving(self, spans: Ints) -> list[int]:
        """The checkpoints in force at any origin of the spans, which are rows of a first and a last origin."""
        checkpoints = list(self.sizes)
        places = np.searchsorted(checkpoints, spans, side="right") - 1
        firsts, lasts = np.unique(places, axis=0).T
        return [period for at, period in enumerate(checkpoints) if ((firsts <= at) & (at <= lasts)).any()]

    def learn(self, plan: Plan, checkpoint: int, read: Callable[[list[int]], Iterable[Series]]) -> Floats:
        """`read` gives the series at some places of `names`, in the order asked."""
        ends = np.full(len(self.starts), checkpoint)
        if plan.hierarchy and self.is_total is not None:
            # At the checkpoint, a total may still have been waiting for its later actuals.
            ends[self.is_total] -= plan.hierarchy.wait
        sample = self._draw_order[(self.starts <= ends)[self._draw_order]][:MOST_SERIES].tolist()
        if self.model.reads_drivers:
            # Cleaning knows nothing of the regressors, and would doubt the very peaks that they explain.
            plan = replace(plan, clean=False)
        raw = (_up_to(own, end) for own, end in zip(read(sample), ends[sample], strict=True))
        if isinstance(self.model, Slow):
            raw = (own for own in raw if may_be_slow(own.filled))
        cut = (for_training(plan, own) for own in raw)
        replay = self.planned.replay
        return self.model.learn(
            Lesson(cut, len(sample), checkpoint, replay.horizon, replay.seasons, plan.calendar)
        )

    @cached_property
    def _draw_order(self) -> Ints:
        return np.argsort([stable_hash("lesson", name) for name in self.names])


def _up_to(series: Series, checkpoint: int) -> Series:
    # Cut at an origin: a gap that is still open at the checkpoint would be filled from a later value.
    last = series.origins[series.origins <= checkpoint][-1]
    return replace(series, actuals=series.actuals[: last - series.start + 1])
