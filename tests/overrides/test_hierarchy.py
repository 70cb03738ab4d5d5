"""Overrides in a stored hierarchy, and in a frame with one."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

from forecomb_db import backtest, forecast
from tests.hierarchy.support import LEVELS, MONTHS, assert_adds_up, is_item, shop_job, shops
from tests.support import assert_same_numbers

PLAN = pd.DataFrame(
    [
        ("s1", "a", 24, 150),
        ("s1", "a", 25, 10),
        ("s3", "all", 25, 500),
        ("*", "*", 26, 1500),
        ("s2", "b", 26, 0),
    ],
    columns=["store", "sku", "period", "value"],
).assign(period=lambda plan: MONTHS[plan.period])
KEYS = {"models": ["naive", "ma", "ses"], "combiners": ["median"], "min_train": 8, "backfill": "all"}


def run(store, folder, data, plan=PLAN):
    plan.to_csv(folder / "plan.csv", index=False)
    return store.run(shop_job(folder, data, horizon=3, override=[{"file": folder / "plan.csv"}]))


def latest(store):
    return store.read("latest_forecasts").set_index(["series", "step"])


def test_totals_follow_and_share_and_a_frame_has_the_same_numbers(store, tmp_path):
    assert run(store, tmp_path, shops(24))["warning"] is None
    assert_adds_up(store)
    found = latest(store)
    assert found.value[[("s1 / a", 1), ("region=South / store=s3", 2), ("total", 3)]].tolist() == [
        150,
        500,
        1500,
    ]
    moved = found.xs(1, level="step").query("overridden").index
    assert set(moved) == {"s1 / a", *store.read("hierarchy", series="s1 / a").total}
    shares = (found.value / found.model_value).xs(3, level="step")[["s1 / a", "s3 / b", "s2 / b"]]
    assert shares.tolist() == pytest.approx([shares.iloc[0], shares.iloc[0], 0]) and shares.iloc[0] > 1
    assert ((found.lo_95 >= 0) & (found.lo_80 <= found.value) & (found.value <= found.hi_80)).all()

    ours = forecast(shops(24), 3, series=["store", "sku"], hierarchy=LEVELS, override=PLAN, **KEYS)
    columns = ["value", "lo_80", "hi_95", "model_value", "overridden", "level", "is_total"]
    ours = ours.sort_values(["unique_id", "ds"], ignore_index=True)
    theirs = found.reset_index().sort_values(["series", "period"], ignore_index=True)
    assert_frame_equal(ours[columns], theirs[columns], rtol=1e-12)
    keys = store.read("series").set_index("series").loc[ours.unique_id, ["key_1", "key_2"]]
    assert ours[["store", "sku"]].fillna("").values.tolist() == keys.fillna("").values.tolist()


def test_polars_and_backtest_take_a_hierarchy():
    data = shops(24).assign(store=lambda rows: rows.store.str[1].astype(int))
    keys = KEYS | {"series": ["store", "sku"], "hierarchy": LEVELS}
    for result, column in (
        (forecast(pl.from_pandas(data), **keys), "value"),
        (backtest(pl.from_pandas(data), **keys), "reconciled"),
    ):
        assert result.schema["store"] == pl.Int64
        items = result.filter(~pl.col("is_total")).group_by("ds").agg(pl.col(column).sum()).sort("ds")
        np.testing.assert_allclose(items[column], result.filter(unique_id="total")[column], equal_nan=False)


def test_a_catch_up_adds_up_at_every_origin_and_a_withdrawal_leaves_no_trace(new_store, store, tmp_path):
    with new_store() as monthly:
        for months in (24, 25, 26):
            run(monthly, tmp_path, shops(months))
        for months in (24, 26):
            run(store, tmp_path, shops(months))
        assert_same_numbers(
            store, monthly, views=["published_forecasts", "overrides"], ignore=["backfilled"], rtol=1e-9
        )
    assert_adds_up(store)
    before = store.read("published_forecasts", origin=MONTHS[24])
    run(store, tmp_path, shops(26), PLAN[:0])
    assert not latest(store).overridden.any() and before.overridden.any()
    assert store.read("published_forecasts", origin=MONTHS[24]).equals(before)


def test_a_total_that_cannot_be_met_is_reported_until_it_can(store, tmp_path):
    plan = pd.DataFrame({"series": ["sku=a", "s1 / a"], "period": MONTHS[24], "value": [100, 120]})
    for _ in range(2):
        assert (
            "the override of 'sku=a' for 2020-01-01 cannot be met"
            in run(store, tmp_path, shops(24), plan)["warning"]
        )
    assert store.read("overrides").set_index("series").status.to_dict() == {
        "s1 / a": "applied",
        "sku=a": "conflict",
    }
    assert_adds_up(store)
    assert run(store, tmp_path, shops(24), plan[:1])["warning"] is None
    assert latest(store).value["sku=a", 1] == 100 and store.read("overrides").status.tolist() == ["applied"]


def test_while_an_item_is_late_its_totals_still_follow(store, tmp_path):
    run(store, tmp_path, shops(23), PLAN[:0])
    data = shops(24)
    run(store, tmp_path, data[~(is_item(data, "s3 / b") & (data.period == MONTHS[23]))], PLAN[:1])
    found = store.read("latest_forecasts", period=MONTHS[24]).set_index("series")
    moves = found.value - found.model_value
    assert found.origin["total"] < found.origin["s1 / a"] and moves["total"] == pytest.approx(moves["s1 / a"])
    run(store, tmp_path, data, PLAN[:1])
    assert_adds_up(store, since=MONTHS[23])
