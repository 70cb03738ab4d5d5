"""A series that has never had a promotion, or a holiday, borrows its effect from what its kin have shown."""

from dataclasses import replace

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.engine.drivers.shares import nearest_holidays
from forecomb_db.models.drivers.coding import Number
from forecomb_db.models.drivers.inputs import Drivers

LARGEST_FACTOR = 20.0


def borrowed_factors(drivers: Drivers, learnt: Floats) -> dict[str, Floats]:
    """By name and step: the boosted model's forecast, over the same had the regressor stayed as it was."""
    from forecomb_db.models.drivers.training import predicted

    size, fit = drivers.size, drivers.effects.fit if drivers.effects else None
    unchanged: list[tuple[Drivers, dict[str, Bools]]] = []
    for column, values in enumerate(drivers.table.T):
        coding = fit.codings[column] if fit else ()
        if coding.scale if isinstance(coding, Number) else len(coding):
            continue
        usual = np.sort(values[:size])[(size - 1) // 2]
        if (changed := ~np.isnan(values[size:]) & (values[size:] != usual)).any():
            table = drivers.table.copy()
            table[size:, column] = usual
            unchanged.append((replace(drivers, table=table), {drivers.columns[column].name: changed}))
    young = size < drivers.calendar.periods_a_year and not (fit and len(fit.holidays))
    if young and (steps := nearest_holidays(drivers)):
        unchanged.append((replace(drivers, holidays=drivers.holidays[:0], holiday_names=()), steps))
    if not unchanged:
        return {}
    factors: dict[str, Floats] = {}
    forecast = predicted(learnt, drivers)
    for other, changes in unchanged:
        without = predicted(learnt, other)
        usable = (without > 0) & (forecast >= 0)
        ratios = np.minimum(forecast / without, LARGEST_FACTOR)
        factors |= {name: np.where(steps & usable, ratios, 1.0) for name, steps in changes.items()}
    return factors
