"""Carry one model along a series' origins. Live runs, backfills and `backtest` all come through here."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from forecomb_db.core.arrays import Floats, stable_hash
from forecomb_db.core.guard import absurd
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable

SEARCH_EVERY = 24
SHORTEST_CONSTANT = 4


@dataclass(frozen=True, slots=True)
class Memory:
    """What a model carries from one origin to the next."""

    state: Floats
    searched: int
    """The origin of the last full search."""
    refitted: int
    """The origin of the last re-estimation."""
    seen: bytes | None = None
    """Which history the state describes. A state from store format 1 does not say."""


@dataclass(frozen=True, slots=True)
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
        self, origin: int, y: Floats, series: str, memory: Memory | None, learnt: Mapping[int, Floats] | None
    ) -> Outcome:
        """Forecast from `y`, which ends at the origin."""
        task = Task(
            y,
            self.horizon,
            self.seasons,
            self.frequency,
            seed=stable_hash(series, self.name, origin),
            origin=origin,
            learnt=learnt_by(learnt, origin) if learnt else None,
        )
        return self._advance(task, memory)

    def _advance(self, task: Task, memory: Memory | None) -> Outcome:
        y, origin = task.y, task.origin
        if len(y) >= SHORTEST_CONSTANT and y[0] == y[-1] and y.min() == y.max():
            # Every likelihood is singular here, and every model's answer is the same.
            return Outcome(
                origin, self._clipped(Forecast(np.full(self.horizon, y[0]), np.zeros(self.horizon)), y), None
            )
        if memory is not None:
            # A re-issue at the origin of the last re-estimation repeats that re-estimation.
            refit = origin - memory.refitted >= self.refit_every or origin == memory.refitted
            age = origin - memory.searched
            # A young series outgrows its model sooner: search again once it is half as long again.
            if not (refit and age >= min(SEARCH_EVERY, max(1, len(y) // 3))):
                resumed = replace(task, state=memory.state, refit=refit)
                outcome = self._attempt(resumed, memory.searched, origin if refit else memory.refitted)
                if outcome.forecast is not None:
                    return outcome
        return self._attempt(task, origin, origin)

    def _attempt(self, task: Task, searched: int, refitted: int) -> Outcome:
        def no_forecast(kind: str, message: str) -> Outcome:
            return Outcome(task.origin, None, None, (kind, message))

        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                forecast = self.model.forecast(task)
            if forecast.mean.shape != (self.horizon,):
                return no_forecast("failed", f"gave {forecast.mean.size} values for {self.horizon} steps")
        except Unsuitable as reason:
            return no_forecast("unsuitable", str(reason))
        except MemoryError:
            raise
        except Exception as error:
            return no_forecast("failed", f"{type(error).__name__}: {error}")
        if not np.isfinite(forecast.mean).all():
            return no_forecast("not_finite", "gave a value that is not finite")
        if self.guard and (reason_left_out := absurd(forecast.mean, task.y)):
            return no_forecast("absurd", reason_left_out)
        return Outcome(
            task.origin, self._clipped(forecast, task.y), Memory(forecast.state, searched, refitted)
        )

    def _clipped(self, forecast: Forecast, y: Floats) -> Forecast:
        if forecast.mean.min() < 0 and (y.min() >= 0 if self.nonnegative is None else self.nonnegative):
            return replace(forecast, mean=np.maximum(forecast.mean, 0.0))
        return forecast
