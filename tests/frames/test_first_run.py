"""`forecast`, `backtest` and `Job(df)` give the numbers of a file's first run."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from forecomb_db import InputError, Job, backtest, forecast
from tests.regressors.support import HORIZON, sales_job, shops
from tests.support import assert_same_numbers

MODELS = ["regression", {"method": "ses", "effects": True}]
KEYS = {"models": MODELS, "combiners": ["mean"], "min_train": 24, "backfill": "all", "holidays": "DE"}
NUMBERS = ["value", "lo_80", "hi_80", "lo_95", "hi_95"]
DATA = shops(weeks=40)
PAST, PLAN = DATA.dropna(), DATA.drop(columns="units")
NIXTLA = {"shop": "unique_id", "week": "ds", "units": "y"}


@pytest.fixture(scope="module")
def first_run(new_store, tmp_path_factory):
    with new_store() as store:
        store.run(sales_job(tmp_path_factory.mktemp("first"), DATA, models=MODELS, holidays="DE"), workers=1)
        yield store


@pytest.mark.parametrize(
    ("df", "regressors"),
    [
        (DATA, ["price", "promo"]),
        (pl.from_pandas(DATA), ["price", "promo"]),
        (PAST[["shop", "week", "units"]], PLAN),
        (DATA.drop(columns="price"), ["promo", pl.from_pandas(PLAN.drop(columns="promo"))]),
        (PAST.rename(columns=NIXTLA), PLAN[DATA.units.isna()].rename(columns=NIXTLA)),
    ],
    ids=["columns", "polars", "a frame", "both", "future rows"],
)
def test_regressors_in_any_form(first_run, df, regressors):
    result = forecast(df, HORIZON, regressors=regressors, **KEYS)
    np.testing.assert_array_equal(result[NUMBERS].to_numpy(), first_run.read("latest_forecasts")[NUMBERS])
    errors = first_run.read("errors").pivot(
        index=["series", "origin", "period"], columns="method", values="forecast"
    )
    replayed = backtest(df, horizon=HORIZON, regressors=regressors, **KEYS)
    np.testing.assert_array_equal(replayed[list(errors.columns)].to_numpy(), errors)


def test_regressors_beside_whole_numbers():
    counted = DATA.rename(columns=NIXTLA).assign(ds=DATA.groupby("shop").cumcount())
    counted.loc[counted.ds >= 40, "promo"] = [0, 1, 0] * 2
    plan = counted[["unique_id", "ds", "promo"]]
    result = forecast(
        counted[["unique_id", "ds", "y"]], 3, regressors=plan, models=["regression"], backfill=0
    )
    assert np.diff(result.value[:3]) == pytest.approx([60, -60], abs=12)


def test_a_frame_says_what_a_run_would(caplog):
    forecast(DATA.rename(columns=NIXTLA), HORIZON, models=["naive"])
    assert 'add regressors=["price","promo"].' in caplog.text
    forecast(PAST, HORIZON, regressors=["price", "promo"], models=["regression"], backfill=0)
    assert "Series 'a' (and 1 more): 'price' has no value for 3 of the next 3 periods" in caplog.text


def test_a_job_takes_frames_and_follows_their_changes(first_run, store):
    sales = pl.from_pandas(PAST[["shop", "week", "units"]])
    keys = KEYS | {"name": "sales", "horizon": HORIZON}
    store.run(Job(sales, regressors=PLAN, **keys), workers=1)
    assert_same_numbers(store, first_run, views=["published_forecasts", "effects"])
    assert store.run(Job(sales, regressors=PLAN, **keys))["published_forecasts"] == 0
    assert store.run(Job(sales, regressors=PLAN.assign(promo=PLAN.promo.mask(DATA.units.isna(), 1)), **keys))[
        "published_forecasts"
    ]
    assert (
        store.run(Job(sales.with_columns(pl.col("units") + 1), regressors=PLAN, **keys))["actuals_revised"]
        == 80
    )
    assert Job(pd.Series([1.0], [pd.Timestamp("2020-01-01")])).name == "frame"
    with pytest.raises(InputError, match="a file's path or a DataFrame, not list"):
        Job([1, 2])


def test_reading_a_job_that_does_not_exist_is_an_error(first_run):
    for wanted in ("sale", ["sales", "sale"]):
        with pytest.raises(InputError, match=r"no job 'sale'\. Did you mean 'sales'"):
            first_run.read("latest_forecasts", job=wanted)
    assert first_run.read("fiscal_periods", job="sales").empty
