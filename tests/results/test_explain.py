import math
import re

import numpy as np
import pytest

from forecomb_db import InputError
from forecomb_db.cli.explain import explain
from forecomb_db.results.explain import explain_series
from tests.results.stores import AWKWARD_NAMES
from tests.support import file_job, frame, monthly


def terms(store, job, series, step=1):
    """The terms by name, once they are seen to add up to the published number."""
    found = explain_series(store.url, job, series, step).terms
    (published,) = store.read("latest_forecasts", job=job, series=series, step=step).value
    assert math.fsum(term.contribution or 0 for term in found) == pytest.approx(
        published, rel=1e-9, abs=1e-20
    )
    return {term.name: term for term in found}


@pytest.mark.parametrize("step", [1, 2])
def test_weights_follow_from_the_errors_shown(filled, step):
    found, errors = (
        terms(filled, "sales", "south", step),
        explain_series(filled.url, "sales", "south", step).errors,
    )
    assert (found.pop("planner").note, set(found)) == ("gave no forecast", {"naive", "snaive", "ma"})
    precisions = {name: 1 / sum(row.error**2 for row in errors[name]) for name in found}
    for name, term in found.items():
        assert len(errors[name]) == 12
        assert term.weight == pytest.approx(precisions[name] / sum(precisions.values()))


@pytest.mark.parametrize("series", AWKWARD_NAMES)
def test_awkward_series_add_up_and_print_safely(filled, reader_url, capsys, series):
    assert "(difference)" not in terms(filled, "awkward", series)
    explain("awkward", series, db=reader_url)
    printed = capsys.readouterr().out
    assert repr(series) in printed
    assert "\x1b" not in printed


def test_fallbacks_problems_and_alerts_are_printed(filled, reader_url, capsys):
    one_point = 'Zürich "Ost"'
    explain("awkward", one_point, db=reader_url)
    printed = capsys.readouterr().out
    assert "It is a fallback to mean: too little history." in printed
    assert "There are no errors at step 1 yet." in printed
    assert filled.read("problems", job="awkward", series=one_point).message[0] in printed
    explain("sales", "west", db=reader_url)
    assert (
        filled.read("alerts", job="sales", series="west", kind="outlier").message[0]
        in capsys.readouterr().out
    )


def test_intercept_and_clipping(store, tmp_path):
    falling = np.maximum(290 - 10 * np.arange(30.0) + np.sin(np.arange(30)), 0)
    job = file_job(
        tmp_path, frame("a", falling), forecast={"models": ["naive"]}, combine={"combiners": ["ols_12"]}
    )
    store.run(job, workers=1)
    found = terms(store, "sales", "a")
    assert list(found) == ["naive", "(intercept)", "(clipping)"]
    assert found["(intercept)"].contribution == pytest.approx(-10, abs=1)


def test_a_published_model_and_what_stands_in_for_it(store, tmp_path):
    data = monthly(series=2, months=20)[:25]
    models = ["naive", "naive_trend", "snaive"]
    store.run(file_job(tmp_path, data, forecast={"models": models}, combine={"publish": "snaive"}), workers=1)
    assert {name: term.weight for name, term in terms(store, "sales", "s0").items()} == {"snaive": 1}
    short = {name: term.weight for name, term in terms(store, "sales", "s1").items()}
    assert short == {"naive": 0.5, "naive_trend": 0.5, "snaive": None}
    store.run(file_job(tmp_path, data, name="alone", forecast={"models": ["snaive"]}), workers=1)
    assert terms(store, "alone", "s1")["(last actual)"].contribution == data.value.iloc[-1]


def test_results_that_are_half_way_through_a_run(store, tmp_path):
    data = monthly(series=2, months=20)
    store.run(job := file_job(tmp_path, data[:20]), stage="pull")
    with pytest.raises(InputError, match="has published no forecast yet"):
        explain_series(store.url, "sales", "s0")
    store.run(job, workers=1)
    data.loc[19, "value"] += 30
    for stage in ("pull", "forecast"):
        store.run(file_job(tmp_path, data), stage=stage, workers=1)
    # Members are issued again only along with the publication, so the sum holds.
    assert "(difference)" not in terms(store, "sales", "s0")
    with pytest.raises(InputError, match="'s1' has no published forecast yet"):
        explain_series(store.url, "sales", "s1")


@pytest.mark.parametrize(
    ("job", "series", "step", "message"),
    [
        ("slaes", "north", 1, "Did you mean 'sales'"),
        ("sales", "NORHT", 1, "Did you mean 'north'"),
        ("awkward", "zürich", 1, "Did you mean 'Zürich \"Ost\"'"),
        ("sales", "%", 1, "It has 'north', 'south', 'west'"),
        ("awkward", "qqq", 1, "and 1 more in the `series` view"),
        ("sales", "north", 3, "--step should be from 1 to 2, not 3"),
    ],
)
def test_unknown_names_suggest_the_nearest(reader_url, job, series, step, message):
    with pytest.raises(InputError, match=message):
        explain_series(reader_url, job, series, step)


def test_the_name_may_be_left_out_where_it_is_plain(store, shop, reader_url, tmp_path):
    store.run(file_job(tmp_path, frame("a", [1, 2, 3])), workers=1)
    assert explain_series(store.url, "sales").series == "a"
    assert explain_series(shop.url, "shop").series == "total"
    with pytest.raises(InputError, match=r"has 3 series\. Name one, such as 'north'"):
        explain_series(reader_url, "sales")


def test_a_reconciled_forecast_is_its_members_and_an_adjustment(shop, capsys):
    found = terms(shop, "shop", "region=North")
    issued = shop.read("forecasts", series="region=North", step=1).groupby("method").value.last()
    assert {name: term.weight for name, term in found.items()} == {
        "ma": 0.5,
        "regression": 0.5,
        "(reconciliation)": None,
    }
    assert found["(reconciliation)"].contribution == pytest.approx(issued["reconciled"] - issued["mean"])
    explain("shop", "region=North", db=shop.url)
    explain("shop", "s3 / a", db=shop.url)
    printed = capsys.readouterr().out
    assert "It is the sum of 4 series, at the level 'region'." in printed
    assert re.search("It is part of 'total', .*'region=South'", printed)


def test_an_override_is_a_line_of_the_sum(shop, capsys):
    own, total = (terms(shop, "shop", name, step=3)["(override)"] for name in ("s3 / b", "total"))
    (model,) = shop.read("overrides", series="s3 / b").model_value
    assert (own.note, total.note) == ("=<b>Fair, Jo", "follows an override elsewhere in the hierarchy")
    assert [own.contribution, total.contribution] == pytest.approx([500 - model] * 2)
    explain("shop", "s3 / b", step=3, db=shop.url)
    assert f"An override set it. The model's forecast is {model:.1f}." in capsys.readouterr().out
