"""What each regressor and holiday adds to a forecast, in the units of the actuals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.models.drivers.closures import SLOT
from forecomb_db.models.drivers.coding import Number
from forecomb_db.models.drivers.dates import DAYS_AROUND, WEEK
from forecomb_db.models.drivers.effects import effects_by_owner
from forecomb_db.models.drivers.inputs import Drivers
from forecomb_db.models.drivers.links import Link
from forecomb_db.models.drivers.terms import HOLIDAYS


def shares(drivers: Drivers, borrowed: Mapping[str, Floats], forecast: Floats) -> dict[str, Floats]:
    """By name and step. They sum to the forecast, less what it would be with every regressor as usual.

    `forecast` is what the series would have were it open at every step.
    """
    effects, size = drivers.effects, drivers.size
    added = {column.name: np.zeros(drivers.horizon) for column in drivers.columns}
    closing = {name: factors == 0 for name, factors in borrowed.items()}
    logs = {name: np.log(np.where(factors > 0, factors, 1.0)) for name, factors in borrowed.items()}
    own = _own_effects(drivers)
    if effects is not None and effects.fit.link == Link.ADD:
        added |= {name: effects.fit.unit * effect for name, effect in own.items()}
    else:
        logs |= {name: effect + logs.get(name, 0.0) for name, effect in own.items()}
    # Factors share their joint effect in proportion to their logarithms.
    total = sum(logs.values(), np.zeros(drivers.horizon))
    rate = forecast * np.divide(-np.expm1(-total), total, np.ones(len(total)), where=total != 0)
    added |= {name: added.get(name, 0.0) + rate * effect for name, effect in logs.items()}

    never_open = np.zeros(drivers.horizon, bool)
    for key, closed in effects.closed.items() if effects else ():
        if key == SLOT:
            never_open = closed[size:]
        elif key >= 0:
            closing[drivers.columns[key].name] = closed[size:]
        else:
            closing |= {name: closed[size:] & steps for name, steps in nearest_holidays(drivers).items()}
    # A closure takes away all that there would have been, and leaves the others nothing to add to.
    usual, shut = np.maximum(forecast - sum(added.values()), 0.0), never_open
    lost = {}
    for name, closed in closing.items():
        lost[name], shut = np.where(closed & ~shut, usual, 0.0), shut | closed
    return {name: np.where(shut, 0.0, added.get(name, 0.0)) - lost.get(name, 0.0) for name in added | lost}


def nearest_holidays(drivers: Drivers) -> dict[str, Bools]:
    """By name: the steps that it may move, and no other holiday is nearer to."""
    if not len(drivers.holidays):
        return {}
    dates, size = drivers.dates, drivers.size
    before, after = dates.days[size:, None] - drivers.holidays, drivers.holidays + 1 - dates.ends[size:, None]
    distances = np.maximum(before, after).clip(min=0)
    places = dates.nearest(drivers.holidays)[0][size:] if dates.by_day else distances.argmin(axis=1)
    near = distances.min(axis=1) <= (DAYS_AROUND if dates.by_day else WEEK)
    names = np.array(drivers.holiday_names)[places]
    return {name: near & (names == name) for name in dict.fromkeys(names[near].tolist())}


def _own_effects(drivers: Drivers) -> dict[str, Floats]:
    """On the link's scale. A number's is measured from its usual value nowadays, such as the regular price."""
    if drivers.effects is None:
        return {}
    size = drivers.size
    planned, plain, nothing = drivers.effects.ahead, _as_usual(drivers), np.zeros(drivers.horizon)
    own = {
        column.name: planned.get(at, nothing) - plain.get(at, nothing)
        for at, column in enumerate(drivers.columns)
    }
    own |= {name: planned.get(HOLIDAYS, nothing) * steps for name, steps in nearest_holidays(drivers).items()}
    # Where the effects were held within bounds, each gives up its part.
    total, base = sum(own.values(), nothing), sum(plain.values(), nothing)
    kept = np.divide(
        drivers.effects.driven[size:] - base, total, np.ones(len(total)), where=np.abs(total) > 1e-9
    )
    return {name: effect * kept.clip(0, 1) for name, effect in own.items()}


def _as_usual(drivers: Drivers) -> dict[int, Floats]:
    """By column and step: the effect of today's usual value, for a number that has drifted from its old one."""
    assert drivers.effects is not None
    fit, usual, drifted = drivers.effects.fit, np.full(len(drivers.columns), np.nan), []
    for column, coding in enumerate(fit.codings):
        if isinstance(coding, Number) and coding.scale and coding.heeded:
            usual[column] = coding.present(drivers.table[:, column], drivers.size)
            if usual[column] != coding.usual:
                drifted.append(column)
    if not drifted:
        return {}
    recent = drivers.since(max(drivers.size - WEEK, 0))
    parts = effects_by_owner(fit, replace(recent, table=np.tile(usual, (len(recent.table), 1))))
    return {column: parts[column][recent.size :] for column in drifted}
