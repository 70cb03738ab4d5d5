"""The report in headless Chromium."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError
from forecomb_db.results.report import series as drawing
from forecomb_db.results.report import write_report
from forecomb_db.results.report.words import number, period_label
from tests.results.stores import AWKWARD_NAMES, SCRIPT, multiply_series
from tests.support import file_job, frame, monthly

PHONE = 360


@pytest.fixture
def show(tab, tmp_path):
    def show(url, job="sales"):
        write_report(url, job, path := tmp_path / "report.html")
        tab.open(path)
        assert_sound(tab)
        assert tab.requests() == [path.as_uri()]
        return path

    return show


def assert_sound(tab):
    """Nothing broke, no mark lies outside its chart, and nothing is wider than the window."""
    assert tab.complaints() == []
    assert not tab.run(r"/NaN|Infinity|undefined|\bnull\b/.test(document.querySelector('main').innerHTML)")
    assert not tab.run(
        """[...document.querySelectorAll('.plot > svg > *')].some(mark => {
            const box = mark.getBBox(), view = mark.parentNode.viewBox.baseVal;
            return box.x < -1 || box.y < -1
                || box.x + box.width > view.width + 1 || box.y + box.height > view.height + 1;
        })"""
    )
    assert tab.run("document.documentElement.scrollWidth <= innerWidth")


def test_the_page_opens_with_the_answer(filled, reader_url, tab, show):
    show(reader_url)
    largest = filled.read("latest_forecasts", job="sales", series="west").iloc[0]
    assert tab.text("#headline").startswith("In replay, forecasts missed by")
    assert tab.text("#next-card .figure") == f"{largest.value:.1f}"
    assert "The live record covers only 3 months (15 errors)" in tab.text("#caveat")
    assert tab.run("document.getElementById('caveat').getBoundingClientRect().bottom < innerHeight")
    board = filled.read("leaderboard", job="sales")
    assert tab.texts("#leaderboard tbody bdi") == list(board.method)
    assert tab.texts("#leaderboard tbody td:nth-child(4)") == [f"{mase:.3f}" for mase in board.replayed_mase]
    assert {"var_12, replayed", "var_12, live"} < set(tab.texts("#accuracy-chart .legend li"))
    assert any(row.startswith("west outlier Apr 2021") for row in tab.texts("#alerts tbody tr"))
    tab.resize(PHONE)
    assert_sound(tab)
    assert 250 < tab.run("document.querySelector('#history-chart .plot > svg').viewBox.baseVal.width") < PHONE


def test_search_links_keys_and_tables(filled, reader_url, tab, show):
    show(reader_url)
    tab.search("SOU")
    assert (tab.texts("#matches bdi"), tab.text("#detail-name")) == (["south"], "south")
    last = filled.read("latest_forecasts", job="sales", series="south").iloc[-1]
    tab.run("document.querySelector('#history-chart .plot > svg').focus()")
    tab.press("End")
    expected = (
        f"Jun 2021 Forecast: {number(last.value)} 80% interval: {number(last.lo_80)} to {number(last.hi_80)}"
    )
    assert tab.text("#history-chart .tip").startswith(expected)
    tab.run(
        "document.querySelector('#weights-chart summary').click(); new Promise(done => setTimeout(done, 50))"
    )
    weights = filled.read(
        "weights", job="sales", series="south", combiner="var_12", step=1, origin=last.origin
    )
    shown = tab.texts("#weights-chart tbody tr:first-child td")
    assert [float(text[:-1]) for text in shown if text] == pytest.approx(
        list(100 * weights.weight), abs=0.051
    )
    tab.search("nothing")
    assert tab.text("#found") == "No series in this page has that name."
    tab.run("document.querySelector('#alerts [data-series=west]').click()")
    assert tab.text("#detail-name") == "west"
    assert "Alert, outlier" in tab.text("#detail-notes")
    assert_sound(tab)


def test_names_stay_text_and_odd_series_are_drawn(reader_url, tab, show):
    show(reader_url, "awkward")
    assert sorted(tab.texts("#next tbody th")) == sorted(AWKWARD_NAMES)
    assert SCRIPT in tab.text("#next-card")
    assert "snaive unsuitable" in tab.text("#problems")
    assert tab.run("document.scripts.length") == 2
    for width in (1280, PHONE):
        tab.resize(width)
        for name in AWKWARD_NAMES:
            tab.search(name.partition("\x1b")[0].replace("ü", "u"))
            assert tab.text("#detail-name") == name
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
    roles = {"image", "button", "link", "searchbox", "region", "heading", "columnheader", "navigation"}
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
        ["a series that never changes", "Next forecast, 29 Jan 2024"],
    ),
    "weekly, with no combiner and no levels": (
        wave(pd.date_range("2024-01-06", periods=20, freq="7D")),
        {"combine": {"combiners": [], "publish": "ma", "levels": []}},
        ["This job has no combiner", "Next forecast, 25 May 2024"],
    ),
    "quarterly, with a model published at other levels": (
        wave(pd.date_range("1857", periods=21, freq="QS")),
        {"combine": {"publish": "ma", "levels": [50, 70, 99]}},
        ["The published method is ma.", "99% interval", "Next forecast, Q2 1862"],
    ),
    "beyond 2262": (wave(range(2280, 2301)), {"source": {"settle": "off"}}, ["Next forecast, 2301"]),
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
    assert tab.texts("#detail-forecasts tbody th") == tab.texts("#next .when") == [label]
    tab.resize(PHONE)
    assert_sound(tab)


def test_many_external_forecasts_and_no_model(store, tmp_path, tab, show):
    data = monthly(1, 30)
    plans = [data[1:].assign(method=f"<b>{at}", value=data.value + at - 2.2) for at in range(10)]
    pd.concat(plans).to_csv(tmp_path / "plans.csv", index=False)
    external = [{"file": tmp_path / "plans.csv"}]
    store.run(file_job(tmp_path, data[:-1], forecast={"models": []}, external=external), workers=1)
    show(store.url)
    assert "the best single forecast" in tab.text("#headline")
    assert "var_12 against the best, <b>2" in tab.text("#combining-card")
    assert tab.texts("#weights-chart .legend li") == [*(f"<b>{at}" for at in range(7)), "all others"]


def test_a_failed_run_is_the_first_thing_said(store, tmp_path, tab, show):
    store.run(file_job(tmp_path, frame("a", [1, 2, 3])), workers=1)
    with pytest.raises(InputError):
        store.run(file_job(tmp_path, frame("a", [1, 2, 3, "inf"])), workers=1)
    show(store.url)
    assert tab.text("#answer > :first-child").startswith(
        "The last run failed, so these numbers may be out of date"
    )


def test_a_series_with_an_alert_is_drawn_before_larger_ones(store, tmp_path, tab, show, monkeypatch):
    data = monthly(series=4, months=20)
    store.run(file_job(tmp_path, data[(data.series != "s0") | (data.period < "2019")]), workers=1)
    monkeypatch.setattr(drawing, "MOST_DRAWN", 2)
    monkeypatch.setattr(drawing, "LISTED_BYTES", 65)
    show(store.url)
    assert tab.texts("#matches bdi") == ["s3", "s0", "s2"]
    assert "draws 2 of the 4 series" in tab.text("#choice")
    assert "next forecast of 3 series" in tab.text("#choice")


def test_a_hundred_thousand_series(store, tmp_path, tab, show):
    job = file_job(
        tmp_path,
        frame("a", [1234.5678]),
        frequency="monthly",
        forecast={"models": ["naive"]},
        combine={"combiners": []},
    )
    store.run(job, workers=1)
    multiply_series(store.url, "sales", 100_000)
    assert show(store.url).stat().st_size < 10_000_000
    assert "draws 500 of the 100,000 series" in tab.text("#choice")
    tab.search("north 99999")
    assert tab.text("#detail-name") == "Article 99999 / Depot North"
    assert "The forecast for Feb 2010 is 1,235. This series is not drawn here." in tab.text("#detail-notes")
