"""From a series of size 1 to a fitted seasonal ARIMA model and its forecasts."""

from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.arima.differencing import NEGLIGIBLE, moments
from forecomb_db.numerics.arima.filter import predict
from forecomb_db.numerics.arima.polynomials import CONSTANT
from forecomb_db.numerics.arima.search import fit

HIGHEST_ORDER, HIGHEST_SEASONAL_ORDER = 5, 2
SMALLEST_ROOT = 1.01
LONGEST_EXACT_SEARCH = 150
LONGEST_SEARCH, CYCLES_SEARCHED = 1000, 10
"""Orders are chosen on the latest so many values or seasons, whichever is more; parameters on all."""


@dataclass(slots=True)
class Differenced:
    """A series and what is left after `d` plain and `seasonal_d` seasonal differences."""

    y: Floats
    w: Floats
    lags: Ints
    season: int

    @classmethod
    def of(cls, y: Floats, d: int, seasonal_d: int = 0, season: int = 1) -> "Differenced":
        w, lags = y, [season] * seasonal_d + [1] * d
        for lag in lags:
            w = w[lag:] - w[:-lag]
        return cls(y, w, np.array(lags, np.int64), season)


@dataclass(slots=True)
class Arma:
    """A model of the differenced series."""

    orders: Ints
    """p, q, P, Q, and 1 if there is a constant."""
    x: Floats
    """The reflection coefficients of the four factors, then the mean of the differenced series."""

    def scaled(self, factor: float) -> "Arma":
        """The same model for the series times `factor`."""
        x = self.x.copy()
        if self.orders[CONSTANT]:
            x[-1] *= factor
        return Arma(self.orders, x)

    def forecast(self, series: Differenced, horizon: int) -> tuple[Floats, Floats]:
        """Means and variances. The innovations' variance is corrected for the parameters estimated."""
        means, variances, squares = predict(
            series.y, series.w, series.lags, self.orders, series.season, self.x, horizon
        )
        return means, variances * (squares / max(len(series.w) - len(self.x), 1))


def order_limits(n: int, season: int, differences: int) -> Ints:
    """The lowest and the highest orders to search for a series of length `n`."""
    seasonal = min(HIGHEST_SEASONAL_ORDER, n // (3 * season)) if season > 1 else 0
    plain = min(HIGHEST_ORDER, n // 3, season - 1 if seasonal else HIGHEST_ORDER)
    return np.array([[0, 0, 0, 0, 0], [plain, plain, seasonal, seasonal, differences < 2]], np.int64)


def select(
    series: Differenced,
    limits: Ints,
    smallest_root: float,
    regressors: int = 0,
    longest: int = LONGEST_SEARCH,
) -> Arma | None:
    """The model that a stepwise search finds, or None if the series is too short for any."""
    mean, deviation = moments(series.w)
    if deviation < NEGLIGIBLE:
        return Arma(np.array([0, 0, 0, 0, 1], np.int64), np.array([mean]))
    season = series.season
    w = series.w[-max(longest, CYCLES_SEARCHED * season) :] / deviation
    # The conditional likelihood is cheaper, but ignores as many values as the autoregression has lags.
    exact = len(w) <= max(LONGEST_EXACT_SEARCH, 4 * season)
    orders, x, score = fit(w, season, limits[0], np.empty(0), limits, regressors, smallest_root, exact)
    if score == np.inf:
        return None
    found = Arma(orders, x).scaled(deviation)
    return reestimate(series, found) or found


def improve(w: Floats, arma: Arma, season: int) -> float:
    """Move `arma.x` to the exact likelihood's maximum, and return the deviance."""
    return fit(w, season, arma.orders, arma.x, np.empty((0, 0), np.int64), 0, 1.0, True)[2]


def reestimate(series: Differenced, start: Arma) -> Arma | None:
    """The exact likelihood's maximum near `start`, or None if the likelihood is degenerate."""
    deviation = moments(series.w)[1]
    if deviation < NEGLIGIBLE:
        return None
    arma = start.scaled(1 / deviation)
    deviance = improve(series.w / deviation, arma, series.season)
    return arma.scaled(deviation) if deviance < np.inf else None
