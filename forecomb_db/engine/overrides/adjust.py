"""Put overrides in place of one forecast of each series, so that items and totals still agree."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.overrides.sharing import TOLERANCE, Sharing, Target


@dataclass(frozen=True)
class Forecasts:
    """Arrays run over series, whose origins may differ."""

    origins: Ints
    values: Floats
    """Series × step; NaN where none is published yet."""
    floors: Floats
    ceilings: Floats
    totals: Mapping[int, Ints]
    """The items of each total: all of them if it has an override, and else at least those that may move."""


class Adjusted(NamedTuple):
    """Both are series × step."""

    values: Floats
    """NaN where the forecast stands."""
    conflicts: Bools
    """An override of a total that those within it leave no way to meet."""


def adjust(forecasts: Forecasts, given: Floats) -> Adjusted:
    """`given` is series × step, with NaN where there is no override."""
    adjusted = Adjusted(given.copy(), np.zeros(given.shape, bool))
    if not forecasts.totals:
        return adjusted
    origins = forecasts.origins
    # An item that had ended by a total's origin is no part of that forecast.
    totals = {total: items[origins[items] >= origins[total]] for total, items in forecasts.totals.items()}
    series, steps = np.nonzero(~np.isnan(given))
    for period in np.unique(origins[series] + steps).tolist():
        own = np.flatnonzero((origins <= period) & (period < origins + given.shape[1]))
        cells = own, period - origins[own]
        model, wanted = np.full((2, len(origins)), np.nan)
        model[own], wanted[own] = forecasts.values[cells], given[cells]
        values, conflicts = _one_period(forecasts, totals, model, wanted)
        adjusted.values[cells], adjusted.conflicts[cells] = values[own], conflicts[own]
    return adjusted


def _one_period(
    forecasts: Forecasts, totals: Mapping[int, Ints], model: Floats, given: Floats
) -> tuple[Floats, Bools]:
    pinned, published = ~np.isnan(given), ~np.isnan(model)
    values, conflicts = np.where(pinned, given, model), np.zeros(len(model), bool)
    targets = {}
    for total in sorted(
        (own for own in totals if pinned[own] and published[own]), key=lambda own: len(totals[own])
    ):
        items = totals[total][published[totals[total]]]
        # An item with no forecast of this period, as when its actual is in, keeps the part that the total gave it.
        elsewhere = model[total] - model[items].sum() if len(items) < len(totals[total]) else 0.0
        amount = given[total] - elsewhere - values[items[pinned[items]]].sum()
        targets[total] = Target(items[~pinned[items]], amount, abs(given[total]) + np.abs(model[items]).sum())
    met = Sharing(values, forecasts.floors, forecasts.ceilings).meet(list(targets.values()))
    conflicts[list(targets)] = np.logical_not(met)
    changed = published & (pinned | (values != model))
    moves = np.where(changed, values - model, 0.0)
    for total, items in totals.items():
        if not published[total] or (pinned[total] and not conflicts[total]):
            continue
        pinned[total], changed[total] = False, changed[items].any()
        values[total] = model[total] + moves[items].sum()
        # Rounding, or an item that is ahead of its total, must not leave a sum of sales below zero.
        is_rounding = abs(values[total]) <= TOLERANCE * abs(model[total])
        if is_rounding or (values[total] < 0 <= forecasts.floors[total] and not (values[items] < 0).any()):
            values[total] = 0.0
    return np.where(pinned | changed, values, np.nan), conflicts
