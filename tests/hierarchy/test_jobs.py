"""A hierarchy beside a job's other keys, and as the job changes."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, backtest, forecast
from forecomb_db.store import jobs
from tests.hierarchy.support import LEVELS, MONTHS, assert_adds_up, is_item, origins, shop_job, shops
from tests.hierarchy.test_methods import reference
from tests.sequences.connections import pooled_connections
from tests.support import monthly

KEYS = {"series": ["store", "sku"], "models": ["naive", "ma", "ses"], "combiners": ["median"], "workers": 1}


@pytest.fixture
def store(store):
    with pooled_connections(store.url):
        yield store


def test_each_method_gives_what_hierarchicalforecast_makes_of_the_views(store, tmp_path):
    for method in ("mint", "wls", "ols", "bottom_up"):
        store.run(shop_job(tmp_path, shops(), hierarchy={"levels": LEVELS, "method": method}), workers=1)
        matrix = pd.crosstab(*(store.read("hierarchy")[name] for name in ("total", "series")))
        nodes = [*matrix.columns, *matrix.index]
        own = store.read("forecasts", method="median", origin=MONTHS[23])
        values = own.pivot(index="series", columns="step", values="value").loc[nodes]
        errors = store.read("errors", method="median", step=1).pivot(
            index="series", columns="period", values="error"
        )
        published = store.read("latest_forecasts", is_total=False).value.to_numpy().reshape(-1, 2)
        expected = reference(method, matrix.to_numpy(float), values.to_numpy(), errors.loc[nodes].to_numpy())
        np.testing.assert_allclose(published, expected, rtol=1e-6)
    assert_adds_up(store)


def test_a_stored_job_gains_edits_and_loses_its_hierarchy(store, tmp_path):
    store.run(shop_job(tmp_path, shops(), hierarchy=None), workers=1)
    flat = store.read("published_forecasts")
    assert set(flat.level) == {"store/sku"}
    store.run(shop_job(tmp_path, shops()), workers=1)
    items = store.read("published_forecasts", is_total=False)
    assert ((items.value != flat.value) == (items.origin == MONTHS[23])).all()
    assert_adds_up(store)

    store.run(shop_job(tmp_path, shops(25), hierarchy={"levels": ["region"]}), workers=1)
    assert set(store.read("latest_forecasts").level) == {"total", "region", "store/sku"}
    assert_adds_up(store)
    store.run(shop_job(tmp_path, shops(25), hierarchy=None), workers=1)
    assert set(store.read("latest_forecasts").method) == {"median"}
    assert len(origins(store)) == 6 and store.read("hierarchy").empty
    store.run(shop_job(tmp_path, shops(27), hierarchy=None), workers=1)
    store.run(shop_job(tmp_path, shops(27)), workers=1)
    assert_adds_up(store)


def test_a_job_whose_only_item_was_deleted_loads_it_again(store, tmp_path):
    data = shops(12)
    job = shop_job(tmp_path, data[is_item(data, "s1 / a")])
    store.run(job, workers=1)
    jobs.delete(store.url, "sales", "s1 / a", jobs.contents(store.url, "sales", "s1 / a"))
    assert store.run(job, workers=1)["actuals_new"] >= 12
    assert_adds_up(store, since=MONTHS[11])


def test_a_deleted_or_withdrawn_item_leaves_its_totals_and_a_rebuild_adds_up_again(store, tmp_path):
    data, keys = shops(), {"source": {"vanished": "withdraw"}}
    store.run(shop_job(tmp_path, data, **keys), workers=1)
    for name in ("s1 / a", "region=South"):
        jobs.delete(store.url, "sales", name, jobs.contents(store.url, "sales", name))
    data = data[~is_item(data, "s1 / a") & ~is_item(data, "s3 / b")]
    store.run(shop_job(tmp_path, data, **keys), workers=1)
    assert len(store.read("hierarchy", total="total")) == 4 and origins(store)["region=South"] == 23
    assert store.read("actuals", series="total").value.sum() == pytest.approx(data.value.sum())
    assert_adds_up(store, since=MONTHS[23])

    store.run(shop_job(tmp_path, data, **keys), rebuild=True, workers=1)
    [old] = set(store.read("series").job) - {"sales"}
    jobs.delete(store.url, old, None, jobs.contents(store.url, old))
    assert_adds_up(store)


def test_a_totals_own_external_forecast_counts_and_its_intervals_follow_what_was_published(store, tmp_path):
    data = shops()
    plan = data.groupby("period", as_index=False).value.sum().assign(series="total", method="plan")
    plan = plan.assign(period=MONTHS[1:25], value=3 * plan.value)[8:]
    plan.to_csv(tmp_path / "plan.csv", index=False)
    keys = {"external": [{"file": tmp_path / "plan.csv"}], "combine": {"publish": "plan"}, "horizon": 1}
    store.run(shop_job(tmp_path, data, **keys), workers=1)
    assert store.read("forecasts", series="total", method="plan").value.tolist() == pytest.approx(
        list(plan.value)
    )
    assert_adds_up(store)
    # Its errors are twice the total, so it is given almost no say, and must not widen the interval.
    total, last = store.read("latest_forecasts", series="total").iloc[0], plan.value.iloc[-1] / 3
    assert 0.7 * last < total.lo_95 < total.value < total.hi_95 < 1.3 * last


def test_a_source_with_its_own_total_is_refused(store, tmp_path):
    data = shops().assign(series=lambda rows: rows.store + rows.sku)
    keys = {"source": {"series": "series"}, "hierarchy": {"levels": ["region"]}}
    with_total = pd.concat([data, data[:24].assign(series="total")])
    for stored in (False, True):
        with pytest.raises(InputError, match="has a series 'total', which is the name of a total"):
            store.run(shop_job(tmp_path, with_total, **keys), workers=1)
        assert len(store.read("series")) == 9 * stored
        store.run(shop_job(tmp_path, data, **keys), workers=1)
    assert (
        "'Total' looks like a subtotal"
        in store.run(shop_job(tmp_path, with_total.replace("total", "Total"), **keys))["warning"]
    )


def test_the_limits_are_the_items_and_totals_still_add_up():
    data = shops().assign(value=lambda rows: rows.value - 110)
    found = forecast(data, 3, hierarchy={"levels": LEVELS, "method": "ols"}, floor=-5, ceiling=60, **KEYS)
    values = found.pivot(index="ds", columns="unique_id", values="value")
    items = values[[name for name in values if name.startswith("s") and "=" not in name]]
    assert (items.min().min(), items.max().max()) == (-5, 60)
    np.testing.assert_allclose(values["total"], items.sum(axis=1), rtol=0, atol=1e-9)
    assert (values["total"] > 60).all()


@pytest.mark.parametrize("method", ["auto", "mint"])
def test_no_later_actual_of_any_item_changes_a_forecast(method):
    data, keys = shops(30), KEYS | {"hierarchy": {"levels": LEVELS, "method": method}, "quantiles": []}
    other = data.assign(value=data.value.where(data.period <= MONTHS[20], data.value * 3))
    other = other[~is_item(other, "s2 / a") | (other.period <= MONTHS[22])]
    other = pd.concat([other, data[is_item(data, "s1 / a")][21:].assign(sku="new")])
    found = [backtest(own, min_train=8, backfill="all", **keys) for own in (data, other)]
    one, two = (
        own[own.cutoff <= MONTHS[20]].set_index(["unique_id", "cutoff"]).sort_index() for own in found
    )
    assert len(one) == 18 * 14
    pd.testing.assert_frame_equal(one[["reconciled", "q90"]], two[["reconciled", "q90"]], check_exact=True)


def test_a_total_says_so_where_its_items_were_never_published(store, tmp_path):
    """A new model is backfilled at origins that the items have passed. Then a withdrawal takes totals back there."""
    data, keys = shops(), {"source": {"vanished": "withdraw"}, "combine": {"combiners": []}}
    store.run(shop_job(tmp_path, data, forecast={"models": ["naive"], "backfill": 0}, **keys), workers=1)
    data = data[~is_item(data, "s1 / a") | (data.period < MONTHS[22])]
    store.run(shop_job(tmp_path, data, forecast={"models": ["ma"]}, **keys), workers=1)
    latest = store.read("latest_forecasts", origin=MONTHS[21], step=1).set_index("series").fallback
    assert latest.pop("s1 / a") is None
    assert list(latest) == ["unreconciled: an item has no forecast at this origin"] * 5


def test_units_and_revenue_are_added_together_only_on_request():
    data = shops().rename(columns={"value": "units"}).assign(revenue=lambda rows: 9 * rows.units)
    keys = KEYS | {"value": ["units", "revenue"]}
    found = forecast(data, 1, hierarchy=["region"], **keys).set_index("unique_id")
    assert set(found.level) == {"measure", "region/measure", "store/sku/measure"}
    assert found.value["measure=revenue"] == pytest.approx(9 * found.value["measure=units"])
    found = forecast(data, 1, hierarchy=["measure"], **keys).set_index("unique_id").value
    assert found["total"] == pytest.approx(found["measure=units"] + found["measure=revenue"])


def test_a_model_learns_nothing_from_actuals_that_a_total_still_waited_for():
    """An item ends in November. In January, when `pooled` learns, its total has no later actual yet."""
    data = monthly(series=40, months=78)
    data = data[(data.series != "s0") | (data.period <= "2023-11-01")]
    keys = {"models": ["pooled"], "hierarchy": {"levels": []}, "min_train": 70, "workers": 1}
    live = forecast(data[data.period <= "2024-01-01"], 1, **keys).set_index("unique_id").value
    replay = backtest(data, **keys).set_index("unique_id")
    replay = replay[(replay.cutoff == "2024-01-01") & ~replay.is_total]
    assert len(replay) == 39 and replay.pooled.notna().all()
    assert replay.reconciled.tolist() == live[replay.index].tolist()
