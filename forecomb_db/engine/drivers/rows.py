"""Each series as of each origin, with its regressors, and with their effects taken out.

The effects come first and cleaning second, so that a peak or a zero that they explain is never doubted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints, stable_hash
from forecomb_db.engine.clean.cleaned import Cleaned
from forecomb_db.engine.clean.reasons import BEFORE_SHIFT, CLOSED, ENDED, KEPT
from forecomb_db.engine.clean.series import SeriesCleaning
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan
from forecomb_db.models.drivers.fit import Fit, with_effects
from forecomb_db.models.drivers.inputs import Drivers
from forecomb_db.models.drivers.links import Link
from forecomb_db.models.drivers.regression import Regression


@dataclass(frozen=True)
class Driven:
    """One series at one origin. Arrays start where `drivers` does."""

    drivers: Drivers
    """Its actuals are the believed ones, at the present level."""
    without: Cleaned
    """Without the effects."""
    values: Floats
    """The same before cleaning, with NaN in a gap and where a regressor or a holiday closes the series."""
    zero_ahead: Bools
    floor: float
    borrowed: dict[str, Floats] = field(default_factory=dict)
    """By regressor or holiday that the series has no effect of its own for: a factor for each step."""

    def put_back(self, means: Floats, spreads: Floats) -> tuple[Floats, Floats]:
        effects, size = self.drivers.effects, self.drivers.size
        if effects is None:
            return means, spreads
        scaled = spreads if effects.fit.link == Link.ADD else effects.put_back(spreads, size)
        return np.maximum(effects.put_back(means, size), self.floor), scaled

    def cleaned(self, filled: Floats) -> Cleaned:
        """In the units of the actuals, and over all of the series' periods, which are `filled`."""
        without, effects, skipped = self.without, self.drivers.effects, len(filled) - self.drivers.size
        if without.reasons is None:
            return Cleaned(filled, zero_ahead=self.zero_ahead)
        used, reasons = without.used, without.reasons
        if effects is not None:
            used = effects.put_back(used, 0)
            reasons = np.where(effects.shut_by_drivers[: len(used)], CLOSED, reasons)
        used = np.append(filled[:skipped], np.where(reasons == KEPT, filled[skipped:], used))
        return Cleaned(used, np.pad(reasons, (skipped, 0)), skipped + without.first, self.zero_ahead)


def known_at(plan: Plan, shard: Shard, row: int) -> Drivers:
    panel, series, origin = shard.panel, int(shard.spans.series[row]), int(shard.spans.periods[row])
    first = int(panel.spans.offsets[series])
    actuals = panel.targets[first : first + origin + 1 - panel.spans.starts[series]]
    return Drivers.at(plan.calendar, panel.regressors, series, origin, actuals, plan.horizon)


def driven_at(plan: Plan, shard: Shard, rows: Ints) -> dict[int, Driven]:
    # With the newest first, a series' rows share their work. No result depends on another row.
    by_series = groupby(rows[::-1].tolist(), lambda row: int(shard.spans.series[row]))
    return {
        row: each for series, own in by_series for row, each in _of_series(plan, shard, series, list(own))
    }


def _of_series(plan: Plan, shard: Shard, series: int, rows: list[int]) -> Iterator[tuple[int, Driven]]:
    panel, name = shard.panel, shard.panel.names[series]
    own, start = slice(*panel.spans.offsets[series : series + 2]), int(panel.spans.starts[series])
    filled, unclean = panel.filled[own], replace(plan, clean=False)
    heeded = SeriesCleaning(unclean, name, start, panel.targets[own], filled).values
    stored: Floats | Fit | None = _stored_fit(plan, shard, series)
    cleaning, shared = None, (0, b"", b"")
    for row in rows:
        known = known_at(plan, shard, row)
        drivers = with_effects(
            replace(known, actuals=heeded[: known.size]), stable_hash(name) % 2**20, stored
        )
        stored = drivers.effects.fit if drivers.effects else None
        past = slice(drivers.start - start, known.size)
        values, gapless = _without_effects(drivers, known.actuals[past], filled[past])
        contents = drivers.start, values.tobytes(), gapless.tobytes()
        if cleaning is None or not _begins(contents, shared):
            cleaning, shared = SeriesCleaning(plan, name, drivers.start, values, gapless), contents
        without = cleaning.at(drivers.size)
        clipped = filled[: known.size].min() >= 0 if plan.nonnegative is None else plan.nonnegative
        zero_ahead = _zero_ahead(drivers, without)
        yield (
            row,
            Driven(_believed(drivers, without), without, values, zero_ahead, 0.0 if clipped else -np.inf),
        )


def _begins(part: tuple[int, bytes, bytes], whole: tuple[int, bytes, bytes]) -> bool:
    return part[0] == whole[0] and whole[1].startswith(part[1]) and whole[2].startswith(part[2])


def _stored_fit(plan: Plan, shard: Shard, series: int) -> Floats | None:
    """The regression keeps its fit as its state."""
    for column, model in enumerate(plan.models):
        state = shard.states.get((series, column))
        if isinstance(model.replay.model, Regression) and state and state.memory:
            return state.memory.state
    return None


def _without_effects(drivers: Drivers, actuals: Floats, filled: Floats) -> tuple[Floats, Floats]:
    """With gaps and without. A closed period is a gap, which the last open value fills."""
    if drivers.effects is None:
        return actuals, filled
    shut = drivers.effects.shut_by_drivers[: drivers.size]
    values, gapless = (drivers.effects.taken_out(each) for each in (actuals, filled))
    # A day that is closed every week stays zero, also where effects add.
    weekly = drivers.effects.shut[: drivers.size] & (filled == 0)
    values[weekly & ~np.isnan(values)], gapless[weekly] = 0.0, 0.0
    values[shut] = np.nan
    return values, gapless[np.maximum.accumulate(np.where(shut, 0, np.arange(drivers.size)))]


def _believed(drivers: Drivers, without: Cleaned) -> Drivers:
    if without.reasons is None or ENDED in without.reasons:
        return drivers
    actuals = np.where(without.reasons == KEPT, drivers.actuals, np.nan)
    if (moved := without.reasons == BEFORE_SHIFT).any():
        used = drivers.effects.put_back(without.used, 0) if drivers.effects else without.used
        actuals[moved] = used[moved]
    return replace(drivers, actuals=actuals)


def _zero_ahead(drivers: Drivers, without: Cleaned) -> Bools:
    zero = np.zeros(drivers.horizon, bool) if without.zero_ahead is None else without.zero_ahead
    if drivers.effects is None or (without.reasons is not None and ENDED in without.reasons):
        return zero
    # Where a regressor says when the series is closed, its plan overrules the usual opening hours.
    planned = drivers.table[drivers.size :, [key for key in drivers.effects.closed if key >= 0]]
    says = ~np.isnan(planned).any(axis=1) & _weekly_closures_are_planned(drivers)
    return drivers.effects.shut[drivers.size :] | (zero & ~says)


def _weekly_closures_are_planned(drivers: Drivers) -> bool:
    """Whether regressors account for most periods without a value, as `open` does and a rare strike does not."""
    assert drivers.effects is not None
    closed = [each[: drivers.size] for key, each in drivers.effects.closed.items() if key >= 0]
    empty = ~(np.abs(drivers.actuals) > 0)
    return bool(closed and 2 * (np.any(closed, axis=0) & empty).sum() > empty.sum())
