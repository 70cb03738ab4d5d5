"""Lag polynomials 1 + c₁B + c₂B² + …, stored as (degree + 1) × LANES arrays: one polynomial a lane.

Each factor of a model is parametrised by its reflection coefficients (minus its partial
autocorrelations). Its roots lie outside the unit circle exactly when these lie within (−1, 1), so
stationarity and invertibility are box constraints, and a factor grows or shrinks by its last parameter.
"""

from typing import Any

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.jit import inlined, kernel
from forecomb_db.numerics.lanes import get, put, spread, total
from forecomb_db.numerics.least_squares import LANES

# A model's `orders` count its parameters of each kind, which follow one another in this sequence.
AR, MA, SEASONAL_AR, SEASONAL_MA, CONSTANT = range(5)


@inlined
def _reflect(polynomial: Floats, degree: int, reflection: Any, scale: Any) -> None:
    """One step of the Levinson recursion, in place."""
    for j in range(1, degree // 2 + 1):
        low, high = get(polynomial, j), get(polynomial, degree - j)
        put(polynomial, j, (low + reflection * high) * scale)
        put(polynomial, degree - j, (high + reflection * low) * scale)


@kernel
def factor(parameters: Floats, orders: Ints, kind: int) -> Floats:
    """The polynomial of one kind of parameter, in powers of its own lag."""
    first = 0
    for earlier in range(kind):
        first += orders[earlier]
    polynomial = np.empty((orders[kind] + 1, LANES))
    put(polynomial, 0, spread(1.0))
    for degree in range(1, len(polynomial)):
        reflection = get(parameters, first + degree - 1)
        put(polynomial, degree, reflection)
        _reflect(polynomial, degree, reflection, spread(1.0))
    return polynomial


@kernel
def expanded(parameters: Floats, orders: Ints, season: int) -> tuple[Floats, Floats]:
    """The autoregressive and moving-average polynomials, with their seasonal factors multiplied in."""
    ar = ma = parameters
    for kind in range(AR, MA + 1):
        plain, seasonal = factor(parameters, orders, kind), factor(parameters, orders, kind + SEASONAL_AR)
        product = np.empty((len(plain) + season * (len(seasonal) - 1), LANES))
        for lag in range(len(product)):
            put(product, lag, spread(0.0))
        for j in range(len(seasonal)):
            for i in range(len(plain)):
                put(product, i + season * j, get(product, i + season * j) + get(plain, i) * get(seasonal, j))
        ar, ma = ma, product
    return ar, ma


@kernel
def lags_of(polynomial: Floats) -> Ints:
    """The positive lags whose coefficient is not zero, falling. A seasonal polynomial has few."""
    lags, count = np.empty(len(polynomial), np.int64), 0
    for lag in range(len(polynomial) - 1, 0, -1):
        if total(get(polynomial, lag) * get(polynomial, lag)) != 0.0:
            lags[count] = lag
            count += 1
    return lags[:count]


@inlined
def continued(values: Floats, at: int, polynomial: Floats, lags: Ints) -> Any:
    """The value at row `at` that the polynomial's recursion gives from the rows before it."""
    value = spread(0.0)
    for i in range(len(lags)):
        value = value - get(polynomial, lags[i]) * get(values, at - lags[i])
    return value


@kernel
def _to_reflections(polynomial: Floats) -> None:
    """Replace the coefficients by the reflection coefficients."""
    for degree in range(len(polynomial) - 1, 1, -1):
        last = get(polynomial, degree)
        _reflect(polynomial, degree, spread(0.0) - last, spread(1.0) / (spread(1.0) - last * last))


@kernel
def roots_beyond(polynomial: Floats, radius: float) -> bool:
    """Whether every root of lane 0 is larger than `radius` (the Schur–Cohn test). Overwrites its input."""
    power = 1.0
    for lag in range(1, len(polynomial)):
        power *= radius
        put(polynomial, lag, get(polynomial, lag) * spread(power))
    _to_reflections(polynomial)
    beyond = True
    for lag in range(1, len(polynomial)):
        beyond &= abs(polynomial[lag, 0]) < 1.0
    return beyond


@kernel
def autocovariances(ar: Floats, ma: Floats, ar_lags: Ints, last: int) -> Floats:
    """Those of the ARMA process with innovations of variance 1, at lags 0 to `last` ≥ the AR degree."""
    # First of the autoregression alone: down the Levinson recursion and up again.
    pure, partial = np.empty((last + len(ma), LANES)), np.empty((len(ar), LANES))
    for lag in range(len(ar)):
        put(partial, lag, get(ar, lag))
    _to_reflections(partial)
    unexplained = spread(1.0)
    for lag in range(1, len(ar)):
        unexplained = unexplained * (spread(1.0) - get(partial, lag) * get(partial, lag))
    put(pure, 0, spread(1.0) / unexplained)
    for lag in range(1, len(ar)):
        _reflect(partial, lag, get(partial, lag), spread(1.0))
        value = spread(0.0)
        for j in range(lag, 0, -1):
            value = value - get(partial, j) * get(pure, lag - j)
        put(pure, lag, value)
    for lag in range(len(ar), len(pure)):
        put(pure, lag, continued(pure, lag, ar, ar_lags))

    # Then convolved with the moving average's own autocovariances.
    result = np.empty((last + 1, LANES))
    for lag in range(last + 1):
        put(result, lag, spread(0.0))
    for shift in range(len(ma)):
        weight = spread(0.0)
        for j in range(len(ma) - shift):
            weight = weight + get(ma, j) * get(ma, j + shift)
        if shift == 0:
            weight = weight * spread(0.5)
        if total(weight * weight) != 0.0:
            for lag in range(last + 1):
                both_sides = get(pure, lag + shift) + get(pure, abs(lag - shift))
                put(result, lag, get(result, lag) + weight * both_sides)
    return result


@kernel
def in_every_lane(x: Floats) -> Floats:
    lanes = np.empty((len(x), LANES))
    for i in range(len(x)):
        put(lanes, i, spread(x[i]))
    return lanes
