"""What the report opens with. The figures are worked out again in pandas."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from forecomb_db.results.report import write_report
from forecomb_db.results.report.words import change, number, percent
from tests.support import file_job, frame, monthly

NAIVE = {"forecast": {"models": ["naive"], "backfill": 3}, "combine": {"combiners": []}}


@pytest.fixture
def words(store, tmp_path):
    """Runs a job, and gives the text of its report."""

    def of(data, total=None, **keys):
        store.run(file_job(tmp_path, data, **NAIVE | {"horizon": 2} | keys), workers=1)
        write_report(store.url, "sales", path := tmp_path / "report.html", total=total)
        page = re.search("<main>(.*)</main>", path.read_text(encoding="utf-8"), re.DOTALL)[1]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())

    return of


def test_the_page_opens_on_the_total_its_errors_and_what_changed(filled, reader_url, tab, show):
    show(reader_url)
    actuals = filled.read("actuals", job="sales")
    published = filled.read("published_forecasts", job="sales")
    published["naive"] = published.merge(
        actuals.assign(period=actuals.period + pd.DateOffset(years=1)), "left", ["series", "period"]
    ).value_y
    latest = published[published.origin == "2021-04-01"]
    total, before = latest.value.sum(), latest.naive.sum()
    assert tab.text("#headline") == (
        f"The forecast for the next 2 months is {number(total)}, {percent(total / before - 1)} above last year."
    )
    assert f"Last year {number(before)}" in tab.text("#total-card")
    assert tab.run("document.getElementById('opening-chart').getBoundingClientRect().bottom < innerHeight")

    cases = published[published.origin >= "2020-04-01"].dropna(subset="actual")
    errors, volume = [cases.actual - cases[column] for column in ("value", "naive")], cases.actual.sum()
    assert tab.texts("#error-card dd.n") == [percent(each.abs().sum() / volume) for each in errors]
    assert tab.texts("#bias-card dd.n") == [f"{percent(each.sum() / volume)} low" for each in errors]
    assert f"cover {len(cases)} forecasts from the last 12 months. Of those, 15 were live" in tab.text(
        "#basis"
    )

    may = published[published.period == "2021-05-01"].pivot(index="series", columns="step", values="value")
    moved = (may[1] - may[2]).sort_values(key=abs, ascending=False)
    assert tab.texts("#changes tbody a") == list(moved.index)
    assert tab.texts("#changes tbody td:last-child") == [
        change(share) for share in (moved / may[2])[moved.index]
    ]
    assert any(note.startswith("west outlier Apr 2021") for note in tab.texts("#topic-alerts li"))


def test_a_hierarchy_opens_on_its_own_total_and_judges_single_series(shop, tab, show):
    show(shop.url, "shop")
    sums = shop.read("latest_totals", series="total", steps=3).set_index("quantile")
    assert tab.text("#total-card .figure").startswith(f"{sums['mean'][0.1]:,.0f}")
    assert f"80% interval {sums.value[0.1]:,.0f} to {sums.value[0.9]:,.0f}" in tab.text("#total-card")
    cases = shop.read("published_forecasts", is_total=False).dropna(subset="actual")
    assert tab.texts("#error-card dd.n")[0] == percent(
        (cases.actual - cases.value).abs().sum() / cases.actual.sum()
    )
    assert tab.text("#leaderboard .published th") == "reconciled published"


def constant(**levels):
    return pd.concat(frame(name, np.full(14, float(level))) for name, level in levels.items())


def wide(**levels):
    return constant(**levels).pivot(index="period", columns="series", values="value").reset_index()


BY_MEASURE = pd.concat(
    [constant(a=10, b=20).assign(measure="kg"), constant(a=300, b=400).assign(measure="EUR")]
)
ADDED = "The forecast for the next 2 months is 60, the same as last year."
UNITS = {
    "one column": (constant(a=10, b=20), {}, ADDED),
    "columns of one kind": (wide(store_1=10, store_2=20), {}, ADDED),
    "a business unit": (constant(a=10, b=20).rename(columns={"series": "business_unit"}), {}, ADDED),
    "a brand called Total": (constant(Total_Yoghurt=10, Milk=20), {}, ADDED),
    "said to add up": (wide(north=10, south=20), {"total": True}, ADDED),
    "said not to": (constant(a=10, b=20), {"total": False}, "said to be in different units"),
    "different columns": (wide(north=10, south=20), {}, "since they come from different columns"),
    "named measures": (constant(revenue_eur=10, visitors=20), {}, "their names suggest different units"),
    "prices": (constant(a=10, b=20).rename(columns={"value": "UnitPrice"}), {}, "look like prices"),
    "a total among them": (constant(a=10, b=20, Total=30), {}, "'Total' looks like a total of others"),
    "far apart": (constant(a=3.5, b=2e13), {}, "differ over a millionfold"),
    "one rate": (constant(interest_rate=3.5), {}, "The forecast for the next 2 months averages 3.5,"),
    "a key for the unit": (
        BY_MEASURE,
        {"source": {"series": ["series", "measure"]}},
        "EUR 1,400 0.0% on 1,400 kg 60 0.0% on 60",
    ),
    "an attribute for it": (
        constant(a=10, b=20, c=7).assign(uom=np.repeat(["kg", "kg", "l"], 14)),
        {"source": {"attributes": ["uom"]}},
        "kg 60 0.0% on 60 l 14 0.0% on 14",
    ),
    "two values for each store": (
        constant(a=10, b=20).assign(customers=2),
        {"source": {"series": "series", "value": ["value", "customers"]}},
        "value 60 0.0% on 60 customers 8 0.0% on 8",
    ),
}


@pytest.mark.parametrize("case", UNITS)
def test_only_series_of_one_unit_are_added(words, case):
    data, keys, phrase = UNITS[case]
    text = words(data, **keys)
    assert phrase in text
    assert ("The forecast for the next 2 months is" in text) == (phrase == ADDED)


def test_stopped_and_new_series_do_not_distort_the_comparison(words):
    old = frame("old", np.full(12, 500.0))
    new = frame("new", [3.0] * 4, pd.date_range("2010-11-01", periods=4, freq="MS"))
    text = words(pd.concat([constant(a=10, b=20), old, new]))
    assert "is 66, 10% above last year" in text
    assert "It leaves out 1 series whose data does not end in Feb 2011" in text
    assert "1 series lacks values for last year; without it the change is 0.0%" in text
    assert "old stopped its last actual is of Dec 2010" in text


def test_without_a_last_year_the_last_periods_stand_in_and_absent_rows_may_be_zeros(words):
    data = pd.concat([frame("a", [4.0] * 6), frame("b", [9.0, 9, 9, 9, 2])])
    text = words(data, source={"missing": "zero"}, forecast={"models": ["naive"], "min_train": 2})
    assert "is 8, 20% below the last 2 months" in text
    assert "Naive" in text


def test_series_that_ended_long_ago_do_not_stand_for_the_job(store, tmp_path, tab, show):
    data = monthly(series=5, months=60)
    early = data.period < "2020-06"
    data = data[((data.series == "s0") & early) | ((data.series != "s0") & ~early) | (data.series == "s1")]
    store.run(file_job(tmp_path, data), workers=1)
    show(store.url)
    assert "measured on the 4 series that have not stopped" in tab.text("#over-time .lead")
    assert "Aug 2021 to Dec 2022" in tab.run(
        "document.querySelector('#accuracy-chart .plot > svg').ariaLabel"
    )


def test_a_default_member_that_waits_for_data_is_no_problem(store, tmp_path):
    job = file_job(tmp_path, monthly(1, 30), forecast={"models": None, "backfill": 0, "min_train": 24})
    assert store.run(job, workers=1)["problems"] == 0
    write_report(store.url, "sales", path := tmp_path / "report.html")
    assert re.search(r"combines\s+4 forecasts", path.read_text(encoding="utf-8"))


def test_each_currency_has_its_own_total_and_each_country_its_holidays(store, tmp_path, tab, show):
    days = pd.date_range("2024-06-01", periods=30)
    shops = {"a": ("US", "USD", 10), "b": ("US", "USD", 20), "c": ("DE", "EUR", 7), "d": ("DE", "EUR", 1)}
    data = pd.concat(
        frame(name, np.full(30, size), days).assign(country=country, currency=currency)
        for name, (country, currency, size) in shops.items()
    )
    keys = {"source": {"attributes": ["currency"]}, "holidays": {"column": "country"}}
    store.run(file_job(tmp_path, data, horizon=7, **NAIVE, **keys), workers=1)
    show(store.url)
    assert tab.text("#total-card dl") == "USD 210 0.0% on 210 EUR 56 0.0% on 56"
    assert tab.run("document.querySelectorAll('[id^=opening-chart] .plot > svg').length") == 2
    for name, expected in (("a", True), ("c", False)):
        tab.show_series(name)
        assert ("Independence Day" in tab.text("#detail-forecasts")) == expected
