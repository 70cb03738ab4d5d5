"""Order lines, periods that are only partly covered, and what is said about absent and equal rows."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError
from tests.sources.periods import counting, pulled, texts

SUMMED = {"frequency": "monthly", "source__duplicates": "sum"}


def orders(count=600, seed=0):
    random = np.random.default_rng(seed)
    minutes = np.sort(random.integers(0, 181 * 1440, count))
    return pd.DataFrame(
        {
            "number": 10_000 + np.arange(count),
            "time": pd.Timestamp("2025-01-01") + pd.to_timedelta(minutes, "min"),
            "colour": random.choice(["red", "blue"], count),
            "qty": random.integers(1, 4, count),
        }
    )


def order_files():
    lines = orders()
    days = lines.assign(time=lines.time.dt.date)
    baskets = pd.concat([days.assign(line=1), days.assign(line=2, colour="red")]).sort_values("number")
    return {
        "order_id": days.rename(columns={"number": "order_id"}),
        "InvoiceNo": lines.rename(columns={"number": "InvoiceNo"})[["time", "colour", "qty", "InvoiceNo"]],
        "reference": days.assign(number=[f"SO-{n}" for n in days.number]).rename(
            columns={"number": "reference"}
        ),
        "Order #": baskets.rename(columns={"number": "Order #"}),
        "number": days,
        "Belegnr": lines.assign(number=lines.number // 3).rename(columns={"number": "Belegnr"}),
        "receipt": days.assign(qty=1).rename(columns={"number": "receipt"}),
    }


@pytest.mark.parametrize("column", order_files())
def test_order_lines_become_series_with_two_keys(tmp_path, column):
    lines = order_files()[column]
    with pytest.raises(InputError, match=f"'{column}' numbers single orders.*source.duplicates=sum"):
        pulled(tmp_path, lines)
    found = pulled(tmp_path, lines, **SUMMED)
    sums = lines.groupby(["colour", pd.to_datetime(lines.time).dt.month]).qty.sum()
    assert sorted(zip(found.series, found.periods, found.values, strict=True)) == [
        (colour, f"2025-{month:02}-01", total) for (colour, month), total in sums.items()
    ]


def test_an_order_number_is_never_the_value(tmp_path):
    lines = order_files()["order_id"]
    assert sum(pulled(tmp_path, lines, source__series="colour", **SUMMED).values) == lines.qty.sum()
    with pytest.raises(InputError, match="no column holds a quantity"):
        pulled(tmp_path, lines.drop(columns="qty"), **SUMMED)
    for name in ("orders", "order", "payment"):
        assert (
            pulled(tmp_path, counting(range(2001, 2021), "year").rename(columns={"units": name})).series[0]
            == name
        )


def test_keys_that_together_name_single_orders_are_refused(tmp_path):
    lines = order_files()["number"]
    lines = lines.assign(
        store=[f"s{n % 25}" for n in lines.number], customer=[f"c{n % 24}" for n in lines.number]
    )
    with pytest.raises(InputError, match="'store', 'customer', 600 of 600 series have one period only"):
        pulled(tmp_path, lines.drop(columns=["number", "colour"]), **SUMMED)


def daily(first, last, alias="D"):
    return counting(pd.date_range(first, last, freq=alias)).assign(units=1)


@pytest.mark.parametrize(
    ("data", "frequency", "last", "held"),
    [
        (daily("2025-01-01", "2025-11-08"), "monthly", "2025-10-01", True),
        (daily("2025-01-01", "2025-11-29"), "monthly", "2025-10-01", True),
        (daily("2025-01-01", "2025-11-30"), "monthly", "2025-11-01", False),
        (daily("2025-01-01", "2025-11-28", "B"), "monthly", "2025-11-01", False),
        (daily("2025-01-01", "2025-11-26", "B"), "monthly", "2025-10-01", True),
        (daily("2025-01-01", "2025-11-24", "W-MON"), "monthly", "2025-11-01", False),
        (daily("2025-01-01", "2025-11-17", "W-MON"), "monthly", "2025-10-01", True),
        (daily("2025-01-06", "2025-11-26"), "weekly", "2025-11-17", True),
        (daily("2023-01-01", "2025-08-31", "ME"), "quarterly", "2025-04-01", True),
        (daily("2023-01-01", "2025-09-01", "MS"), "quarterly", "2025-07-01", False),
        (daily("2025-10-01", "2025-11-08 13:00", "h"), "daily", "2025-11-07", True),
        (daily("2025-11-01", "2025-11-08 13:15", "15min"), "hourly", "2025-11-08 12:00 UTC", True),
        (daily("2025-11-01", "2025-11-08 13:45", "15min"), "hourly", "2025-11-08 13:00 UTC", False),
        (daily("2025-09-01", "2025-11-07 16:00", "bh"), "daily", "2025-11-07", False),
        (daily("2023-01-01", "2025-11-01", "MS"), "monthly", "2025-11-01", False),
    ],
)
def test_a_last_period_that_is_partly_covered_is_held_back(tmp_path, data, frequency, last, held):
    found = pulled(tmp_path, data, frequency=frequency, source__duplicates="sum", source__missing="zero")
    assert (found.periods[-1], "held back until it is covered" in found.said) == (last, held)
    everything = pulled(tmp_path, data, frequency=frequency, source__duplicates="sum", source__settle="off")
    assert sum(everything.values) == len(data)


def test_sparse_orders_are_seldom_held_back_by_chance_and_always_when_cut(tmp_path):
    whole = cut = 0
    for seed in range(20):
        lines = orders(120, seed)[["time", "qty"]]
        whole += len(pulled(tmp_path, lines, **SUMMED).periods) == 6
        cut += len(pulled(tmp_path, lines[lines.time < "2025-06-12"], **SUMMED).periods) == 5
    assert whole >= 19
    assert cut == 20


def test_a_first_period_that_is_partly_covered_is_left_out(tmp_path):
    found = pulled(tmp_path, daily("2025-01-20", "2025-06-30"), **SUMMED)
    assert found.values == [28, 31, 30, 31, 30]
    assert "starts on 2025-01-20, within the period from 2025-01-01, which is left out" in found.said
    assert pulled(tmp_path, daily("2025-01-03", "2025-06-30"), **SUMMED).values[0] == 29


def test_one_series_whose_feed_lags_is_held_back_alone(tmp_path):
    ends = {"whole": "2025-06-30", "late": "2025-06-09", "gone": "2025-04-15"}
    data = pd.concat(daily("2025-01-01", last).assign(shop=name) for name, last in ends.items())
    found = pulled(tmp_path, data, **SUMMED)
    assert dict(zip(found.series, found.values, strict=True)) == {"whole": 30, "late": 31, "gone": 15}
    assert "1 series, such as 'late', stop within the period from 2025-06-01" in found.said


def test_absent_periods_are_counted_until_the_job_says_what_they_mean(tmp_path):
    months = texts(pd.date_range("2023-01", periods=24, freq="MS"))
    data = pd.concat([counting(months).assign(sku="steady"), counting(months[::4]).assign(sku="spare")])
    assert "15 periods have no value, in 'spare'" in pulled(tmp_path, data).said
    assert pulled(tmp_path, data, source__missing="interpolate").said == ""


def test_equal_rows_are_counted(tmp_path):
    data = counting(pd.date_range("2025-01-01", periods=20).repeat(3)).assign(units=1)
    assert "40 rows were dropped" in pulled(tmp_path, data).said
    assert pulled(tmp_path, data, source__duplicates="sum").values == [3] * 20


@pytest.mark.parametrize(
    "other", ["Café noir", "café\u00a0noir", "café  noir", "cafe\u0301 noir", "café\u200b noir"]
)
def test_names_that_look_alike_are_warned_of(tmp_path, other):
    data = pd.concat(
        counting(range(2020, 2025), "year").assign(sku=name) for name in ("café noir", other, "tea")
    )
    found = pulled(tmp_path, data)
    assert len(set(found.series)) == 3
    assert "differ only in case, spacing or encoding. They are kept apart" in found.said


@pytest.mark.parametrize("alias", ["ME", "BME", "QE"])
def test_a_last_row_dated_within_its_period_is_the_sum_so_far(tmp_path, alias):
    ends = texts(pd.date_range("2023-01-01", "2025-10-31", freq=alias))
    found = pulled(tmp_path, counting([*ends, "2025-11-08"]))
    assert len(found.values) == len(ends)
    assert "2025-11-08. That period is held back" in found.said
    assert (
        len(pulled(tmp_path, counting([*ends, "2025-11-08"]), source__settle="off").values) == len(ends) + 1
    )
