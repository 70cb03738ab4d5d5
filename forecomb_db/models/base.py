"""The interface of a base model: history and stored state in, forecasts and new state out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.options import Options
from forecomb_db.core.series import Series
from forecomb_db.models.drivers.inputs import Drivers


class Unsuitable(Exception):
    """The model sits this series out at this origin. The message says why, and is stored as a problem."""


NOT_NEEDED = "is meant for another kind of series"
"""The one message of `Unsuitable` that is no problem."""


@dataclass(frozen=True, slots=True)
class Task:
    """One series at one origin."""

    y: Floats
    """Every observation up to the origin: finite, contiguous, gaps filled. A model never writes to it."""
    horizon: int
    seasons: tuple[float, ...] = ()
    """Season lengths above 1 in rising order, such as (12,), (52.18,) or (24, 168); empty for none."""
    frequency: str = "monthly"
    """yearly, quarterly, monthly, weekly, daily, business_daily, hourly, or minutes such as "15min"."""
    state: Floats | None = None
    """What the model returned at an earlier origin of this series. None asks for a full search."""
    refit: bool = True
    """With a state: True re-estimates starting from it, False keeps its parameters and only filters."""
    seed: int = 0
    """The only source of randomness; derived from series, method and origin."""
    origin: int = 0
    """The origin's period number on the job's calendar."""
    learnt: Floats | None = None
    """For a cross-series model: what it learnt at the last checkpoint up to the origin, if anything."""
    calendar: Calendar | None = None
    """The job's. `calendar.starts(periods)` gives the time at which each period number starts."""
    drivers: Drivers | None = None
    """The built-in models' view of the regressors. Other models read the three properties below."""

    @property
    def regressors(self) -> dict[str, Floats]:
        """By name: a value for each period of `y` and then each step, as known at the origin; NaN if missing.

        A category is a number that depends only on its label.
        """
        return self.drivers.regressors_for(len(self.y)) if self.drivers else {}

    @property
    def holidays(self) -> dict[str, Floats]:
        """By name: how many of its days fall in each period of `y`, and then in each step."""
        return self.drivers.holidays_for(len(self.y)) if self.drivers else {}

    @property
    def attributes(self) -> dict[str, float | str]:
        """By name: those that the series has."""
        return self.drivers.described() if self.drivers else {}

    @property
    def season(self) -> int:
        """The shortest season as a whole number, for models that take only one; 1 for none."""
        return round(self.seasons[0]) if self.seasons else 1


@dataclass(frozen=True, slots=True)
class Forecast:
    mean: Floats
    """One value for each step."""
    variance: Floats | None = None
    """The forecast error's variance at each step, where the model has one."""
    state: Floats = field(default_factory=lambda: np.empty(0))
    """A flat array that is stored and handed back at the next origin."""

    @property
    def spread(self) -> Floats:
        """The standard deviation at each step; NaN where the model has none."""
        if self.variance is None:
            return np.full(len(self.mean), np.nan)
        return np.sqrt(np.where(self.variance >= 0, self.variance, np.nan))


class Model(Options):
    """A base model. Its fields are its options in a job file; its docstring's first line describes it.

    Modules that define a model import numba, statsforecast and the like only inside `forecast`, so
    that reading a job stays quick.
    """

    state_version: ClassVar[int] = 1
    """Raise it when the layout or meaning of the state changes: older states are then fitted afresh."""
    compiled: ClassVar[bool] = False
    """True promises that it needs no `seed` and issues no warning, which saves work at every origin."""
    reads_drivers: ClassVar[bool] = False
    """It works from `Task.drivers`, so that no effects are taken out for it."""

    def forecast(self, task: Task) -> Forecast:
        """A pure function of the task. Raises Unsuitable to sit out."""
        raise NotImplementedError

    def objection(self, frequency: str, seasons: tuple[float, ...]) -> str | None:
        """Why the model cannot serve a job of this frequency at all (or lacks a package), if so."""
        return None


@dataclass(frozen=True, slots=True)
class Lesson:
    """A sample of a job's series, each cut off at one checkpoint."""

    series: Iterable[Series]
    """Can be read only once, so that the sample need not fit in memory."""
    count: int
    checkpoint: int
    horizon: int
    seasons: tuple[float, ...]
    calendar: Calendar | None = None


class CrossSeriesModel(Model):
    """A model that learns from many series at once, at checkpoints, and then forecasts each alone."""

    fewest_observations: ClassVar[int]
    """A job with fewer has no checkpoint."""
    longest_cycle: ClassVar[int | None] = None
    """Checkpoints start a seasonal cycle, or so many periods if that is fewer."""

    def learn(self, lesson: Lesson) -> Floats:
        """A pure function of the lesson: the flat array that tasks get as `learnt`, or an empty one."""
        raise NotImplementedError


def pack(parts: Sequence[Floats | None]) -> Floats:
    """Join the states of a composition's parts into one flat state. None stays None."""
    sizes = [-1 if part is None else part.size for part in parts]
    return np.concatenate([[len(parts)], sizes, *(part.ravel() for part in parts if part is not None)])


def unpack(state: Floats) -> list[Floats | None]:
    """The inverse of `pack`."""
    count = int(state[0])
    parts: list[Floats | None] = []
    position = 1 + count
    for size in state[1 : 1 + count].astype(int).tolist():
        parts.append(None if size < 0 else state[position : position + size])
        position += max(size, 0)
    return parts


def unit_of(y: Floats) -> float:
    """A positive number of the size of the data, to divide them by before fitting."""
    return float(np.add.reduce(np.abs(y))) / len(y) or 1.0


def in_units(y: Floats, unit: float) -> Floats:
    """`y / unit`, rounded to 36 bits.

    An optimiser amplifies differences in the last bit. Rounding them away gives a series and its
    multiples the same input, and so forecasts in exact proportion.
    """
    scaled = y / unit
    spread = scaled * (2.0**17 + 1.0)
    return spread - (spread - scaled)
