"""What is issued when a job is edited, or run stage by stage, while its data moves."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.support import file_job, monthly

DATA = monthly(series=2)


def until(month):
    return DATA[DATA.period <= month]


def assert_means_of_members(store):
    forecasts = store.read("forecasts")
    members = forecasts[forecasts.kind != "combiner"].groupby(["series", "origin", "step"]).value.mean()
    for view in (forecasts[forecasts.method == "mean"], store.read("published_forecasts")):
        values = view.set_index(["series", "origin", "step"]).value
        np.testing.assert_allclose(values, members[values.index])


def test_a_new_combiner_has_no_step_for_which_no_member_was_asked(store, tmp_path):
    store.run(file_job(tmp_path, until("2021-03-01")))
    store.run(file_job(tmp_path, DATA, horizon=6, combine={"combiners": ["median", "var_12", "mean"]}))
    median = store.read("forecasts", method="median", series="s0")
    assert list(median.groupby("origin").size()) == [1] * 26 + [6]
    assert median.fallback.isna().all()


@pytest.mark.parametrize("horizons", [(1, 12), (12, 3)])
def test_another_horizon_issues_the_newest_origin_again(new_store, tmp_path, horizons):
    with new_store() as edited, new_store() as fresh:
        for horizon in horizons:
            edited.run(file_job(tmp_path, DATA, horizon=horizon, combine={"combiners": ["mean"]}))
        fresh.run(file_job(tmp_path, DATA, horizon=horizon, combine={"combiners": ["mean"]}))
        assert list(edited.read("latest_forecasts").value) == list(fresh.read("latest_forecasts").value)
        assert set(edited.read("forecast_history", superseded=True).origin) == {DATA.period.max()}
        assert edited.run(file_job(tmp_path, DATA, horizon=horizon))["model_forecasts"] == 0


def test_a_combination_is_the_sum_of_its_members_wherever_a_run_stopped(store, tmp_path):
    def job(rows):
        return file_job(tmp_path, rows, combine={"combiners": ["mean"]})

    store.run(job(until("2021-03-01")))
    revised = DATA.assign(value=DATA.value.mask(DATA.period == "2021-03-01", 300))
    for stage in ("pull", "forecast"):
        store.run(job(revised[revised.period <= "2021-03-01"]), stage=stage)
        assert_means_of_members(store)
    store.run(job(revised))
    assert_means_of_members(store)


def test_an_external_that_changed_before_the_next_actual_reaches_its_combination(store, tmp_path):
    def job(month, planned):
        DATA.assign(method="planner", value=planned).to_csv(tmp_path / "planner.csv", index=False)
        external = [{"file": tmp_path / "planner.csv"}]
        return file_job(tmp_path, until(month), combine={"combiners": ["mean"]}, external=external)

    changed = np.where(DATA.period == "2021-04-01", 200, 120)
    store.run(job("2021-03-01", 120))
    store.run(job("2021-03-01", changed), stage="pull")
    store.run(job("2021-04-01", changed))
    assert_means_of_members(store)
    assert (
        list(store.read("forecasts", method="planner", period=pd.Timestamp("2021-04-01")).value) == [200] * 2
    )


def test_skipped_origins_get_nothing_when_all_models_are_replaced(store, tmp_path):
    store.run(file_job(tmp_path, until("2020-10-01")))
    before = store.read("published_forecasts")
    store.run(file_job(tmp_path, DATA, forecast={"models": ["naive_trend"], "backfill": 0}))
    after = store.read("published_forecasts")
    assert set(after[after.run_id == 2].origin) == {DATA.period.max()}
    assert_frame_equal(
        after[after.run_id == 1].drop(columns="actual").reset_index(drop=True), before.drop(columns="actual")
    )


def test_pruning_changes_nothing_for_a_series_that_lags(new_store, tmp_path):
    data = monthly(series=4, months=200, start="2000-01-01")
    screened = {"method": "mean", "screen": {"top": 1, "by": "job", "window": 6}}
    with new_store() as pruned, new_store() as whole:
        for month in ("2006-01-01", "2008-06-01"):
            rows = data[(data.series != "s0") | (data.period <= month)]
            pruned.run(file_job(tmp_path, rows, combine={"combiners": [screened]}, retention={"periods": 5}))
            whole.run(file_job(tmp_path, rows, combine={"combiners": [screened]}))
        assert len(pruned.read("forecasts", series="s1")) < len(whole.read("forecasts", series="s1")) / 2
        one, other = (
            store.read("published_forecasts", series="s0", run_id=2).drop(columns="issued_at")
            for store in (pruned, whole)
        )
        assert len(one) == 29
        assert_frame_equal(one, other, check_exact=True)
