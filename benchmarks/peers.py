"""statsforecast's automatic models on as many of a competition's series as a limit on CPU time allows."""

import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsforecast import models

from benchmarks.competitions import Competition
from forecomb_db.core.arrays import stable_hash
from forecomb_db.core.series import Series

TIME_SHARES = {"AutoETS": 0.25, "AutoARIMA": 0.7, "AutoTheta": 0.05}


class Forecasts(NamedTuple):
    points: pd.DataFrame
    """Series × step."""
    seconds: float
    """CPU time for one series."""


class _OutOfTime(BaseException):
    """Not an Exception, which a model's search would swallow."""


def peer_forecasts(
    competition: Competition, season: int, seconds: float, names: Sequence[str] = tuple(TIME_SHARES)
) -> dict[str, Forecasts]:
    """Each model's forecasts, and their mean on the series that all of them reached."""
    found = {name: _forecasts(competition, name, season, seconds * TIME_SHARES[name]) for name in names}
    mean = reduce(add, (each.points for each in found.values())) / len(found)
    return found | {"their mean": Forecasts(mean.dropna(), sum(each.seconds for each in found.values()))}


def _forecasts(competition: Competition, name: str, season: int, seconds: float) -> Forecasts:
    """In one random order for all models. Gaps are filled and forecasts clipped at zero as in a run."""
    model, paths = getattr(models, name)(season_length=season), {}
    order = sorted(competition.train, key=lambda series: stable_hash("peer order", series))
    started = finished = time.process_time()
    with warnings.catch_warnings(action="ignore"), suppress(_OutOfTime), _cpu_limit(seconds):
        for series in order:
            y = Series(series, 0, competition.train[series]).filled
            # A series on which a model fails is left out of that comparison.
            with suppress(Exception):
                path = model.forecast(y, competition.data_set.horizon)["mean"]
                paths[series] = np.maximum(path, 0 if y.min() >= 0 else -np.inf)
            finished = time.process_time()
    points = pd.DataFrame(list(paths.values()), list(paths), competition.test.columns, dtype=float)
    return Forecasts(points, (finished - started) / max(len(paths), 1))


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _OutOfTime

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 0.1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
