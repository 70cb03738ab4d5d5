"""The report in headless Chromium: its grid, a series' chart, and jobs of every shape."""

from types import SimpleNamespace
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from forecomb_db import InputError
from forecomb_db.results.report import payload
from forecomb_db.results.report import series as drawing
from forecomb_db.results.report.business import Basis
from forecomb_db.results.report.grid import Grid
from forecomb_db.results.report.listing import listing
from forecomb_db.results.report.words import number, period_label
from tests.results.browser import assert_sound
from tests.results.stores import AWKWARD_NAMES, SCRIPT, multiply_series
from tests.support import file_job, frame, monthly

PHONE = 360
ROWS = "#grid tbody a"


def test_the_methods_stay_further_down(filled, reader_url, tab, show):
    show(reader_url)
    assert tab.text("#verdict").startswith("In replay, forecasts missed by")
    assert "The live record covers only 3 months (15 errors)" in tab.text("#caveat")
    # The planner has no forecast at the newest origin.
    assert "var_12, which now combines 3 forecasts" in tab.text("#members-card")
    assert tab.texts("#members tbody tr")[-1] == "planner sits out"
    board = filled.read("leaderboard", job="sales")
    assert tab.texts("#leaderboard tbody bdi") == list(board.method)
    assert tab.texts("#leaderboard tbody td:nth-child(4)") == [f"{mase:.3f}" for mase in board.replayed_mase]
    assert {"var_12, replayed", "var_12, live"} < set(tab.texts("#accuracy-chart .legend li"))
    tab.resize(PHONE)
    assert_sound(tab)
    assert 250 < tab.run("document.querySelector('#opening-chart .plot > svg').viewBox.baseVal.width") < PHONE


def test_the_grid_sorts_searches_and_downloads(filled, reader_url, tab, show, tmp_path):
    show(reader_url)
    latest = filled.read("latest_forecasts", job="sales").pivot(
        index="series", columns="period", values="value"
    )
    largest_first = list(latest.sum(axis=1).sort_values(ascending=False).index)
    assert tab.texts(ROWS) == largest_first
    assert (
        tab.run("[...document.querySelectorAll('.spark path')].filter(p => p.getTotalLength()).length") == 6
    )
    for expected in (largest_first, largest_first[::-1]):
        tab.click("#grid thead button", "Next 2 months")
        assert tab.texts(ROWS) == expected
    tab.click("#grid thead button", "Series")
    tab.search("TH")
    assert tab.texts(ROWS) == ["north", "south"]
    saved = pd.read_csv(tab.download("#download", tmp_path), index_col="series")
    assert_allclose(saved[["2021-05-01", "2021-06-01"]], latest[:2], rtol=1e-4)
    assert_allclose(saved.forecast_total, latest[:2].sum(axis=1), rtol=1e-4)
    tab.search("t")
    tab.click("#flagged")
    assert tab.texts(ROWS) == sorted(set(filled.read("alerts", job="sales").series))
    tab.search("nothing")
    assert tab.text("#found") == "No series in this page matches."
    assert_sound(tab)


def test_a_link_opens_a_series_with_its_fan_and_weights(filled, reader_url, tab, show):
    path = show(reader_url)
    tab.open(path, fragment="#series=south")
    assert tab.text("dialog[open] #detail-name") == "south"
    last = filled.read("latest_forecasts", job="sales", series="south").iloc[-1]
    tab.run("document.querySelector('#history-chart .plot > svg').focus()")
    tab.press("End")
    expected = (
        f"Jun 2021 Forecast: {number(last.value)} 80% interval: {number(last.lo_80)} to {number(last.hi_80)}"
    )
    assert tab.text("#history-chart .tip").startswith(expected)
    tab.click("#weights-chart summary")
    tab.until("document.querySelector('#weights-chart table')")
    weights = filled.read(
        "weights", job="sales", series="south", combiner="var_12", step=1, origin=last.origin
    )
    shown = tab.texts("#weights-chart tbody tr:first-child td")
    assert [float(text[:-1]) for text in shown if text] == pytest.approx(
        list(100 * weights.weight), abs=0.051
    )
    tab.click("#close")
    tab.until("!location.hash")
    tab.click("#topic-alerts a", "west")
    tab.until("document.querySelector('dialog[open]')")
    assert "Alert, outlier" in tab.text("#detail-notes")
    tab.run("history.back()")
    tab.until("!document.querySelector('dialog[open]')")
    assert_sound(tab)
    tab.open(path, fragment="#series=gone")
    assert tab.text("#found") == "No series in this page matches."


def test_drilling_down_through_levels_that_cross(shop, tab, show):
    show(shop.url, "shop")
    tab.click("#levels button", "total")
    tab.click("#grid .drill")
    assert tab.texts(ROWS) == ["region=North", "region=South"]
    tab.click("#grid .drill")
    assert tab.text("#trail") == "Everything › total › region=North"
    tab.click("#levels button", "single series")
    assert sorted(tab.texts(ROWS)) == ["s1 / a", "s1 / b", "s2 / a", "s2 / b"]
    tab.show_series("sku=a")
    assert tab.text("#detail-place").startswith("Part of total")
    tab.click("#detail-place button")
    tab.until("!document.querySelector('dialog[open]')")
    tab.click("#levels button", "single series")
    assert sorted(tab.texts(ROWS)) == ["s1 / a", "s2 / a", "s3 / a"]
    tab.click("#trail button", "Everything")
    tab.search("s3 / b")
    assert tab.texts(ROWS) == ["s3 / b"]


def test_a_fan_marks_promotions_holidays_and_cleaned_values(shop, tab, show):
    show(shop.url, "shop")
    assert "s2 / a outlier 18 Nov 2024: 900, taken as" in tab.text("#topic-cleaned")
    tab.show_series("s2 / a")
    tab.click("#history-chart summary")
    tab.until("document.querySelector('#history-chart table')")
    rows = tab.texts("#history-chart tbody tr")
    promoted = shop.read("regressors", series="s2 / a").query("value == 1").period
    assert [row.split()[:3] for row in rows if "yes" in row][::-1] == [
        period_label(week, "weekly").split() for week in promoted
    ]
    assert [row[:11] for row in rows if "Thanksgiving" in row] == ["25 Nov 2024", "20 Nov 2023"]
    assert [row[:11] for row in rows if "outlier" in row] == ["18 Nov 2024"]
    (effect,) = shop.read("effects", series="s2 / a", regressor="promo", step=2).effect
    assert f"promo +{effect:.0f}" in tab.texts("#detail-forecasts .remarks")[2]
    for width in (1280, PHONE):
        tab.resize(width)
        assert_sound(tab)


def test_overrides_are_listed_and_drawn(shop, tab, show):
    show(shop.url, "shop")
    (model,) = shop.read("overrides", series="s3 / b").model_value
    assert tab.texts("#topic-overrides li") == [
        "s9 / b not used 16 Dec 2024: 1; the job has no such series",
        f"s3 / b applied 16 Dec 2024: 500 in place of {model:.0f} (=<b>Fair, Jo)",
    ]
    tab.show_series("s3 / b")
    assert tab.texts("#detail-forecasts .remarks")[3].startswith(
        f"override (=<b>Fair, Jo), in place of {model:.0f}"
    )
    assert "Before override" in tab.texts("#history-chart .legend li")


def test_names_stay_text_and_odd_series_are_drawn(reader_url, tab, show, tmp_path):
    show(reader_url, "awkward")
    assert sorted(tab.texts(ROWS)) == sorted(AWKWARD_NAMES)
    assert SCRIPT in tab.text("#opening-title")
    # That snaive does not suit a short series is no problem.
    assert tab.texts("#topic-problems") == []
    assert tab.run("document.scripts.length") == 2
    saved = pd.read_csv(tab.download("#download", tmp_path), dtype={"series": str})
    assert set(saved.series) == set(AWKWARD_NAMES) - {"=1+1"} | {"'=1+1"}
    for width in (1280, PHONE):
        tab.resize(width)
        for name in AWKWARD_NAMES:
            tab.show_series(name)
            assert tab.run("document.querySelectorAll('#history-chart .dot.forecast').length") == 3
            assert_sound(tab)


def test_the_policy_refuses_any_other_script(reader_url, tab, show):
    path = show(reader_url)
    path.write_bytes(path.read_bytes().replace(b"<main>", b"<main><script>window.ran = true</script>"))
    tab.open(path)
    assert tab.run("window.ran") is None
    assert "Content Security Policy" in str(tab.complaints())


def test_a_screen_reader_finds_a_name_for_everything(reader_url, tab, show):
    show(reader_url)
    roles = {
        "image",
        "button",
        "link",
        "searchbox",
        "checkbox",
        "region",
        "heading",
        "columnheader",
        "navigation",
    }
    nodes = tab.call("Accessibility.getFullAXTree")["nodes"]
    named = [node for node in nodes if not node["ignored"] and node["role"]["value"] in roles]
    assert {node["role"]["value"] for node in named} == roles
    assert [node for node in named if not node["name"]["value"]] == []


def wave(periods):
    return frame("a", 50 + 9 * np.sin(np.arange(len(periods))), periods)


ODD_JOBS = {
    "one observation": (frame("a", [5.0]), {"frequency": "monthly"}, ["None has met its actual yet"]),
    "constant, on business days": (
        frame("a", np.full(20, 7.0), pd.bdate_range("2024-01-01", periods=20)),
        {},
        ["a series that never changes", "Forecast, 29 Jan 2024"],
    ),
    "weekly, with no combiner and no levels": (
        wave(pd.date_range("2024-01-06", periods=20, freq="7D")),
        {"combine": {"combiners": [], "publish": "ma", "levels": []}},
        ["This job has no combiner", "Forecast, 25 May 2024"],
    ),
    "quarterly, with a model published at other levels": (
        wave(pd.date_range("1857", periods=21, freq="QS")),
        {"combine": {"publish": "ma", "levels": [50, 70, 99]}},
        ["What is published ma.", "99% interval", "Forecast, Q2 1862"],
    ),
    "beyond 2262": (wave(range(2280, 2301)), {"source": {"settle": "off"}}, ["Forecast, 2301"]),
    "quarter hours": (
        wave(pd.date_range("2024", periods=150, freq="15min")),
        {},
        ["last 120 15-minute periods"],
    ),
}


@pytest.mark.parametrize("case", ODD_JOBS)
def test_odd_jobs(store, tmp_path, tab, show, case):
    data, keys, phrases = ODD_JOBS[case]
    store.run(file_job(tmp_path, data, **keys), workers=1)
    show(store.url)
    assert [phrase for phrase in phrases if phrase not in tab.text("main")] == []
    # Python names the periods at the top of the page, and the script those below.
    (period,) = store.read("latest_forecasts").period
    label = period_label(period, store.read("series").frequency[0])
    tab.show_series("a")
    assert tab.texts("#detail-forecasts tbody th") == [label]
    assert tab.text("#total-card h3") == f"Forecast, {label}"
    tab.resize(PHONE)
    assert_sound(tab)


def test_many_external_forecasts_and_no_model(store, tmp_path, tab, show):
    data = monthly(1, 30)
    plans = [data[1:].assign(method=f"<b>{at}", value=data.value + at - 2.2) for at in range(10)]
    pd.concat(plans).to_csv(tmp_path / "plans.csv", index=False)
    external = [{"file": tmp_path / "plans.csv"}]
    store.run(file_job(tmp_path, data[:-1], forecast={"models": []}, external=external), workers=1)
    show(store.url)
    assert "the best single forecast" in tab.text("#verdict")
    assert "var_12 against the best, <b>2" in tab.text("#combining-card")
    tab.show_series("s0")
    assert tab.texts("#weights-chart .legend li") == [*(f"<b>{at}" for at in range(7)), "all others"]


def test_a_failed_run_is_the_first_thing_said(store, tmp_path, tab, show):
    store.run(file_job(tmp_path, frame("a", [1, 2, 3])), workers=1)
    with pytest.raises(InputError):
        store.run(file_job(tmp_path, frame("a", [1, 2, 3, "inf"])), workers=1)
    show(store.url)
    assert tab.text("#answer > :first-child").startswith(
        "The last run failed, so these numbers may be out of date"
    )


def test_what_needs_attention_is_drawn_before_larger_series(store, tmp_path, tab, show, monkeypatch):
    data = monthly(series=12, months=20)
    store.run(file_job(tmp_path, data[(data.series != "s0") | (data.period < "2019")], horizon=2), workers=1)
    monkeypatch.setattr(drawing, "MOST_DRAWN", 10)
    show(store.url)
    assert "lists all 12 series and has the full chart of 10" in tab.text("#choice")
    tab.show_series("s0")
    assert "Alert, stale" in tab.text("#detail-notes")


def test_data_that_does_not_fit_is_cut_in_order(monkeypatch):
    noise = np.random.default_rng(0).random((3, 3000)).tolist()
    monkeypatch.setattr(payload, "PLAIN_BYTES", 0)
    kept = []
    for most in (200_000, 90_000, 50_000, 20_000):
        data = {"grid": {"name": noise[0][:], "forecasts": noise[1][:]}, "drawn": noise[2][:]}
        monkeypatch.setattr(payload, "MOST_BYTES", most)
        assert len(payload.packed(data)) <= most
        kept.append(
            ("forecasts" in data["grid"], len(data["drawn"]) == 3000, len(data["grid"]["name"]) == 3000)
        )
    assert kept == [(True, True, True), (False, True, True), (False, False, True), (False, False, False)]


def test_a_hundred_thousand_series_of_noise_are_all_listed_in_10_mb():
    """Copies of one series would compress to nothing, so these have random names and numbers."""
    random, count = np.random.default_rng(0), 100_000
    sizes, flags = random.lognormal(5, 2, (count, 1)), np.zeros(count, bool)
    rows = [
        SimpleNamespace(series=str(UUID(bytes=random.bytes(16))), level="sku", is_total=False) for _ in sizes
    ]
    forecasts, previous, last_year, history = sizes * random.uniform(0.5, 1.5, (4, count, 12))
    errors, origins = random.random((count, 2, 7)), np.zeros(count, int)
    grid = Grid(
        np.array(rows), flags, origins, *[flags] * 4, forecasts, previous, last_year, history, errors, origins
    )
    data = {"drawn": [], **listing(None, grid, Basis.of(grid), False, [])}
    assert len(payload.packed(data)) < 9_500_000
    assert len(data["grid"]["name"]) == count


def test_a_large_job_is_compressed_and_searched(store, tmp_path, tab, show):
    job = file_job(
        tmp_path,
        frame("a", [1234.5678]),
        frequency="monthly",
        forecast={"models": ["naive"]},
        combine={"combiners": []},
    )
    store.run(job, workers=1)
    multiply_series(store.url, "sales", 30_000)
    assert "Depot North" not in show(store.url).read_text(encoding="utf-8").partition("</footer>")[2]
    assert "lists all 30,000 series" in tab.text("#choice")
    assert tab.text("#total-card .figure").startswith("37,037,034")
    tab.search("north 29999")
    tab.click(ROWS)
    tab.until("document.querySelector('dialog[open]')")
    assert "only an outline" in tab.text("#detail-notes")
    assert tab.text("#detail-forecasts tbody") == "Feb 2010 1,235"
