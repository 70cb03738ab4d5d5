"""Carry one model along a series' origins. Live runs, backfills and `backtest` all come through here."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Floats, stable_hash
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.guard import TIMES_LARGEST, absurd
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable
from forecomb_db.models.drivers.inputs import Drivers
from forecomb_db.models.history import Change, change_since, record_of

SEARCH_EVERY = 24
SHORTEST_CONSTANT = 4


@dataclass(slots=True)
class Memory:
    """What a model carries from one origin to the next."""

    state: Floats
    searched: int
    """The origin of the last full search."""
    refitted: int
    """The origin of the last re-estimation."""
    seen: bytes | None = None
    """Which history the state describes. An empty state, or one from store format 1, does not say."""


@dataclass(slots=True)
class Outcome:
    origin: int
    forecast: Forecast | None
    memory: Memory | None
    problem: tuple[str, str] | None = None
    """Kind and message, where there is no forecast."""


def learnt_by(learnt: Mapping[int, Floats], origin: int) -> Floats | None:
    """What was learnt at the last checkpoint up to the origin; None if there is none, or it taught nothing."""
    latest = max((checkpoint for checkpoint in learnt if checkpoint <= origin), default=None)
    return learnt[latest] if latest is not None and len(learnt[latest]) else None


@dataclass(frozen=True)
class Replay:
    """A model with the job's settings for it."""

    model: Model
    horizon: int
    seasons: tuple[float, ...] = ()
    frequency: str = "monthly"
    name: str = ""
    refit_every: int = 1
    guard: bool = True
    nonnegative: bool | None = None
    """None clips at zero where the history has no negative value."""
    refit_young: bool = False
    """Re-estimate before `refit_every` origins have passed, once the history has grown by a twentieth."""
    search_every: int = SEARCH_EVERY
    max_train: int | None = None
    """A search sees only so many of the latest values. Later origins keep its start, for its states' sake."""
    calendar: Calendar | None = None

    def run(
        self,
        y: Floats,
        origins: Iterable[int],
        *,
        start: int = 0,
        series: str = "",
        memory: Memory | None = None,
        learnt: Mapping[int, Floats] | None = None,
    ) -> Iterator[Outcome]:
        """Forecast at each of the rising `origins`, where `y[0]` is the value of period `start`.

        `learnt` is what a cross-series model learnt, by checkpoint.
        """
        for origin in origins:
            outcome = self.at(origin, y[: origin - start + 1], series, memory, learnt)
            memory = outcome.memory
            yield outcome

    def at(
        self,
        origin: int,
        y: Floats,
        series: str,
        memory: Memory | None,
        learnt: Mapping[int, Floats] | None,
        drivers: Drivers | None = None,
    ) -> Outcome:
        """Forecast from `y`, which ends at the origin."""
        recent = y if self.max_train is None else y[-self.max_train :]
        if len(recent) >= SHORTEST_CONSTANT and recent.item(0) == y.item(-1) and recent.min() == recent.max():
            # Every likelihood is singular here, and every model's answer is the same.
            constant = Forecast(np.full(self.horizon, y[-1]), np.zeros(self.horizon))
            return Outcome(origin, self._clipped(constant, y), None)
        seed = 0 if self.model.compiled else stable_hash(series, self.name, origin)
        known = learnt_by(learnt, origin) if learnt else None
        if memory is not None and memory.searched <= origin:
            shown = self._window(y, origin - memory.searched)
            refit = self._refit(origin, shown, memory, whole=len(shown) == len(y))
            if refit is not None:
                state = memory.state.copy()
                task = Task(
                    shown,
                    self.horizon,
                    self.seasons,
                    self.frequency,
                    state,
                    refit,
                    seed,
                    origin,
                    known,
                    self.calendar,
                    drivers,
                )
                outcome = self._attempt(task, y, memory.searched, origin if refit else memory.refitted)
                if outcome.forecast is not None:
                    return outcome
        task = Task(
            self._window(y, 0),
            self.horizon,
            self.seasons,
            self.frequency,
            None,
            True,
            seed,
            origin,
            known,
            self.calendar,
            drivers,
        )
        return self._attempt(task, y, origin, origin)

    def _window(self, y: Floats, age: int) -> Floats:
        # A copy, because a kernel is compiled again for a read-only or a strided array.
        return np.array(y if self.max_train is None else y[-self.max_train - age :], np.float64)

    def _refit(self, origin: int, y: Floats, memory: Memory, whole: bool) -> bool | None:
        """Whether to re-estimate the state or only filter with it. None asks for a search."""
        if memory.seen is None:
            change = Change.GREW if whole or not len(memory.state) else Change.OTHER
        else:
            change = change_since(memory.seen, y, origin - len(y) + 1)
        if change is Change.OTHER:
            return None
        every = min(self.refit_every, len(y) // 20) if self.refit_young else self.refit_every
        # A re-issue at the origin of the last re-estimation repeats that re-estimation.
        refit = change is Change.REVISED or not 0 < origin - memory.refitted < every
        # A young series outgrows its model sooner: search again once it is half as long again.
        outgrown = origin - memory.searched >= min(self.search_every, max(1, len(y) // 3))
        return None if refit and outgrown else refit

    def _attempt(self, task: Task, history: Floats, searched: int, refitted: int) -> Outcome:
        try:
            if self.model.compiled:
                forecast = self.model.forecast(task)
            else:
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    forecast = self.model.forecast(task)
            # On a few values, Python's own functions are quicker than NumPy's.
            values = forecast.mean.tolist()
            problem = self._problem(forecast.mean, values, history)
        except Unsuitable as reason:
            problem = "unsuitable", str(reason)
        except MemoryError:
            raise
        except Exception as error:
            problem = "failed", f"{type(error).__name__}: {error}"
        if problem:
            return Outcome(task.origin, None, None, problem)
        seen = record_of(task.y, task.origin - len(task.y) + 1) if len(forecast.state) else None
        if min(values) < 0:
            forecast = self._clipped(forecast, history)
        return Outcome(task.origin, forecast, Memory(forecast.state, searched, refitted, seen))

    def _problem(self, mean: Floats, values: list[float], history: Floats) -> tuple[str, str] | None:
        if mean.shape != (self.horizon,):
            return "failed", f"gave {mean.size} values for {self.horizon} steps"
        # The length of the vector bounds each value, and is not finite if one is not.
        if math.hypot(*values) < TIMES_LARGEST * history.item(history.argmax()):
            return None
        if not np.isfinite(mean).all():
            return "not_finite", "gave a value that is not finite"
        return ("absurd", reason) if self.guard and (reason := absurd(mean, history)) else None

    def _clipped(self, forecast: Forecast, y: Floats) -> Forecast:
        if y.item(y.argmin()) >= 0 if self.nonnegative is None else self.nonnegative:
            return Forecast(np.maximum(forecast.mean, 0.0), forecast.variance, forecast.state)
        return forecast
