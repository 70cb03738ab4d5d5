"""What is doubted, and what is left alone, at every frequency."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from forecomb_db.core.calendar import Calendar
from forecomb_db.engine.clean import reasons as why
from forecomb_db.engine.clean.cleaner import cleaner_for

HORIZON = 14


class Shape(NamedTuple):
    frequency: str
    count: int
    short: int
    lasting: int
    long: int


SHAPES = [
    Shape("yearly", 15, 1, 3, 3),
    Shape("quarterly", 24, 1, 3, 4),
    Shape("monthly", 20, 2, 4, 6),
    Shape("monthly", 60, 2, 4, 6),
    Shape("weekly", 30, 3, 6, 10),
    Shape("weekly", 160, 3, 6, 10),
    Shape("daily", 70, 5, 12, 28),
    Shape("daily", 900, 5, 12, 28),
    Shape("business_daily", 300, 5, 12, 28),
    Shape("hourly", 24 * 35, 10, 72, 24 * 8),
    Shape("15min", 96 * 30, 20, 96 * 3, 96 * 8),
]
every_shape = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: f"{shape.frequency}-{shape.count}")


def expected(frequency, count):
    calendar, t = Calendar(frequency), np.arange(count)
    means = 1000 * (1 + 0.15 * np.sin(2 * np.pi * t / calendar.periods_a_year))
    for season in calendar.seasons if calendar.periods_a_year > 53 else ():
        means = means * (1 + 0.4 * np.sin(2 * np.pi * t / season))
    return means


def noisy(means, seed=0, noise=0.04):
    return (means * np.random.default_rng(seed).lognormal(0, noise, len(means))).round()


def cleaner(frequency, y, horizon=HORIZON):
    calendar = Calendar(frequency)
    return cleaner_for(calendar, calendar.seasons, horizon, 0, y)


def cleaned(frequency, y, horizon=HORIZON):
    return cleaner(frequency, y, horizon).at(len(y))


def reasons_of(found):
    return set() if found.reasons is None else set(found.reasons.tolist()) - {why.KEPT}


def is_open(found):
    return found.zero_ahead is None or not found.zero_ahead.any()


def scaled(values, span, factor):
    values = values.copy()
    values[span] *= factor
    return values


@every_shape
def test_an_ordinary_series_is_shown_as_it_is(shape):
    y = noisy(expected(*shape[:2]))
    assert_array_equal(cleaned(shape.frequency, y).history, y)


@every_shape
@pytest.mark.parametrize("factor", [100, 0.01, 0, -1])
def test_one_wrong_value_is_replaced_wherever_it_is(shape, factor):
    means = expected(*shape[:2])
    for place in (1, shape.count // 2, -2, -1):
        found = cleaned(shape.frequency, scaled(noisy(means), place, factor))
        assert np.flatnonzero(found.reasons).tolist() == [place % shape.count]
        assert found.used[place] == pytest.approx(means[place], rel=0.3)
        assert is_open(found)


@every_shape
@pytest.mark.parametrize("factor", [0, 0.25, 4])
def test_a_short_shock_is_replaced_at_the_origin_and_after_it_has_ended(shape, factor):
    means = expected(*shape[:2])
    for span in (np.s_[-shape.short :], np.s_[-shape.lasting - 1 : -1]):
        found = cleaned(shape.frequency, scaled(noisy(means), span, factor))
        assert_allclose(found.used[-2 * shape.lasting :], means[-2 * shape.lasting :], rtol=0.35)
        assert is_open(found)


@every_shape
@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_the_past_is_brought_to_a_new_level(shape, factor):
    means = expected(*shape[:2])
    y = scaled(noisy(means), np.s_[-shape.lasting :], factor)
    found = cleaned(shape.frequency, y)
    assert_array_equal(found.used[-shape.lasting :], y[-shape.lasting :])
    assert np.median(found.used / means) == pytest.approx(factor, rel=0.25)
    assert reasons_of(found) == {why.BEFORE_SHIFT}


@every_shape
def test_an_ended_product_stays_ended_until_it_comes_back(shape):
    means = expected(*shape[:2])
    ended = scaled(noisy(means), np.s_[-shape.long :], 0)
    assert cleaned(shape.frequency, ended).zero_ahead.all()
    assert cleaned(shape.frequency, np.append(ended, [3, 0])).zero_ahead.all()
    back = cleaned(shape.frequency, scaled(noisy(means), np.s_[-shape.long - 1 : -1], 0))
    assert is_open(back)
    assert_allclose(back.used[-shape.long :], means[-shape.long :], rtol=0.35)


@every_shape
def test_zeros_before_a_launch_are_cut(shape):
    y = noisy(expected(*shape[:2]))
    assert_array_equal(cleaned(shape.frequency, np.append(np.zeros(shape.long), y)).history, y)


@pytest.mark.parametrize(
    ("frequency", "width"),
    [("quarterly", 1), ("monthly", 1), ("monthly", 3), ("weekly", 4), ("daily", 1), ("daily", 20)],
)
@pytest.mark.parametrize("factor", [4, 30])
def test_a_peak_in_both_of_two_years_is_a_season(frequency, width, factor):
    year = round(Calendar(frequency).periods_a_year)
    t = np.arange(2 * year)
    for end in (year // 2, year):
        peak = (end - 1 - t) % year < width
        assert not reasons_of(cleaned(frequency, noisy(np.where(peak, 100.0 * factor, 100))))


def christmases(frequency, years, end):
    """The means of a product that sells 180 times as much in December, up to the month `end`."""
    year = Calendar(frequency).periods_a_year
    months = (end + 12 * (np.arange(-round(years * year), 0) + 0.5) / year).astype(int) % 12
    return np.array([50, 50, 50, 50, 50, 50, 50, 50, 100, 400, 3000, 9000.0])[months]


@pytest.mark.parametrize(("frequency", "years"), [("monthly", 2), ("monthly", 3), ("weekly", 3)])
@pytest.mark.parametrize("factor", [100, 0])
def test_a_wrong_value_is_found_anywhere_in_a_strong_season(frequency, years, factor):
    means = christmases(frequency, years, 120)
    assert not reasons_of(cleaned(frequency, noisy(means)))
    for place in range(-len(means) // years, 0):
        found = cleaned(frequency, scaled(noisy(means), place, factor))
        # A step of the season may fall a week earlier or later than in other years.
        near = means.take(place + np.arange(-1, 2) * (frequency == "weekly"), mode="wrap")
        assert np.abs(found.used[place] / near - 1).min() < 0.3, place


@pytest.mark.parametrize("end", range(120, 132))
@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_a_change_of_level_is_not_taken_for_part_of_a_strong_season(end, factor):
    means = christmases("monthly", 3, end)
    found = cleaned("monthly", scaled(noisy(means), np.s_[-5:], factor))
    assert_allclose(found.used, factor * means, rtol=0.25)


@pytest.mark.parametrize("slump", [8, 10, 14])
def test_a_recovery_from_a_slow_slump_does_not_scale_the_past(slump):
    y = noisy(
        np.concatenate([np.full(40, 1000), np.geomspace(1000, 150, slump), np.full(8, 1000)]), noise=0.1
    )
    assert cleaned("monthly", y).used.max() < 1500


def test_a_peak_that_moves_like_easter_is_kept():
    peaks = np.isin(np.arange(60), [2, 15, 27, 38, 51])
    assert not reasons_of(cleaned("monthly", noisy(np.where(peaks, 300.0, 100))))


def test_the_periods_in_which_stock_ran_out_and_came_back_are_doubted():
    means = np.full(40, 1000.0)
    found = cleaned("monthly", scaled(noisy(means), np.s_[33:37], [0.6, 0, 0, 0.6]))
    assert np.flatnonzero(found.reasons).tolist() == [33, 34, 35, 36]
    assert_allclose(found.used, means, rtol=0.15)


def test_zeros_in_a_quiet_season_do_not_end_a_product():
    y = np.append(np.tile([2, 1, 3, 2, 1, 2, 2, 1, 4, 16, 120, 360.0], 3), np.zeros(6))
    assert not cleaned("monthly", y, 6).zero_ahead.any()
    assert cleaned("monthly", np.append(y, np.zeros(6))).zero_ahead.all()


def test_peaks_at_month_ends_and_frequent_promotions_are_kept():
    days = np.arange(200).astype("datetime64[D]")
    month_end = (days + 1).astype("datetime64[M]") != days.astype("datetime64[M]")
    assert not reasons_of(cleaned("daily", noisy(np.where(month_end, 500.0, 100))))
    promoted = np.isin(np.arange(60), [4, 13, 19, 30, 41, 47, 59])
    y = noisy(np.where(promoted, 300.0, 100))
    assert not reasons_of(cleaned("weekly", y))
    assert np.flatnonzero(cleaned("weekly", scaled(y, 25, 100)).reasons).tolist() == [25]


def test_two_typing_errors_do_not_vouch_for_each_other():
    y = scaled(noisy(expected("monthly", 60)), [34, 45, 58], 100)
    assert np.flatnonzero(cleaned("monthly", y).reasons).tolist() == [34, 45, 58]


@pytest.mark.parametrize("first_month", range(12))
def test_an_off_season_is_kept_and_forecast(first_month):
    sold = (first_month + np.arange(48)) % 12 < 5
    y = noisy(np.where(sold, 400.0, 0))
    assert_array_equal(cleaned("monthly", y[:24]).history, y[:24])
    found = cleaned("monthly", y[:36], 12)
    assert_array_equal(found.history, y[:36])
    assert_array_equal(found.zero_ahead, ~sold[36:])


def test_a_seasonal_product_can_run_out_and_can_end():
    y = noisy(np.where(np.arange(41) % 12 < 6, 400.0, 0))
    assert cleaned("monthly", scaled(y, -1, 0)).used[-1] == pytest.approx(400, rel=0.15)
    assert cleaned("monthly", scaled(y, np.s_[36:], 0)).zero_ahead.all()


def test_a_date_without_sales_every_year_is_closed():
    days = np.arange("1970-01-01", "1973-01-01", dtype="datetime64[D]")
    christmas = np.char.endswith(days.astype(str), "12-25")
    found = cleaned("daily", noisy(np.where(christmas, 0, 100.0))[:-HORIZON])
    assert_array_equal(found.zero_ahead, christmas[-HORIZON:])
    assert reasons_of(found) == {why.CLOSED}


@pytest.mark.parametrize(("frequency", "count"), [("monthly", 48), ("weekly", 150), ("daily", 500)])
def test_zeros_and_spikes_are_normal_in_a_slow_seller(frequency, count):
    random, touched = np.random.default_rng(3), 0
    for _ in range(50):
        y = random.poisson(0.4, count) * random.choice([1.0, 1, 2, 5], count)
        found = cleaned(frequency, y)
        touched += bool(reasons_of(found) - {why.BEFORE_LAUNCH}) or not is_open(found)
        assert cleaned(frequency, np.append(y, 1000)).used[-1] < 50
    assert touched <= 3


def test_a_series_with_negative_values_is_judged_by_differences():
    y = 10 * np.sin(np.arange(60) * np.pi / 6) + np.random.default_rng(4).normal(0, 1, 60)
    assert not reasons_of(cleaned("monthly", scaled(y, 54, 0)))
    assert cleaned("monthly", scaled(y, 57, 100)).used[57] == pytest.approx(-10, abs=3)
    assert cleaned("monthly", np.append(y, np.zeros(6))).zero_ahead.all()


def eventful(frequency, count, random):
    y = noisy(
        expected(frequency, count) * random.choice([0.002, 1]),
        random.integers(99),
        random.choice([0.03, 0.4]),
    )
    if frequency in ("monthly", "weekly") and random.random() < 0.5:
        y *= np.maximum(
            christmases(frequency, 9, random.integers(120, 132))[:count] - random.choice([0, 50]), 0
        )
    if frequency in ("daily", "hourly") and random.random() < 0.5:
        y[random.integers(7) :: 7 if frequency == "daily" else 24] = random.choice([0, np.nan])
    for factor in random.choice([0, 0, 100, 0.3, 3, -1, np.nan], 5):
        start = random.integers(count)
        y[start : start + random.choice([1, 2, count // 8, count // 2])] *= factor
    return y


@pytest.mark.parametrize(
    ("frequency", "count"),
    [("yearly", 20), ("monthly", 60), ("weekly", 170), ("daily", 800), ("hourly", 700)],
)
def test_no_later_value_changes_what_was_shown_or_doubted_at_an_origin(frequency, count):
    random = np.random.default_rng(5)
    for _ in range(40):
        y = eventful(frequency, count, random)
        whole = cleaner(frequency, y)
        doubted = whole.doubted_at_once(8)
        for known in random.integers(1, count + 1, 8).tolist():
            part = cleaner(frequency, y[:known].copy())
            assert_array_equal(part.doubted_at_once(8), doubted[:known])
            assert_array_equal(part.new_levels(), whole.new_levels()[:known])
            if known > whole.observed.launch:
                live, replayed = part.at(known), whole.at(known)
                assert np.isfinite(live.history).all()
                assert_array_equal(live.history, replayed.history)
                assert reasons_of(live) == reasons_of(replayed)
                assert (is_open(live) and is_open(replayed)) or (live.zero_ahead == replayed.zero_ahead).all()
