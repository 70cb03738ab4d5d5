"""The estimators beside references, and on noise."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db.core.calendar import FIRST_MONDAY, Calendar
from forecomb_db.engine.seasons.adjusted import History
from forecomb_db.engine.seasons.effects import Estimator, without_effects
from forecomb_db.numerics.effects.dates import Dates
from forecomb_db.numerics.effects.factors import packed, unpacked
from forecomb_db.numerics.effects.level import Level

SIZES = {"quarterly": 8, "monthly": 24, "weekly": 104, "daily": 728}


def estimator(frequency):
    calendar = Calendar(frequency, FIRST_MONDAY if frequency == "weekly" else 0)
    return Estimator(calendar, calendar.seasons, 6)


def test_the_level_is_taken_out_as_by_dense_least_squares():
    random = np.random.default_rng(0)
    columns, weights, stiffness = (
        random.normal(size=(30, 3)),
        random.uniform(0.2, 1, 30),
        random.uniform(1, 9, 29),
    )
    walk = np.tril(np.ones((30, 29)), -1)
    covariance = np.diag(1 / weights) + walk / stiffness @ walk.T
    fixed, inverse = np.column_stack([np.ones(30), np.linspace(-1, 1, 30)]), np.linalg.inv(covariance)
    gram = fixed.T @ inverse @ fixed
    projection = inverse - inverse @ fixed @ np.linalg.solve(gram, fixed.T @ inverse)
    level = Level(columns, weights, stiffness)
    np.testing.assert_allclose(level.products, columns.T @ projection @ columns)
    determinant = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(gram)[1] + np.log(weights).sum()
    assert level.log_determinant == pytest.approx(determinant)


@pytest.mark.parametrize(
    "rule", ["MS", "ME", "BMS", "BME", "WOM-3THU", pd.offsets.LastWeekOfMonth(weekday=4)]
)
def test_monthly_rules_include_those_of_pandas(rule):
    times = pd.date_range("1967-02-11", "1973-03-20")
    rules = Dates(times.to_numpy("datetime64[D]").astype(np.int64)).monthly
    assert (rules == times.isin(pd.date_range(times[0], times[-1], freq=rule))).all(axis=1).any()


NOISES = {
    "white": lambda random, size: 100 + random.normal(0, 10, size),
    "walk": lambda random, size: 100 * np.exp(random.normal(0.002, 0.02, size).cumsum()),
    "counts": lambda random, size: random.poisson(1.0, size).astype(float),
    "wild": lambda random, size: 100 + 5 * random.standard_t(2, size),
}


@pytest.mark.parametrize("frequency", SIZES)
@pytest.mark.parametrize("noise", NOISES)
def test_noise_is_seldom_given_a_pattern(frequency, noise):
    random, size, found = np.random.default_rng(1), SIZES[frequency], 0
    for _ in range(30):
        y = NOISES[noise](random, size)
        effects = estimator(frequency).estimate(History(700 + size, y, y), size)
        # A false date moves a day or two in the year.
        found += effects is not None and np.abs(effects.taken_out(y, y == y) - y).mean() > 0.02 * y.std()
    assert found <= 3


@pytest.mark.parametrize("frequency", SIZES)
@pytest.mark.parametrize("lowest", [-1, 0, 0.3])
def test_an_origin_is_adjusted_alike_alone_and_with_later_ones(frequency, lowest):
    random, size = np.random.default_rng(2), SIZES[frequency]
    wave = np.maximum(np.cos(4 * np.pi * np.arange(size * 3 // 2) / size), lowest)
    y = 100 * wave * random.normal(1, 0.03, len(wave))
    actuals = np.where(random.random(len(y)) < 0.05 * (size > 24), np.nan, y)
    counts = np.unique(np.linspace(size, len(y) - 1, 7).astype(int))[::-1]
    histories = [History(700 + count, y[:count], actuals[:count]) for count in counts]
    together, _ = without_effects(estimator(frequency), histories, None)
    for history, shared in zip(histories, together, strict=True):
        (alone,), fit = without_effects(estimator(frequency), [history], None)
        stored = fit._replace(effects=unpacked(packed(fit.effects)))
        (again,), _ = without_effects(estimator(frequency), [history], stored)
        for other in (alone, again):
            np.testing.assert_array_equal(other.y, shared.y)
            np.testing.assert_array_equal(other.restore(y[:6], y[:6]), shared.restore(y[:6], y[:6]))


ODD = {
    "constant": lambda t: 0 * t + 7.0,
    "zeros": lambda t: 0.0 * t,
    "line": lambda t: 1.0 * t,
    "one sale": lambda t: 1.0 * (t == 5),
    "negative": lambda t: -100 - 50 * np.sin(4 * np.pi * t / len(t)),
    "exact": lambda t: 100.0 + 50 * (t % (len(t) // 2) == 3),
    "huge": lambda t: 1e150 * (2 + np.sin(4 * np.pi * t / len(t))),
    "overflowing": lambda t: 5e307 * (2 + np.sin(4 * np.pi * t / len(t))),
    "tiny": lambda t: 1e-150 * (2 + np.sin(4 * np.pi * t / len(t))),
    "mostly gaps": lambda t: np.where((t < 2) | (t > len(t) - 3), 1.0 + t, np.nan),
    "half a gap": lambda t: np.where(abs(t / len(t) - 0.5) < 0.25, np.nan, 2 + np.sin(t)),
}


@pytest.mark.parametrize("frequency", SIZES)
@pytest.mark.parametrize("shape", ODD)
@np.errstate(all="ignore")
def test_odd_series_get_finite_effects_or_none(frequency, shape):
    actuals = ODD[shape](np.arange(SIZES[frequency]))
    y = pd.Series(actuals).interpolate().to_numpy()
    (adjusted,), _ = without_effects(estimator(frequency), [History(900, y, actuals)], None)
    shown = y if adjusted is None else adjusted.y
    forecast = shown[-6:] if adjusted is None else adjusted.restore(shown[-6:], np.ones(6))[0]
    assert np.abs([*shown, *forecast]).max() / 3 <= np.abs(y).max()


def test_a_slow_sellers_zeros_are_no_off_season():
    random, days = np.random.default_rng(8), (900 + np.arange(728)).astype("datetime64[D]")
    first = days.astype("datetime64[M]") == days
    for _ in range(20):
        y = random.poisson(np.where(first, 1.5, 0.15)).astype(float)
        (adjusted,), _ = without_effects(estimator("daily"), [History(900 + 727, y, y)], None)
        assert adjusted is None or adjusted.y.max() <= 3 * y.max()
