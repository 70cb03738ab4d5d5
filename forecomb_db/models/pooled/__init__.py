"""One gradient-boosted model for all of a job's series and steps."""

from collections.abc import Iterator
from math import ceil
from typing import ClassVar

import numpy as np

from forecomb_db.core.arrays import Floats, Ints, stable_hash
from forecomb_db.core.series import Series
from forecomb_db.models.base import CrossSeriesModel, Forecast, Lesson, Task, Unsuitable, in_units, unit_of

SHORTEST = 4
MOST_CASES, FEWEST_CASES = 60_000, 1000
STEPS_PER_ORIGIN = 4
LATEST_ORIGINS = 400
# An error of this many units follows a flat stretch, and says nothing of ordinary series.
LARGEST_ERROR = 1e4


class Pooled(CrossSeriesModel):
    """Gradient-boosted trees that learn from all of the job's series how to correct a simple forecast."""

    fewest_observations: ClassVar[int] = 2000

    def forecast(self, task: Task) -> Forecast:
        if task.learnt is None:
            raise Unsuitable(f"waits until the job has about {self.fewest_observations:,} observations")
        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        from forecomb_db.models.pooled.trees import predict

        rows, bases, units = _cases(task.y, np.arange(1, task.horizon + 1), task.seasons)
        return Forecast(bases + units * predict(task.learnt, rows))

    def learn(self, lesson: Lesson) -> Floats:
        from forecomb_db.models.pooled.trees import grow

        origins_each = ceil(MOST_CASES / lesson.count / min(lesson.horizon, STEPS_PER_ORIGIN))
        with np.errstate(all="ignore"):
            parts = [part for series in lesson.series for part in _examples(series, origins_each, lesson)]
        if not parts:
            return np.empty(0)
        rows, errors = map(np.concatenate, zip(*parts, strict=True))
        usable = (np.abs(errors) < LARGEST_ERROR) & np.isfinite(rows).all(axis=1)
        return grow(rows[usable], errors[usable]) if usable.sum() >= FEWEST_CASES else np.empty(0)


def _examples(series: Series, count: int, lesson: Lesson) -> Iterator[tuple[Floats, Floats]]:
    """At some origins and steps drawn at random: the features, and the base's error in units."""
    random = np.random.default_rng(stable_hash(series.name, lesson.checkpoint))
    places = series.origins[:-1] - series.start
    places = places[places >= SHORTEST - 1][-LATEST_ORIGINS - lesson.horizon :]
    for place in random.permutation(places)[:count].tolist():
        reach = min(lesson.horizon, len(series.actuals) - 1 - place)
        steps = 1 + random.permutation(reach)[:STEPS_PER_ORIGIN]
        rows, bases, units = _cases(series.filled[: place + 1], steps, lesson.seasons)
        yield rows, (series.targets[place + steps] - bases) / units


def _cases(y: Floats, steps: Ints, seasons: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    from forecomb_db.models.pooled.features import describe, periods_read

    short, long = (round(seasons[0]), round(seasons[-1])) if seasons else (1, 1)
    latest = y[-periods_read(long) :]
    size = unit_of(latest)
    rows, bases, units = describe(in_units(latest, size), steps, short, long)
    return rows, size * bases, size * units
