"""The container gives each origin what was known then, checked against a plain list of vintages."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from forecomb_db.core.calendar import FIRST_MONDAY, Calendar
from forecomb_db.core.holidays import Holidays
from forecomb_db.core.regressors import VINTAGE, Kind, Regressors
from forecomb_db.core.spans import BEFORE_ALL, Spans

HORIZON = 3


def with_vintages(seed):
    rng, spans = np.random.default_rng(seed), Spans.between([0, 5, -4], [12, 14, 9])
    plain = Regressors.from_arrays(spans, HORIZON, {"a": np.zeros(spans.size), "b": np.zeros(spans.size)})
    known_from, earlier, listed = np.empty((spans.size, 2), np.int32), [], {}
    for row, column in np.ndindex(spans.size, 2):
        times = sorted(rng.choice([BEFORE_ALL, *range(-4, 12)], rng.integers(1, 4), replace=False))
        listed[row, column] = vintages = [(time, rng.normal()) for time in times]
        known_from[row, column], plain.values[row, column] = vintages[-1]
        earlier += [(row, column, *vintage) for vintage in vintages[:-1]]
    return replace(plain, known_from=known_from, earlier=np.array(earlier, VINTAGE)), listed


@pytest.mark.parametrize("seed", range(3))
def test_an_origin_sees_the_last_vintage_that_it_knew(seed):
    whole, listed = with_vintages(seed)
    order = np.array([2, 0])
    taken = whole.take(order)
    for place, series in enumerate(order):
        start = whole.spans.starts[series]
        for origin in range(start, whole.spans.lasts[series] - HORIZON + 1):
            periods = np.arange(start, origin + HORIZON + 1)
            expected = [
                [next((v for time, v in listed[row, c][::-1] if time <= origin), np.nan) for c in (0, 1)]
                for row in whole.spans.rows(series, periods)
            ]
            np.testing.assert_array_equal(whole.known(series, origin), expected)
            np.testing.assert_array_equal(taken.known(place, origin), expected)
            periods = np.append(periods, origin + HORIZON + 1)
            cases = taken.at(np.full(len(periods), place), periods, np.full(len(periods), origin))
            np.testing.assert_array_equal(cases, [*expected, [np.nan, np.nan]])


def test_a_label_has_one_code_whatever_else_there_is():
    spans = Spans.between([0], [2])
    one = Regressors.from_arrays(spans, 1, {"deal": np.array(["b", "", "a"]), "on": np.ones(3, bool)})
    other = Regressors.from_arrays(spans, 1, {"deal": np.array(["z", "a", "b"])})
    assert [column.kind for column in one.columns] == [Kind.CATEGORY, Kind.FLAG]
    assert one.values[0, 0] == other.values[2, 0] and np.isnan(one.values[1, 0])
    assert one.labels[one.values[2, 0]] == "a"


@pytest.mark.parametrize(
    ("calendar", "shift", "expected"),
    [
        (Calendar("monthly"), 0, {"2021-12-01": 2}),
        (Calendar("monthly"), 7, {"2022-01-01": 2}),
        (Calendar("weekly", FIRST_MONDAY), 0, {"2021-12-20": 2}),
        (Calendar("weekly", FIRST_MONDAY), 1, {"2021-12-20": 1, "2021-12-27": 1}),
        (Calendar("daily"), -1, {"2021-12-24": 1, "2021-12-25": 1}),
        (Calendar("business_daily", FIRST_MONDAY), -1, {"2021-12-24": 1}),
        (
            Calendar("720min", timezone="Pacific/Auckland"),
            0,
            {f"2021-12-{time} UTC": 1 for time in ("24 12:00", "25 00:00", "25 12:00", "26 00:00")},
        ),
    ],
)
def test_a_holiday_counts_in_the_period_that_holds_it(calendar, shift, expected):
    holidays = Holidays.shared(calendar, [(date(2021, 12, day), "Christmas") for day in (25, 26)], 1)
    first, last = calendar.periods(np.array(["2021-11-01", "2022-02-01"], "datetime64[s]"))
    names, counts = holidays.counts(0, first, first, last, shift)
    assert names == ("Christmas",)
    assert {calendar.label(first + row): counts[row, 0] for row in np.flatnonzero(counts)} == expected
