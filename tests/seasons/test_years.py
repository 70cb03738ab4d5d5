"""The published forecast follows a yearly pattern that it has seen twice."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db.core.calendar import Calendar
from forecomb_db.engine.seasons.effects import Estimator
from tests.seasons.support import noisy, published, share_missed

TOYS = np.array([5, 5, 5, 5, 5, 5, 5, 5, 10, 40, 300, 900.0])
ICES = np.array([0, 0, 0, 0, 120, 400, 700, 600, 150, 0, 0, 0.0])


@pytest.mark.parametrize("year", [TOYS, ICES], ids=["peak", "zeros off season"])
@pytest.mark.parametrize(("months", "turned"), [(24, 0), (24, 1), (24, 5), (27, 8), (31, 3), (35, 10)])
def test_two_years_of_months_are_a_season(year, months, turned):
    times = pd.date_range("2022-01-01", periods=months + 12, freq="MS")
    means = np.resize(np.roll(year, turned), len(times))
    found = published(times, noisy(means)[:months].round(), "MS", backfill=36)
    assert share_missed(found, means) < 0.12
    assert found[means[months:] <= 5].max() < 8


@pytest.mark.parametrize("quarters", [8, 9, 11])
@pytest.mark.parametrize("year", [[100, 110, 90, 400.0], [0, 500, 200, 0.0]])
def test_two_years_of_quarters_are_a_season(year, quarters):
    times = pd.date_range("2022-01-01", periods=quarters + 4, freq="QS")
    means = np.resize(year, len(times))
    assert share_missed(published(times, noisy(means, 0.03)[:quarters], "QS"), means) < 0.1


@pytest.mark.parametrize(("year", "months"), [(TOYS, 24), (TOYS, 29), (ICES, 24), (ICES, 30), (ICES, 48)])
def test_a_growing_peak_is_not_forecast_below_last_years(year, months):
    times = pd.date_range("2022-01-01", periods=months + 12, freq="MS")
    means = np.resize(year, len(times)) * 1.4 ** (np.arange(len(times)) / 12)
    found = published(times, noisy(means, 0.03)[:months], "MS")
    assert 0.95 * means[months - 12 : months].max() < found.max() < 1.15 * means.max()


def christmas(times):
    """The weeks that start 4 to 31 days before Christmas."""
    left = np.array([(pd.Timestamp(time.year, 12, 25) - time).days for time in times])
    return np.where((left > 3) & (left <= 31), 550 - 12.0 * left, 100)


@pytest.mark.parametrize(("weeks", "horizon"), [(104, 13), (111, 1), (160, 13)])
def test_the_weights_of_quiet_weeks_do_not_hide_christmas(weeks, horizon):
    times = pd.date_range(
        end="2025-12-15" if horizon == 1 else "2026-01-26", periods=weeks + horizon, freq="W-MON"
    )
    means = christmas(times)
    found = published(times, noisy(means)[:weeks], "W-MON", backfill=24 + horizon)
    assert found["2025-12-15"] == pytest.approx(430, rel=0.15)
    assert share_missed(found, means) < 0.15


def test_fortnights_have_a_year_too():
    times = pd.date_range("2022-01-03", periods=53 + 26, freq="2W-MON")
    means = 100 + 300 * np.exp(-(((times.dayofyear - 190) / 25) ** 2))
    assert share_missed(published(times, noisy(means)[:53], "2W-MON"), means) < 0.1


def test_a_season_that_starts_early_is_not_multiplied_by_its_peak():
    times = pd.date_range("2022-01-01", periods=28 + 6, freq="MS")
    y = noisy(np.resize(ICES, 28))
    y[-1] = 100
    assert published(times, y, "MS").max() == pytest.approx(700, rel=0.25)


def test_stray_sales_in_the_off_season_do_not_raise_the_peak():
    times = pd.date_range("2022-01-01", periods=36, freq="MS")
    y = [0, 0, 0, 0, 20, 280, 1020, 180, 0, 0, 0, 0, 20, 0, 0, 20, 60, 280, 820, 280, 20, 20, 20, 20]
    assert published(times, y, "MS").max() == pytest.approx(920, rel=0.2)


def test_one_strong_quarter_is_not_outvoted_by_three_flat_ones():
    times = pd.date_range("2022-01-01", periods=12, freq="QS")
    found = published(times, [177, 109, 106, 98, 208, 101, 97, 105], "QS")
    np.testing.assert_allclose(found, [192, 103, 103, 103], rtol=0.1)


def test_what_happened_once_is_not_part_of_the_season():
    times = pd.date_range("2022-01-03", periods=104 + 52, freq="W-MON")
    means = 100 + 40 * np.sin(2 * np.pi * times.dayofyear.to_numpy() / 365)
    y = noisy(means)[:104]
    y[72] *= 3
    assert published(times, y, "W-MON").iloc[20] == pytest.approx(means[124], rel=0.15)


def test_a_season_around_zero_is_added():
    times = pd.date_range("2022-01-01", periods=36, freq="MS")
    means = 2 - 12 * np.cos(np.pi * np.arange(36) / 6)
    y = means[:24] + np.random.default_rng(0).normal(0, 0.5, 24)
    np.testing.assert_allclose(published(times, y, "MS"), means[24:], atol=1.5)


def test_named_models_see_the_series_as_it_is_unless_the_job_asks():
    times, y = pd.date_range("2022-01-01", periods=36, freq="MS"), noisy(np.resize(TOYS, 24))
    assert (published(times, y, "MS", models=["naive"]) == y[-1]).all()
    assert share_missed(published(times, y, "MS", models=["naive"], calendar_effects=True), TOYS) < 0.1


def test_a_job_without_a_season_gets_none():
    y = np.resize(TOYS, 24)
    assert [Estimator(Calendar("monthly"), seasons, 1).checkpoint(y) for seasons in ((), (3,), (12,))] == [
        0,
        0,
        24,
    ]


def test_a_peak_that_fell_a_week_apart_in_two_years_is_not_lost():
    means = np.where(np.isin(np.arange(117), [5, 58, 110]), 500, 100)
    found = published(pd.date_range("2023-11-06", periods=117, freq="W-MON"), noisy(means[:104]), "W-MON")
    assert found.max() == pytest.approx(500, rel=0.15)
    assert found.sum() == pytest.approx(means[104:].sum(), rel=0.1)
