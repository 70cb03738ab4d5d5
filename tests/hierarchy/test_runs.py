"""A hierarchy in a store: its totals, and the rules that hold for every job."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, backtest, forecast
from forecomb_db.store.backup import back_up, restore
from tests.hierarchy.support import LEVELS, MONTHS, assert_adds_up, is_item, origins, shop_job, shops
from tests.sequences.connections import pooled_connections
from tests.support import assert_same_numbers

VIEWS = ("actuals", "forecasts", "published_forecasts", "quantiles", "hierarchy")
WHEN = ("backfilled",)


def ragged():
    """One item starts late, one ends, one has a gap, one is constant and one is all zeros."""
    data = shops(26)
    month = MONTHS.get_indexer(data.period)
    data.loc[is_item(data, "s3 / a"), "value"] = 7.0
    data.loc[is_item(data, "s2 / b"), "value"] = 0.0
    absent = {"s1 / a": month < 19, "s2 / a": month > 18, "s3 / b": month == 23}
    return data[~np.any([is_item(data, name) & when for name, when in absent.items()], axis=0)]


@pytest.fixture(scope="module")
def first_run(new_store, tmp_path_factory):
    with new_store() as store:
        store.run(shop_job(tmp_path_factory.mktemp("shops"), shops()), workers=1)
        yield store


def test_totals_are_series_with_levels_keys_and_scores(first_run):
    series = first_run.read("series").set_index("series")
    assert series.level.value_counts().to_dict() == {
        "region/store/sku": 6,
        "region/sku": 4,
        "region/store": 3,
        "region": 2,
        "sku": 2,
        "total": 1,
    }
    assert (series.is_total == (series.level != "region/store/sku")).all()
    assert series.loc["region=North / store=s2", ["key_1", "key_2"]].tolist() == ["s2", None]
    assert first_run.read("hierarchy", total="region=North / sku=b").series.tolist() == ["s1 / b", "s2 / b"]
    assert first_run.read("attributes", series="region=South / sku=a").value.tolist() == ["South"]
    for view in ("weights", "accuracy", "quantiles", "latest_totals"):
        assert set(first_run.read(view).series) == set(series.index), view

    errors = first_run.read("errors").merge(series.level.reset_index())
    board = first_run.read("leaderboard_by_level").set_index(["level", "method"]).sort_index()
    np.testing.assert_allclose(board.mase, errors.groupby(["level", "method"]).scaled_error.mean())
    assert (board.xs("reconciled", level="method").relative_mase == 1).all()


def test_published_values_add_up_and_the_unreconciled_ones_stay_visible(first_run):
    assert_adds_up(first_run)
    assert set(first_run.read("published_forecasts").method) == {"reconciled"}
    own = first_run.read("forecasts", method="median", origin=MONTHS[23], step=1).set_index("series").value
    assert abs(own["total"] - own["region=North"] - own["region=South"]) > 0.01


def test_frames_equal_a_first_run(first_run):
    keys = {"series": ["store", "sku"], "models": ["naive", "ma", "ses"], "combiners": ["median"]}
    keys |= {"min_train": 8, "backfill": "all", "horizon": 2, "hierarchy": {"levels": LEVELS}, "workers": 1}
    columns = ["value", "lo_80", "hi_95"]
    newest = forecast(shops(), **keys).sort_values(["unique_id", "ds"])
    stored = first_run.read("latest_forecasts").sort_values(["series", "period"])
    assert newest[columns].to_numpy().tolist() == stored[columns].to_numpy().tolist()
    cases = backtest(shops(), **keys).sort_values(["unique_id", "cutoff", "ds"])
    errors = first_run.read("errors", method="reconciled").sort_values(["series", "origin", "period"])
    assert (
        cases[["y", "reconciled"]].to_numpy().tolist() == errors[["actual", "forecast"]].to_numpy().tolist()
    )


@pytest.mark.parametrize("missing", ["interpolate", "zero"])
def test_ragged_data_month_by_month_equals_a_replay(new_store, tmp_path, missing):
    data, keys = ragged(), {"source": {"missing": missing}}
    with new_store() as live, new_store() as replay:
        for month in range(17, 26):
            live.run(shop_job(tmp_path, data[data.period <= MONTHS[month]], **keys), workers=1)
        replay.run(shop_job(tmp_path, data, **keys), workers=1)
        assert_same_numbers(live, replay, views=VIEWS, ignore=WHEN)
        assert_adds_up(live)
        latest = live.read("latest_forecasts").set_index("series")
        assert origins(live)["total"] == 25
        assert (latest.value["s2 / b"] == 0).all()
        np.testing.assert_allclose(latest.value["s3 / a"], 7)
        lacking = set(MONTHS[:26]) - set(live.read("actuals", series="total").period)
        assert lacking == ({MONTHS[23]} if missing == "interpolate" else set())


def test_killed_runs_and_single_stages_end_as_one_run_does(first_run, store, tmp_path):
    data, published = shops(), []
    with pooled_connections(store.url) as pool:
        store.run(shop_job(tmp_path, data[data.period < MONTHS[22]]), workers=1)
        for stage in ("pull", "score", "combine", "forecast", "score", "combine", "score"):
            run = store.run(shop_job(tmp_path, data[data.period < MONTHS[23]]), stage=stage, workers=1)
            published.append(run["published_forecasts"])
        for commits in range(2, 12):
            with pool.killing_after(commits // 2 + 1):
                store.run(shop_job(tmp_path, data), workers=1)
        store.run(shop_job(tmp_path, data), workers=1)
    assert published == [0, 0, 0, 0, 0, 18, 0]
    assert_same_numbers(first_run, store, views=VIEWS, ignore=WHEN)
    assert store.read("forecast_history", superseded=True).empty


def test_two_workers_and_small_groups_of_origins_change_no_bit(first_run, store, tmp_path, monkeypatch):
    monkeypatch.setattr("forecomb_db.engine.reconcile.origins.CELLS_AT_ONCE", 400)
    monkeypatch.setattr("forecomb_db.runner.reconcile.SHARD_SERIES", 7)
    store.run(shop_job(tmp_path, shops().sample(frac=1, random_state=0)), workers=2)
    assert_same_numbers(first_run, store, views=VIEWS)


def test_a_backup_goes_on_as_its_store_would(first_run, store, tmp_path):
    back_up(first_run.url, tmp_path / "backup.zip")
    restore(store.url, tmp_path / "backup.zip")
    assert_same_numbers(first_run, store, views=[*VIEWS, "series"])
    assert store.run(shop_job(tmp_path, shops(25)), workers=1)["published_forecasts"] == 18
    assert_adds_up(store)


def test_totals_wait_for_a_late_item_and_then_add_up(store, tmp_path):
    data = shops(22)
    store.run(shop_job(tmp_path, data[data.period <= MONTHS[19]]), workers=1)
    run = store.run(
        shop_job(tmp_path, data[~is_item(data, "s3 / a") | (data.period <= MONTHS[19])]), workers=1
    )
    assert "5 totals wait for the newest actuals of 's3 / a'" in run["warning"]
    assert {name for name, month in origins(store).items() if month == 19} == {
        "s3 / a",
        *store.read("hierarchy", series="s3 / a").total,
    }
    assert store.read("actuals", series="total").period.max() == MONTHS[19]
    assert_adds_up(store)

    before = store.read("published_forecasts", origin=MONTHS[20])
    assert store.run(shop_job(tmp_path, data), workers=1)["warning"] is None
    assert set(origins(store).values()) == {21}
    assert len(before.merge(store.read("published_forecasts"), on=["series", "period", "value"])) == len(
        before
    )
    assert_adds_up(store)


def test_a_revision_reaches_its_totals_and_only_the_newest_origin(store, tmp_path):
    data = shops()
    store.run(shop_job(tmp_path, data), workers=1)
    before = store.read("published_forecasts")
    data.loc[is_item(data, "s1 / a") & (data.period == MONTHS[22]), "value"] += 50
    assert store.run(shop_job(tmp_path, data), workers=1)["actuals_revised"] == 1
    revised = store.read("actual_history", superseded=True)
    assert set(revised.series) == {"s1 / a", *store.read("hierarchy", series="s1 / a").total}
    after = store.read("published_forecasts")
    assert ((after.value != before.value) == (after.origin == MONTHS[23])).all()
    assert_adds_up(store)
    idle = store.run(shop_job(tmp_path, data.sample(frac=1, random_state=0)), workers=1)
    assert idle["published_forecasts"] == idle["series_scored"] == 0


def test_a_store_that_moves_takes_its_history_along(store, tmp_path):
    data = shops()
    store.run(shop_job(tmp_path, data), workers=1)
    before = store.read("published_forecasts", series="region=South")
    data.loc[(data.store == "s2") & (data.period == MONTHS[23]), "region"] = "South"
    store.run(shop_job(tmp_path, data), workers=1)
    assert store.read("hierarchy", total="region=North").series.tolist() == ["s1 / a", "s1 / b"]
    assert "region=North / store=s2" not in origins(store)
    assert_adds_up(store, since=MONTHS[23])
    after = store.read("published_forecasts", series="region=South")
    assert ((after.value != before.value) == (after.origin == MONTHS[23])).all()


@pytest.mark.parametrize(
    ("levels", "change", "message"),
    [
        ([["regoin", "store"]], {}, r"no column 'regoin' for `hierarchy.levels`. Did you mean 'region'"),
        (LEVELS, {"store": "s4", "region": None}, r"the series 's4 / a' has no 'region'"),
        ([["value"]], {}, "cannot be a level"),
        ([["store"], ["Store"]], {}, "'Store' is named twice"),
    ],
)
def test_a_bad_hierarchy_is_refused_and_nothing_is_stored(store, tmp_path, levels, change, message):
    data = pd.concat([shops(), shops()[:1].assign(**change)]).drop_duplicates()
    with pytest.raises(InputError, match=message):
        store.run(shop_job(tmp_path, data, hierarchy={"levels": levels}), workers=1)
    assert store.read("series").empty
