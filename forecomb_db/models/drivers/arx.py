"""A direct autoregression with exogenous inputs, for series with many cycles, such as hours.

Each step has its own ridge regression, trained on the origins at the same point of earlier cycles. The transform
and the mean over two windows follow the LEAR model of Lago, Marcjasz, De Schutter and Weron (2021).
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Self, cast

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.clock import local_periods
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of
from forecomb_db.models.drivers.coding import Number
from forecomb_db.models.drivers.inputs import Drivers

LAGGED_CYCLES, FEWEST_CYCLES = 7, 2
SHORT_WINDOW, LONG_WINDOW = 56, 365
"""In cycles."""
FEWEST_ORIGINS = 14
MOST_CASES = 12_000
MOST_REGRESSORS = 4
KNEE = 1.0
"""In median absolute deviations: from here on the transform flattens spikes."""
STILL = 0.1
"""Of the mean change: a value that is so near to both its neighbours stands still."""
PENALTY = 4.0
"""Over the squared typical error of the base."""
OUTLYING = 2.0
"""In median errors: a case further off counts less."""
STEP_DECAY, LOG_STEP_DECAY = 0.15, 0.5
"""Neighbouring steps share their cases. The first steps differ most from each other."""
BEYOND_SEEN = 0.25
"""Of the range so far: how far outside it a forecast may lie."""


class Arx(Model):
    """A ridge autoregression for each step, on earlier cycles and on regressors that move all the time."""

    compiled: ClassVar[bool] = True
    reads_drivers: ClassVar[bool] = True

    def forecast(self, task: Task) -> Forecast:
        drivers, cycle, horizon = task.drivers, task.season, task.horizon
        y, inputs, events = task.y if drivers is None else drivers.actuals, [], None
        if drivers is not None and drivers.effects is not None:
            # A rare event has too few cases at one step, so the regression speaks for it.
            events = replace(drivers.effects, driven=drivers.effects.events)
            y = events.taken_out(np.where(events.shut_by_drivers[: len(y)], np.nan, y))
        most = min(LONG_WINDOW, max(MOST_CASES // horizon, SHORT_WINDOW)) + horizon // cycle
        y, needed = y[-(most + LAGGED_CYCLES) * cycle - 1 :], FEWEST_CYCLES * cycle + 1
        if np.count_nonzero(~np.isnan(y[-SHORT_WINDOW * cycle :])) < needed:
            raise Unsuitable(f"needs {needed} recent observations")
        if drivers is not None and events is not None:
            for at in events.fit.moving_columns:
                coding, values = cast(Number, events.fit.codings[at]), drivers.table[-len(y) - horizon :, at]
                if (usable := ~np.isnan(values) & ~coding.wild(values))[: len(y)].any():
                    inputs.append(_filled(np.where(usable, coding.coded(values, len(y)), np.nan), cycle))
        weekly = task.seasons[-1:] == (LAGGED_CYCLES * cycle,)
        places, size, steps = _on_local_clock(drivers, len(y), horizon)
        inputs, phases = [x[places] for x in inputs], LAGGED_CYCLES if weekly else 1
        mean = _forecast(y[places[:size]], inputs, cycle, len(places) - size, phases)[steps]
        return Forecast(mean if events is None else events.put_back(mean, len(events.driven) - horizon))


def _on_local_clock(drivers: Drivers | None, size: int, horizon: int) -> tuple[Ints, int, Ints]:
    """The period that stands for each time of the clock, how many of those are past, and each step's place after."""
    if drivers is None or not drivers.calendar.within_day or drivers.calendar.timezone == "UTC":
        return np.arange(size + horizon), size, np.arange(horizon)
    clock = np.maximum.accumulate(local_periods(drivers.calendar, drivers.dates.periods[-size - horizon :]))
    clock[size:] = np.maximum(clock[size:], clock[size - 1] + 1)
    places = clock.searchsorted(np.arange(clock[0], clock[-1] + 1))
    return places, int(clock[size - 1] - clock[0]) + 1, clock[size:] - clock[size - 1] - 1


def _forecast(y: Floats, inputs: list[Floats], cycle: int, horizon: int, phases: int) -> Floats:
    known = ~np.isnan(y)
    unit = unit_of(y[known])
    y = in_units(_filled(y, cycle), unit)
    recent = slice(max(len(y) - SHORT_WINDOW * cycle, 0), len(y))
    flattened = _Flattening.of(_moving(y[recent]))
    z = flattened.applied(y)
    # Likewise, so that what is proportional stays so.
    inputs = [_Flattening.of(x[recent]).applied(x) for x in inputs]
    # A young series has its first cycle in place of the earlier ones.
    lead = (
        np.arange(min(len(z) - (LAGGED_CYCLES + FEWEST_ORIGINS) * cycle, 0), 0)[
            -(LAGGED_CYCLES - 1) * cycle :
        ]
        % cycle
    )
    cases = _Cases.of(np.append(z[lead], z), cycle, horizon)
    features = cases.features([np.append(x[lead], x) for x in _most_telling(inputs, z, cycle)], phases)
    departures = cases.departures(np.append(known[lead], known))
    windows = sorted({min(SHORT_WINDOW + horizon // cycle, len(cases.origins)), len(cases.origins)})
    found = np.mean([_predict(features[:, :each], departures[:, :each]) for each in windows], axis=0)
    limits = flattened.applied(np.array([y.min(), y.max()]) + BEYOND_SEEN * np.ptp(y) * np.array([-1, 1]))
    return unit * flattened.undone((cases.bases[:, 0] + found).clip(*limits))


@dataclass(frozen=True)
class _Flattening:
    """The inverse hyperbolic sine about the median, which tames spikes of either sign."""

    centre: float
    knee: float
    size: float

    @classmethod
    def of(cls, values: Floats) -> Self:
        centre = float(np.median(values))
        distances = np.abs(values - centre)
        # Where most values are the same, as on a line that is shut at night, the median distance is zero.
        knee = KNEE * float(max(np.median(distances), distances.mean() / 2)) or 1.0
        return cls(centre, knee, float(np.sqrt(np.mean(np.arcsinh(distances / knee) ** 2))) or 1.0)

    def applied(self, values: Floats) -> Floats:
        return np.arcsinh((values - self.centre) / self.knee) / self.size

    def undone(self, values: Floats) -> Floats:
        return self.centre + self.knee * np.sinh(self.size * values)


def _moving(y: Floats) -> Floats:
    """Without the still stretches. Closed hours are filled with the level, and would make every open one a spike."""
    changes = np.abs(np.diff(y, prepend=y[0], append=y[-1]))
    return y[np.maximum(changes[:-1], changes[1:]) >= STILL * changes.mean()]


def _filled(y: Floats, cycle: int) -> Floats:
    """A gap gets the last value at its point of the cycle, moved as the values on both sides of it have."""
    known = ~np.isnan(y)
    if known.all():
        return y
    places, lead = np.arange(len(y)), -len(y) % cycle
    latest = np.maximum.accumulate(np.pad(places * known, (lead, 0)).reshape(-1, cycle)).ravel()[lead:]
    line = np.interp(places, places[known], y[known])
    before = np.where(places >= cycle, line[np.roll(latest, cycle)], line)
    moved = before + np.interp(places, places[known], (y - before)[known])
    return np.where(known, y, moved.clip(y[known].min(), y[known].max()))


@dataclass(frozen=True)
class _Cases:
    """Arrays are step × origin. The first origin is the task's, and each further one is a cycle earlier."""

    z: Floats
    cycle: int
    origins: Ints
    targets: Ints
    alike: Ints
    """With a first axis over cycles: the known periods at the target's point of the cycle, the latest first."""
    bases: Floats

    @classmethod
    def of(cls, z: Floats, cycle: int, horizon: int) -> Self:
        origins = np.arange(len(z) - 1, LAGGED_CYCLES * cycle - 1, -cycle)
        steps = np.arange(1, horizon + 1)[:, None]
        alike = origins - -steps % cycle - cycle * np.arange(LAGGED_CYCLES)[:, None, None]
        return cls(z, cycle, origins, origins + steps, alike, (z[alike[0]] + z[alike].mean(axis=0)) / 2)

    def departures(self, known: Bools) -> Floats:
        """Of each target from its base; NaN where it is a gap, or still to come."""
        return np.append(np.where(known, self.z, np.nan), np.nan).take(self.targets, mode="clip") - self.bases

    def features(self, inputs: list[Floats], phases: int) -> Floats:
        """Step × origin × feature. A longer season has `phases` cycles, each with its own intercept."""
        z, cycle, origins, targets = self.z, self.cycle, self.origins, self.targets
        span = LAGGED_CYCLES * cycle
        latest, week_ago = self.alike[0], origins - (origins - targets) % span
        past, alike = z[origins[:, None] - np.arange(span)], z[self.alike]
        last, level = past[:, :cycle], past.mean(axis=1)
        profile = [alike.mean(axis=0), np.sort(alike, axis=0)[LAGGED_CYCLES // 2]]
        state = [*past[:, :3].T, last.mean(axis=1), last.min(axis=1), last.max(axis=1)]
        columns = [each - self.bases for each in (alike[0], alike[1], z[week_ago])]
        columns += [each - level for each in (*profile, *state, past[:, cycle : 2 * cycle].mean(axis=1))]
        columns += [level, past[:, 0] - past[:, cycle], past[:, 0] - past[:, ::cycle].mean(axis=1)]
        columns += [z[np.minimum(latest + 1, origins)] - alike[0], z[latest - 1] - alike[0]]
        for x in inputs:
            ahead, lately = x[targets], x[origins[:, None] - np.arange(cycle)].mean(axis=1)
            columns += [ahead - each for each in (0, x[latest], x[week_ago], x[self.alike].mean(axis=0))]
            columns += [(ahead**2 - x[latest] ** 2) / 2, ahead.mean(axis=0) - lately]
            columns += [x[origins] - x[origins - cycle]]
        columns += [2.0 * (np.arange(len(origins)) % phases == phase) for phase in range(phases)]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _most_telling(inputs: list[Floats], z: Floats, cycle: int) -> list[Floats]:
    """Those whose changes over a cycle are most like the series'."""

    def likeness(x: Floats) -> float:
        moves = x[cycle : len(z)] - x[: len(z) - cycle]
        return float(abs(moves @ (z[cycle:] - z[:-cycle])) / (np.linalg.norm(moves) or 1.0))

    return sorted(inputs, key=likeness, reverse=True)[:MOST_REGRESSORS]


@lru_cache(maxsize=4)
def _sharing(horizon: int) -> Floats:
    """Step × step: what the cases of one count for in the other's regression."""
    steps = np.arange(1, horizon + 1)
    places = STEP_DECAY * steps + LOG_STEP_DECAY * np.log(steps)
    return np.exp(-np.abs(places[:, None] - places))


def _predict(features: Floats, departures: Floats) -> Floats:
    """The first origin's departures, by a ridge regression that is fitted again with outliers weighed down."""
    horizon, _, width = features.shape
    known, sharing = ~np.isnan(departures), _sharing(horizon)
    if not known.any():
        return np.zeros(horizon)
    targets, weights = np.where(known, departures, 0.0), 1.0 * known
    ridge = (PENALTY * np.abs(departures[known]).mean() ** 2 + 1e-8) * np.eye(width)
    for _ in range(2):
        weighed = (features * weights[..., None]).transpose(0, 2, 1)
        products = (sharing @ (weighed @ features).reshape(horizon, -1)).reshape(horizon, width, width)
        moments = sharing @ (weighed @ targets[..., None])[..., 0]
        fitted = (features @ np.linalg.solve(products + ridge, moments[..., None]))[..., 0]
        errors = np.abs(targets - fitted)
        weights = known * np.minimum(1.0, (OUTLYING * np.median(errors[known]) + 1e-9) / (errors + 1e-9))
    return fitted[:, 0]
