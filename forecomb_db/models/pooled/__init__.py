"""One gradient-boosted model for all of a job's series and steps."""

from functools import cache
from math import ceil
from typing import ClassVar

import numpy as np

from forecomb_db.core.arrays import Floats, Ints, stable_hash
from forecomb_db.core.series import Series
from forecomb_db.models.base import CrossSeriesModel, Forecast, Lesson, Task, Unsuitable

SHORTEST = 4
MOST_CASES, FEWEST_CASES = 60_000, 1000
STEPS_PER_ORIGIN = 4
LATEST_ORIGINS = 400
# Cases of one series overlap, so more trees than this learn the series by heart.
CASES_PER_TREE, FEWEST_TREES = 800, 20
# An error of this many units follows a flat stretch, and says nothing of ordinary series.
LARGEST_ERROR = 1e4


class Pooled(CrossSeriesModel):
    """Gradient-boosted trees that learn from all of the job's series how to correct a simple forecast."""

    fewest_observations: ClassVar[int] = 2000
    compiled: ClassVar[bool] = True

    def forecast(self, task: Task) -> Forecast:
        if task.learnt is None:
            raise Unsuitable(f"waits until the job has about {self.fewest_observations:,} observations")
        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        from forecomb_db.models.pooled.trees import predict

        cases = _cases(task.y, np.array([len(task.y)]), _every_step(task.horizon), task.seasons)
        # Read-only, as it may come from the store: a kernel is compiled again for each kind of array.
        trees = task.learnt.view()
        trees.setflags(write=False)
        return Forecast(predict(trees, *cases))

    def learn(self, lesson: Lesson) -> Floats:
        from forecomb_db.models.pooled.boosting import grow

        origins_each = ceil(MOST_CASES / lesson.count / min(lesson.horizon, STEPS_PER_ORIGIN))
        with np.errstate(all="ignore"):
            parts = [_examples(series, origins_each, lesson) for series in lesson.series]
        if not parts:
            return np.empty(0)
        rows, errors = map(np.concatenate, zip(*parts, strict=True))
        usable = (np.abs(errors) < LARGEST_ERROR) & np.isfinite(rows).all(axis=1)
        count = int(usable.sum())
        if count < FEWEST_CASES:
            return np.empty(0)
        return grow(rows[usable], errors[usable], max(FEWEST_TREES, count // CASES_PER_TREE))


@cache
def _every_step(horizon: int) -> Ints:
    return np.arange(1, horizon + 1)[None]


def _examples(series: Series, count: int, lesson: Lesson) -> tuple[Floats, Floats]:
    """At some origins and steps drawn at random: the features, and the base's error in units."""
    random = np.random.default_rng(stable_hash(series.name, lesson.checkpoint))
    places = series.origins[:-1] - series.start
    places = places[places >= SHORTEST - 1][-LATEST_ORIGINS - lesson.horizon :]
    places = random.permutation(places)[:count]
    steps = np.zeros((len(places), min(lesson.horizon, STEPS_PER_ORIGIN)), np.int64)
    for row, reach in zip(
        steps, np.minimum(lesson.horizon, len(series.actuals) - 1 - places).tolist(), strict=True
    ):
        row[:reach] = 1 + random.permutation(reach)[:STEPS_PER_ORIGIN] if reach > 1 else 1
    rows, bases, units = _cases(np.array(series.filled), places + 1, steps, lesson.seasons)
    return rows, (series.targets[(places[:, None] + steps)[steps > 0]] - bases) / units


def _cases(y: Floats, ends: Ints, steps: Ints, seasons: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    from forecomb_db.models.pooled.features import cases, periods_read

    short, long = (round(seasons[0]), round(seasons[-1])) if seasons else (1, 1)
    return cases(y, ends, steps, periods_read(long), short, long)
