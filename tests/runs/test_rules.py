"""The eight rules behind the numbers (docs/design.md)."""

import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from forecomb_db import ForecombError, InputError
from forecomb_db.store import writing
from forecomb_db.store.tables import metadata
from tests.support import assert_same_numbers, file_job, frame, monthly, sql

DEMANDING = {
    "horizon": 3,
    "forecast": {"models": ["ets", "theta", "naive"], "min_train": 26, "refit_every": 2},
    "combine": {
        "combiners": [
            "var_8",
            "lsncecnn_12",
            "trim_opt_8",
            {"method": "mean", "screen": {"top": 2, "by": "job"}, "name": "best_two"},
        ]
    },
}


def until(data, month):
    return data[data.period <= month]


def row_versions(store):
    tables = [table.name for table in metadata.sorted_tables if table.name != "runs"]
    return {
        name: sql(store.url, f"select ctid::text, xmin::text from forecomb_store.{name} order by 1")
        for name in tables
    }


def test_rule_1_nothing_at_an_origin_depends_on_later_data_of_any_series(new_store, tmp_path):
    data = monthly(series=4, months=46)
    changed = data.assign(value=np.where(data.period > "2021-04-01", data.value * 3 + 50, data.value))
    with new_store() as one, new_store() as other:
        one.run(file_job(tmp_path, data, **DEMANDING))
        other.run(file_job(tmp_path, changed, **DEMANDING))
        for view in ("forecasts", "weights", "intervals"):
            left, right = (s.read(view).drop(columns="issued_at", errors="ignore") for s in (one, other))
            assert_frame_equal(
                left[left.origin <= "2021-04-01"], right[right.origin <= "2021-04-01"], check_exact=True
            )
            assert not left.equals(right)


def test_rule_1_weights_for_a_step_come_from_that_steps_known_errors(store, tmp_path):
    store.run(file_job(tmp_path, monthly(series=1), horizon=3))
    origin = pd.Timestamp("2020-12-01")
    errors = store.read("errors", kind="model", step=3)
    known = errors[(errors.period <= origin) & (errors.period > origin - pd.DateOffset(months=12))]
    inverse = 1 / (known.error**2).groupby(known.method).mean()
    weights = store.read("weights", combiner="var_12", origin=origin, step=3)
    assert weights.set_index("member").weight.to_dict() == pytest.approx((inverse / inverse.sum()).to_dict())
    assert set(weights.n_train) == {12}


def test_rule_2_replay_equals_live_in_any_batches_and_on_any_workers(new_store, tmp_path):
    data = monthly(series=8, months=44).drop(index=[30, 85])
    with new_store() as replay, new_store() as live:
        replay.run(file_job(tmp_path, data, **DEMANDING), workers=2)
        for month in ("2020-06-01", "2020-07-01", "2020-08-01", "2021-05-01", "2021-07-01", "2021-08-01"):
            live.run(file_job(tmp_path, until(data, month), **DEMANDING), workers=1)
        assert_same_numbers(
            replay,
            live,
            ignore=["backfilled"],
            views=["forecasts", "weights", "published_forecasts", "errors", "alerts"],
        )
        # Live and replayed errors are summed apart, and so in another order.
        assert_same_numbers(
            replay,
            live,
            ignore=["live_n", "live_mase", "replayed_mase"],
            views=["accuracy", "leaderboard"],
            rtol=1e-12,
        )


def test_rule_3_a_run_with_nothing_new_writes_only_its_line(store, tmp_path):
    monthly(2, 20).assign(method="planner").to_csv(tmp_path / "planner.csv", index=False)
    job = file_job(tmp_path, monthly(), external=[{"file": tmp_path / "planner.csv"}])
    store.run(job)
    before = row_versions(store)
    assert store.run(job)["status"] == "succeeded"
    assert row_versions(store) == before
    assert len(store.read("runs")) == 2


def test_rule_3_a_failed_shard_stores_neither_forecasts_nor_state_and_is_retried(
    new_store, tmp_path, monkeypatch
):
    job, real, calls = file_job(tmp_path, monthly()), writing.IssueWriter._write_states, []

    def fail_second_shard(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise ForecombError("disk full")
        real(*arguments)

    with new_store() as calm, new_store() as disturbed:
        calm.run(job)
        monkeypatch.setattr(writing.IssueWriter, "_write_states", fail_second_shard)
        with pytest.raises(ForecombError, match="disk full"):
            disturbed.run(job, workers=1)
        assert set(disturbed.read("forecasts").series) == {"s0", "s1"}
        assert sql(disturbed.url, "select count(distinct series_id) from forecomb_store.model_states") == [
            (2,)
        ]
        disturbed.run(job)
        assert_same_numbers(calm, disturbed)
        assert list(disturbed.read("runs").status) == ["failed", "succeeded"]


def test_rule_3_stages_run_one_by_one_and_wait_for_the_earlier_ones(new_store, tmp_path):
    job = file_job(tmp_path, monthly())
    with new_store() as whole, new_store() as staged:
        whole.run(job)
        staged.run(job, stage="pull")
        assert staged.run(job, stage="combine")["combined_forecasts"] == 0
        for stage in ("forecast", "combine", "score"):
            staged.run(job, stage=stage)
        assert_same_numbers(whole, staged)


def test_rule_4_a_revision_is_a_new_vintage_and_reissues_only_the_newest_origin(store, tmp_path):
    data = monthly(series=2)
    store.run(file_job(tmp_path, data))
    before, accuracy = store.read("forecasts"), store.read("accuracy", series="s0")
    newest, old = data.period.max(), data.value[39]
    data.loc[39, "value"] = 200.0
    assert store.run(file_job(tmp_path, data))["actuals_revised"] == 1

    vintages = store.read("actual_history", series="s0", period=newest)
    assert list(zip(vintages.value, vintages.superseded, strict=True)) == [(old, True), (200, False)]
    after = store.read("forecasts")
    reissued = (after.series == "s0") & (after.origin == newest)
    assert_frame_equal(after[~reissued], before[~reissued])
    assert set(after[reissued].run_id) == {2}
    assert list(store.read("forecast_history", series="s0", method="naive", origin=newest).value) == [
        old,
        200,
    ]
    assert list(store.read("latest_forecasts").run_id) == [2, 1]
    assert set(store.read("errors", series="s0", period=newest).actual) == {200}
    assert (store.read("accuracy", series="s0").mae > accuracy.mae).all()
    assert (after.backfilled == (after.origin < newest)).all()


def test_rule_5_a_period_counts_once_it_has_ended_and_settled(store, tmp_path):
    job = file_job(tmp_path, monthly(series=2), source={"settle": "3d"}, timezone="America/New_York")
    for as_of, held, last in [
        ("2021-04-15", 2, "2021-03-01"),
        ("2021-05-04T03:59Z", 2, "2021-03-01"),
        ("2021-05-04", 0, "2021-04-01"),
    ]:
        assert store.run(job, as_of=as_of)["rows_held_back"] == held
        assert store.read("actuals").period.max() == pd.Timestamp(last)


def test_rule_6_a_bad_series_stops_nothing_and_every_stand_in_is_named(store, tmp_path):
    data = pd.concat([monthly(series=1), frame("one", [5.0]), frame("signed", np.sin(np.arange(30)))])
    store.run(file_job(tmp_path, data, forecast={"models": ["damped_log", "theta"]}))
    latest = store.read("latest_forecasts").set_index("series")
    assert np.isfinite(latest[["value", "lo_95", "hi_95"]]).all(axis=None)
    assert (latest.value["one"], latest.fallback["one"]) == (5, "naive: no member gave a forecast")
    assert latest.fallback["s0"] is None
    problems = store.read("problems", series="signed")
    assert set(zip(problems.method, problems.kind, strict=True)) == {("damped_log", "unsuitable")}
    assert store.read("forecasts", series="signed", method="damped_log").empty
    assert set(store.read("weights", series="signed").member) == {"theta"}
    assert store.read("forecasts", series="s0", method="var_12").fallback[0] == "mean: too little history"


def test_rule_6_a_published_model_that_fails_is_replaced_openly(store, tmp_path):
    data = frame("signed", np.sin(np.arange(30)))
    store.run(
        file_job(
            tmp_path, data, forecast={"models": ["damped_log", "naive"]}, combine={"publish": "damped_log"}
        )
    )
    latest = store.read("latest_forecasts").iloc[0]
    assert (latest.value, latest.fallback) == (
        pytest.approx(np.sin(29)),
        "mean: the published method gave no forecast",
    )


def test_rule_7_new_series_models_and_combiners_are_backfilled_alone(store, tmp_path):
    data, forecast = monthly(series=3), {"models": ["naive", "snaive"], "backfill": 10}
    store.run(file_job(tmp_path, data[data.series != "s2"], forecast=forecast))
    before = store.read("forecasts")
    forecast["models"].append("ma")
    store.run(
        file_job(tmp_path, data, forecast=forecast, combine={"combiners": ["var_12", "mean", "median"]})
    )
    assert_frame_equal(store.read("forecasts", run_id=1), before)
    added = store.read("forecasts", run_id=2)
    assert set(added[added.series != "s2"].method) == {"ma", "median"}
    assert set(added.groupby(["series", "method"]).size()) == {11}
    assert set(store.read("leaderboard").n) == {30}


def test_rule_7_changed_members_and_options_apply_from_the_next_origin(store, tmp_path):
    def job(month, window, members):
        models = ["naive", {"method": "ma", "window": window}]
        combiners = [{"method": "mean", "members": members}]
        return file_job(
            tmp_path, until(data, month), forecast={"models": models}, combine={"combiners": combiners}
        )

    data = monthly(series=1)
    store.run(job("2021-03-01", 2, ["naive"]))
    before = store.read("forecast_history")
    store.run(job("2021-03-01", 4, ["ma"]))
    assert_frame_equal(store.read("forecast_history"), before)
    store.run(job("2021-04-01", 4, ["ma"]))
    assert store.read("latest_forecasts").value[0] == pytest.approx(data.value[-4:].mean())
    recorded = [json.loads(text)["forecast"]["models"][1]["window"] for text in store.read("runs").definition]
    assert recorded == [2, 4, 4]


def test_rule_7_a_new_published_method_takes_over_at_the_newest_origin(store, tmp_path):
    store.run(file_job(tmp_path, monthly(series=1)))
    store.run(file_job(tmp_path, monthly(series=1), combine={"publish": "naive"}))
    assert list(store.read("published_forecasts").method) == ["var_12"] * 26 + ["naive"]
    assert store.read("leaderboard", method="naive").relative_mase[0] == 1


def test_rule_7_a_longer_horizon_applies_from_the_next_origin(store, tmp_path):
    data = monthly(series=1)
    for month, horizon in [("2020-12-01", 1), ("2021-01-01", 3), ("2021-04-01", 2)]:
        store.run(file_job(tmp_path, until(data, month), horizon=horizon))
    assert list(store.read("published_forecasts").groupby("origin").size()[-5:]) == [1, 3, 2, 2, 2]
    assert list(store.read("accuracy", method="mean").n) == [26, 2, 1]


@pytest.mark.parametrize("keys", [{"frequency": "daily"}, {}])
def test_rule_7_a_changed_frequency_is_refused(store, tmp_path, keys):
    store.run(file_job(tmp_path, monthly()))
    daily = frame("s0", np.arange(30.0), pd.date_range("2021-05-01", periods=30))
    with pytest.raises(InputError, match="stored with frequency 'monthly', and cannot change to 'daily'"):
        store.run(file_job(tmp_path, daily, **keys))
    assert len(store.read("actuals")) == 120


def test_rule_7_the_recorded_definition_has_no_password(store):
    from forecomb_db import Job
    from forecomb_db.store.connection import parse_url

    query = "select 'a' as series, date '2020-01-01' + n as period, n as value from generate_series(0, 20) n"
    done = store.run(
        Job(name="secret", source={"url": store.url, "query": query}, forecast={"models": ["naive"]})
    )
    assert "generate_series" in done["definition"]
    assert parse_url(store.url).password not in done["definition"]


@pytest.mark.parametrize(
    "damage",
    ["'\\x80049501'", "substr(state, 1, 36)", "set_byte(state, 30, 127 - get_byte(state, 30) / 2)", "null"],
)
def test_rule_8_state_is_plain_numbers_and_is_rebuilt_if_it_cannot_be_read(new_store, tmp_path, damage):
    data, forecast = monthly(series=1), {"models": ["ets"], "backfill": 0}
    with new_store() as damaged, new_store() as fresh:
        damaged.run(file_job(tmp_path, until(data, "2021-03-01"), forecast=forecast))
        [(state,)] = sql(damaged.url, "select state from forecomb_store.model_states")
        assert len(np.frombuffer(state[4:], "<f8")) > 10
        sql(damaged.url, f"update forecomb_store.model_states set state = {damage}")
        for store in (damaged, fresh):
            store.run(file_job(tmp_path, data, forecast=forecast))
        assert (
            damaged.read("forecasts", method="ets").value.iloc[-1]
            == fresh.read("forecasts", method="ets").value[0]
        )
        assert damaged.read("problems").empty
