"""Fit, rank and average a set of ETS forms, each step in one call from Python.

A state is the unit and the best mean square, then each contender's number and parameters. `table` is
`forms.table_of` the family.
"""

import math

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.models.ets.forms import (
    ESTIMATED,
    FREE,
    FREE_COUNT,
    FREE_STATES,
    LEVEL,
    MULTIPLICATIVE_ERROR,
    MULTIPLICATIVE_SEASON,
    PERIOD,
    SEASONS,
    SHORTEST,
    UNDAMPED,
)
from forecomb_db.models.ets.kernels import advance, optimise, project
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.mixture import akaike_mixture
from forecomb_db.numerics.units import in_units

PRECISION = 0.02
"""Among several forms, a fit stops once a step promises less than this much AICc."""
PRECISION_ALONE = 1e-6
CONTENDER_GAP = 8.0
"""Forms further than this behind the best AICc (a weight under 2%) wait for the next search."""
NOISIEST_UNDAMPED = 0.2
"""Where one-step noise exceeds this share of the level, an undamped trend mostly extrapolates chance."""
EXACT_FIT = 1e-20
"""Mean squares below this are rounding noise, and count as equal."""

# What `fit` estimates.
NOTHING, STATES, EVERYTHING = range(3)
# The columns of a fit: the form's number, its place in the state, its scores, then its parameters with the
# states at the origin. NOISE is σ², which is relative for multiplicative errors.
NUMBER, PLACE, MEAN_SQUARE, AICC, NOISE, FINAL = range(6)


@kernel
def fit(history: Floats, table: Ints, start: Floats, estimated: int) -> tuple[Floats, Floats]:
    """The new state and a row for each contender, best first. No row if one of the forms does not suit."""
    y = in_units(history, start[0])
    size, lowest, longest = len(y), np.inf, 1
    for t in range(size):
        lowest = y[t] if y[t] < lowest else lowest
    for number in range(len(table)):
        longest = table[number, PERIOD] if table[number, PERIOD] > longest else longest
    moved, fits = np.empty(len(start)), np.empty((len(table), FINAL + SEASONS + longest))
    for at in range(len(start)):
        moved[at] = start[at]
    tolerance = (PRECISION_ALONE if len(table) == 1 else PRECISION) / size
    count, place = 0, 2
    while place < len(start):
        known = 0 <= start[place] < len(table) and count < len(table)
        form, row = table[int(start[place]) if known else 0], fits[count if known else 0]
        whole = known and place + SEASONS + form[PERIOD] < len(start)
        if not whole or size < form[SHORTEST] or (form[MULTIPLICATIVE_ERROR] and not lowest > 0):
            count = 0
            break
        parameters = moved[place + 1 : place + 1 + SEASONS + form[PERIOD]]
        switches = (form[MULTIPLICATIVE_ERROR] > 0, form[MULTIPLICATIVE_SEASON] > 0)
        if estimated != NOTHING:
            end = FREE + form[FREE_COUNT]
            first = FREE if estimated == EVERYTHING else end - form[FREE_STATES]
            optimise(y, switches, parameters, form[first:end], tolerance)
        final, noise, squares = advance(y, switches, parameters)
        mean_square = squares / size
        for at in range(len(final)):
            row[FINAL + at] = final[at]
        counted = form[ESTIMATED] + 1
        row[NUMBER], row[PLACE], row[NOISE] = start[place], place, noise / (size - form[ESTIMATED])
        row[MEAN_SQUARE] = EXACT_FIT if mean_square < EXACT_FIT else mean_square
        spare = size - counted - 1
        row[AICC] = size * math.log(row[MEAN_SQUARE]) + 2 * counted * size / (spare if spare > 1 else 1)
        if math.isfinite(row[AICC]) and not (form[UNDAMPED] and _too_noisy(form, final, row[NOISE], lowest)):
            count += 1
        place += 1 + len(parameters)
    return _ranked(table, moved, fits, count)


@kernel
def _too_noisy(form: Ints, final: Floats, noise: float, lowest: float) -> bool:
    if form[MULTIPLICATIVE_ERROR]:
        return noise > NOISIEST_UNDAMPED * NOISIEST_UNDAMPED
    seasonal = 0.0
    for at in range(SEASONS, len(final)):
        seasonal += final[at]
    limit = NOISIEST_UNDAMPED * (final[LEVEL] + seasonal / form[PERIOD])
    # A share of the level means nothing for data that cross zero.
    return noise > limit * limit and lowest >= 0


@kernel
def _ranked(table: Ints, moved: Floats, fits: Floats, count: int) -> tuple[Floats, Floats]:
    """The state and the rows of the contenders among the first `count` fits, which are used up."""
    state, ranked = np.empty(len(moved)), np.empty((count, fits.shape[1]))
    kept, end = 0, 2
    while kept < count:
        best = 0
        for other in range(count):
            best = other if fits[other, AICC] < fits[best, AICC] else best
        if kept and fits[best, AICC] > ranked[0, AICC] + CONTENDER_GAP:
            break
        for at in range(fits.shape[1]):
            ranked[kept, at] = fits[best, at]
        fits[best, AICC] = np.inf
        ranked[kept, PLACE] = end
        for at in range(1 + SEASONS + table[int(fits[best, NUMBER]), PERIOD]):
            state[end] = moved[int(fits[best, PLACE]) + at]
            end += 1
        kept += 1
    state[0], state[1] = moved[0], ranked[0, MEAN_SQUARE] if kept else np.nan
    return state[:end], ranked[:kept]


@kernel
def mixture(table: Ints, fits: Floats, unit: float, horizon: int) -> tuple[Floats, Floats]:
    """The mean and variance of the fits' forecasts under Akaike weights."""
    scores, means, variances = (
        np.empty(len(fits)),
        np.empty((len(fits), horizon)),
        np.empty((len(fits), horizon)),
    )
    for at in range(len(fits)):
        row = fits[at]
        form, scores[at] = table[int(row[NUMBER])], row[AICC]
        switches = (form[MULTIPLICATIVE_ERROR] > 0, form[MULTIPLICATIVE_SEASON] > 0)
        mean, variance = project(
            switches, row[FINAL : FINAL + SEASONS + form[PERIOD]], row[NOISE], unit, horizon
        )
        for h in range(horizon):
            means[at, h], variances[at, h] = mean[h], variance[h]
    return akaike_mixture(scores, means, variances)
