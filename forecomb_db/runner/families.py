"""The families of kernels that most jobs need, each with a small task that calls them as a run does."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.series import Series
from forecomb_db.job.plan import Plan
from forecomb_db.models.base import Lesson, Task
from forecomb_db.models.drivers.boosted import Boosted
from forecomb_db.models.pooled import Pooled
from forecomb_db.models.registry import make_model

SEASONS = (4,)


class Family(NamedTuple):
    sources: tuple[str, ...]
    """Patterns, within the package, of the files that hold its kernels."""
    exercise: Callable[[], object]


def families_of(plan: Plan, observations: int) -> list[str]:
    """Those that a job of this size will call, in the order of FAMILIES."""
    methods = {model.method for model in plan.models}
    needed = {
        "arima": any("arima" in method for method in methods),
        "ets": bool(methods & {"ets", "ets_damped", "es", "ses", "theta"}),
        "tbats": "tbats" in methods,
        "cleaning": plan.clean,
        "drivers": any(model.effects or model.replay.model.reads_drivers for model in plan.models),
        "pooled": "boosted" in methods
        or ("pooled" in methods and observations >= Pooled.fewest_observations),
        "theta": "theta" in methods,
    }
    return [name for name in FAMILIES if needed[name]]


def _series(size: int = 40) -> Floats:
    return 50 + 9 * np.resize([1.0, 0.0, -2.0, 1.0], size) + np.random.default_rng(size).normal(size=size)


def _forecast(method: str) -> None:
    with np.errstate(all="ignore"):
        make_model(method).forecast(Task(_series(), 2, SEASONS))


def _theta() -> None:
    # Not through the model, which would compile the smoothing kernels a second time, beside another process.
    from forecomb_db.numerics.theta import adjust, restore

    _, factors, shifts, drift = adjust(_series(), SEASONS[0], 2)
    restore(np.ones(2), np.ones(2), factors, shifts, drift, 0.5, 40)


def _pool() -> None:
    from forecomb_db.models.pooled.boosting import grow

    Pooled().learn(Lesson([Series("", 0, _series())], 1, 40, 2, SEASONS))
    rows = np.arange(200.0)[:, None]
    Pooled().forecast(Task(_series(), 2, SEASONS, learnt=grow(rows, rows[:, 0], 1)))


def _clean() -> None:
    from forecomb_db.engine.clean.cleaner import cleaner_for

    y = _series(80)
    y[[50, 60]], y[0] = (5000.0, 0.0), 0.0
    cleaner_for(Calendar("quarterly"), SEASONS, 2, 0, y).at(len(y))


def _drive() -> None:
    _forecast("regression")
    with np.errstate(all="ignore"):
        Boosted().learn(Lesson([Series("", 0, _series())], 1, 40, 2, SEASONS))


# The slowest to compile come first, so that the processes that share them finish together.
FAMILIES = {
    "arima": Family(("numerics/arima/*.py",), partial(_forecast, "arima")),
    "cleaning": Family(("engine/clean/*.py",), _clean),
    "tbats": Family(("models/tbats/*.py",), partial(_forecast, "tbats")),
    "ets": Family(("models/ets/*.py",), partial(_forecast, "es")),
    "pooled": Family(("models/pooled/*.py",), _pool),
    "drivers": Family(("models/drivers/*.py",), _drive),
    "theta": Family(("numerics/theta.py",), _theta),
}
