"""Why a regressor was not used as it is, for the newest forecast of a series."""

from collections.abc import Iterator

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.models.drivers.coding import Number
from forecomb_db.models.drivers.inputs import Drivers

COLLINEAR = 0.999
FEWEST_COMPARED = 8
SHORT_SEASON, NEAR_DAYS = 1 / 6, 14
Found = Iterator[tuple[str, str]]


def regressor_problems(drivers: Drivers) -> Iterator[tuple[str, str, str]]:
    """The regressor, the kind and the message."""
    for column, values in enumerate(drivers.table.T):
        found = [*_lacking(drivers, column)]
        found += _category(drivers, values) if drivers.is_category(column) else _number(drivers, column)
        found += _out_of_season(drivers, column)
        name = drivers.columns[column].name
        yield from ((name, f"regressor_{kind}", f"{name!r} {message}") for kind, message in found)
    yield from _collinear(drivers)


def _lacking(drivers: Drivers, column: int) -> Found:
    values = drivers.table[:, column]
    past = values[: drivers.size][~np.isnan(drivers.actuals)]
    known = past[~np.isnan(past)]
    # In a column that is mostly blank, such as the name of an event, a blank means that there is none.
    mostly_blank = 2 * np.count_nonzero(~np.isnan(past[-50:])) < len(past[-50:])
    missing = np.isnan(values) & (np.arange(len(values)) >= drivers.size)
    if missing.any() and not mostly_blank:
        count = f"{missing.sum()} of the next {drivers.horizon} periods"
        yield (
            "missing",
            f"has no value for {count}, from {_first(drivers, missing)}. They count as usual ones",
        )
    # Closed periods are gaps here, so one that closes the series would look constant.
    if drivers.effects and column in drivers.effects.closed:
        return
    if not len(known):
        yield "constant", "has no value in this series' history, which so says nothing of its effect"
    elif known.min() == known.max() and not mostly_blank:
        yield "constant", "has never changed in this series' history, which so says nothing of its effect"


def _category(drivers: Drivers, values: Floats) -> Found:
    unseen = ~np.isnan(values) & (np.arange(len(values)) >= drivers.size)
    for code in set(values[unseen].tolist()):
        if (values[: drivers.size] == code).any():
            unseen &= values != code
    if unseen.any():
        label = drivers.labels.get(values[unseen][0], "?")
        where = f"is {label!r} on {_first(drivers, unseen)}"
        yield "unseen", f"{where}, which this series has never had, so it has no effect of its own for it"


def _number(drivers: Drivers, column: int) -> Found:
    values = drivers.table[:, column]
    coding = drivers.effects.fit.codings[column] if drivers.effects else None
    if not (isinstance(coding, Number) and coding.scale):
        coding = Number.of(values[: drivers.size])
    if not coding.heeded:
        if (np.nan_to_num(values[drivers.size :] - values[drivers.size - 1]) != 0).any():
            yield (
                "unproven",
                "is new or only drifts, and this series has not yet moved with it, so it has no effect",
            )
        return
    open_ = ~drivers.effects.shut if drivers.effects else True
    wild, (low, high) = coding.wild(values) & open_, coding.limits()
    ahead = np.arange(len(values)) >= drivers.size
    far = ((values < low) | (values > high)) & ahead & open_ & ~wild & bool(coding.scale)
    usual = f"its usual range of {coding.low:.6g} to {coding.high:.6g}"
    if wild.any():
        shown = wild & ahead if (wild & ahead).any() else wild
        where = f"is {values[shown][0]:.6g} on {_first(drivers, shown)}"
        yield "wild", f"{where}, far outside {usual}. Such a value is ignored ({wild.sum()} in all)"
    elif far.any():
        where = f"is {values[far][0]:.6g} on {_first(drivers, far)}"
        yield (
            "wild",
            f"{where}, outside {usual}. Its effect stops at {np.clip(values[far][0], low, high):.6g}",
        )


def _out_of_season(drivers: Drivers, column: int) -> Found:
    """A promotion that has only ever run at Christmas gets the credit for Christmas."""
    values, size = drivers.table[:, column], drivers.size
    if drivers.is_category(column) or size < drivers.calendar.periods_a_year:
        return
    on = np.abs(values) > 0
    if not (on[size:].any() and 0 < on[:size].mean() < SHORT_SEASON):
        return
    days = drivers.dates.days_of_year
    seen = np.unique(days[:size][on[:size]])
    gaps = np.diff(seen, append=seen[0] + 365)
    # The season is what the longest gap leaves.
    first, length = seen[(gaps.argmax() + 1) % len(seen)], 365 - gaps.max()
    outside = on & ((days - first + NEAR_DAYS) % 365 > length + 2 * NEAR_DAYS)
    recurs = np.ptp(drivers.dates.days[:size][on[:size]]) > 365 / 2
    if recurs and length < SHORT_SEASON * 365 and outside.any():
        where = f"is set on {_first(drivers, outside)}, but until now only at one other time of year"
        yield "collinear", f"{where}, so its effect may be that season's"


def _collinear(drivers: Drivers) -> Iterator[tuple[str, str, str]]:
    numbers = [column for column in range(len(drivers.columns)) if not drivers.is_category(column)]
    if len(numbers) < 2:
        return
    table = drivers.table[: drivers.size].T[numbers]
    table = table.compress(np.isfinite(table).all(axis=0), axis=1)
    if table.shape[1] < FEWEST_COMPARED:
        return
    # From the first value, so that a constant is exactly zero and is like no other.
    table = table - table[:, :1]
    table -= table.mean(axis=1, keepdims=True)
    products = table @ table.T
    sizes = np.sqrt(products.diagonal())
    alike = np.triu(np.abs(products) > COLLINEAR * sizes * sizes[:, None], 1)
    for one, other in np.argwhere(alike).tolist():
        first, second = drivers.columns[numbers[one]].name, drivers.columns[numbers[other]].name
        message = f"{second!r} has always moved with {first!r}, so the two share one effect"
        yield second, "regressor_collinear", message


def _first(drivers: Drivers, marked: Bools) -> str:
    return drivers.calendar.label(drivers.start + int(marked.argmax()))
