import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError
from forecomb_db.runner.pull.hindsight import COPIED, DOUBTFUL, compare, mean_error
from tests.support import CHEAP_MODELS, file_job, frame

DATA = frame("a", [100.0, 110, 120, 130, 140, 150])


@pytest.fixture
def job(tmp_path):
    def with_forecasts(*rows, data=DATA, **keys):
        columns = ["series", "method", "origin", "period", "value"]
        pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "planners.csv", index=False)
        keys = {
            "forecast": {"models": ["naive"], "min_train": 1},
            "combine": {"combiners": ["mean"]},
            "horizon": 2,
        } | keys
        return file_job(tmp_path, data, external=[{"file": tmp_path / "planners.csv"}], **keys)

    return with_forecasts


def test_an_external_forecast_joins_only_at_the_steps_that_it_has(store, job):
    store.run(
        job(("a", "ann", "2010-06-01", "2010-08-01", 170), ("a", "ann", "2010-01-01", "2010-05-01", 141))
    )
    assert list(store.read("latest_forecasts").value) == [150, 160]
    assert list(store.read("forecasts", method="ann").step) == [4, 2]
    assert store.read("accuracy", method="ann")[["step", "bias"]].values.tolist() == [[4, -1]]


def test_a_change_at_the_newest_origin_is_reissued_and_one_at_an_older_origin_is_not(store, job):
    old, new = ("a", "ann", "2010-04-01", "2010-05-01"), ("a", "ann", "2010-06-01", "2010-07-01")
    store.run(job((*old, 135), (*new, 160), ("a", "ann", "2010-06-01", "2010-08-01", 170)))
    done = store.run(job((*old, 140), (*new, 180)))
    assert list(store.read("forecasts", method="ann").value) == [135, 180, 170]
    assert list(store.read("forecast_history", method="ann", period="2010-07-01").value) == [160, 180]
    assert list(store.read("latest_forecasts").value) == [165, 160]
    assert done["model_forecasts"] == 0
    assert "past origins" in done["warning"]


def test_an_absurd_external_forecast_is_kept_out_of_combinations_and_reported(store, job):
    store.run(job(("a", "ann", "2010-06-01", "2010-07-01", 1e14)))
    assert list(store.read("latest_forecasts").value) == [150, 150]
    assert store.read("problems")[["series", "method", "kind"]].values.tolist() == [["a", "ann", "absurd"]]


def test_forecasts_of_an_unknown_series_wait_for_its_actuals(store, job):
    row = ("b", "ann", "2010-02-01", "2010-03-01", 9)
    assert "'b'" in store.run(job(row))["warning"]
    store.run(job(row, data=pd.concat([DATA, frame("b", [5.0, 7])])))
    assert store.read("latest_forecasts", series="b").value[0] == 8


@pytest.mark.parametrize(
    ("row", "keys", "message"),
    [
        (("a", "ann", "2010-06-01", "2010-06-01", 1), {}, "line 2: .* the origin must lie"),
        (("a", "naive", "2010-06-01", "2010-07-01", 1), {}, "two methods are called 'naive'"),
        (("a", "ann", "2010-06-01", "2010-07-01", 1), {"combine": {"publish": "anne"}}, "Did you mean 'ann'"),
    ],
)
def test_a_bad_external_source_stores_nothing_not_even_the_actuals(store, job, row, keys, message):
    with pytest.raises(InputError, match=message):
        store.run(job(row, **keys))
    assert store.read("actuals").empty


def plan(data, noise=0.0, method="plan", ahead=150.0):
    """A forecast of each of the series' periods, off by `noise`, and one of the next period."""
    past = data.assign(value=(data.value + np.random.default_rng(1).normal(0, noise, len(data))).round(2))
    future = data.groupby("series").tail(1).assign(value=ahead)
    future["period"] += pd.DateOffset(months=1)
    return pd.concat([past, future]).assign(method=method)


@pytest.fixture
def planned(tmp_path):
    def with_plans(data, *plans, **keys):
        files = [tmp_path / f"{each.method.iloc[0]}.csv" for each in plans]
        for file, each in zip(files, plans, strict=True):
            each.to_csv(file, index=False)
        return file_job(tmp_path, data, external=[{"file": file, **keys} for file in files])

    return with_plans


LEVEL = frame("a", (100 + np.random.default_rng(0).normal(0, 5, 40)).round(2))


def weight_of_plan(store):
    return store.read("weights", combiner="var_12", member="plan").weight.iloc[-1]


@pytest.mark.parametrize(
    "overwritten", [plan(LEVEL), plan(LEVEL.round({"value": 0})), plan(LEVEL, noise=0.02)]
)
def test_a_plan_whose_past_is_the_actuals_trains_nothing_and_is_not_ranked(store, planned, overwritten):
    for _ in range(3):
        assert "hindsight" in store.run(planned(LEVEL, overwritten))["warning"]
    assert list(store.read("forecasts", method="plan").value) == [150]
    assert "plan" not in set(store.read("leaderboard").method)
    published = store.read("latest_forecasts").iloc[0]
    assert published.value < 120 and published.hi_80 - published.lo_80 > 5


def test_only_the_overwritten_part_of_a_plan_is_left_out(store, planned):
    honest = plan(LEVEL, noise=4)
    partly = pd.concat([honest[:34], plan(LEVEL)[34:]])
    assert "hindsight" in store.run(planned(LEVEL, partly))["warning"]
    kept = store.read("errors", method="plan").period
    assert len(kept) > 30 and kept.max() == LEVEL.period[33]


@pytest.mark.parametrize("first_load", ["with the actuals", "later"])
def test_honest_history_is_loaded_and_trains(store, planned, first_load):
    if first_load == "later":
        store.run(planned(LEVEL))
    assert store.run(planned(LEVEL, plan(LEVEL, noise=3)))["warning"] is None
    assert len(store.read("errors", method="plan")) == 40
    assert weight_of_plan(store) > 0.3


def test_old_rows_that_come_after_their_actuals_need_to_be_trusted(store, planned):
    rows = plan(LEVEL, noise=3)
    store.run(planned(LEVEL, rows[-1:]))
    done = store.run(planned(LEVEL, rows))
    assert (done["external_forecasts"], "trust_history" in done["warning"]) == (0, True)
    done = store.run(planned(LEVEL, rows, trust_history=True))
    assert (done["external_forecasts"], done["warning"]) == (40, None)
    assert weight_of_plan(store) > 0.3


def test_a_first_history_that_is_very_good_is_loaded_with_a_warning(store, planned):
    assert "miss by only" in store.run(planned(LEVEL, plan(LEVEL, noise=1)), stage="pull")["warning"]
    assert len(store.read("errors", method="plan")) == 40


def test_less_is_believed_of_a_history_that_comes_late(store, planned):
    store.run(planned(LEVEL))
    assert "hindsight" in store.run(planned(LEVEL, plan(LEVEL, noise=1)))["warning"]
    assert store.read("errors", method="plan").empty


def test_a_forecast_may_come_in_the_same_pull_as_its_actual(store, planned):
    rows = plan(LEVEL, noise=3)
    store.run(planned(LEVEL[:38], rows[:38]))
    done = store.run(planned(LEVEL, rows))
    assert (done["external_forecasts"], done["warning"]) == (3, None)


@pytest.mark.parametrize("mean", [0.2, 1, 5, 50])
@pytest.mark.parametrize("whole", [False, True])
def test_the_best_possible_forecasts_of_counts_are_not_taken_for_hindsight(mean, whole):
    random, periods = np.random.default_rng(0), np.arange(36)
    comparisons = []
    for _ in range(200):
        rates = mean * (1 + 0.5 * np.sin(periods * np.pi / 6))
        actuals = random.poisson(rates).astype(float)
        comparisons.append(compare(0, actuals, periods, rates.round(0 if whole else 2), (12,)))
    assert not any(len(each.copied) for each in comparisons)
    assert mean_error(comparisons) > DOUBTFUL
    assert mean_error([compare(0, actuals, periods, actuals, (12,))] * 3) < COPIED


def test_a_removed_source_stops_voting_at_once_and_can_come_back(store, planned):
    ann, bob = plan(LEVEL, method="ann", ahead=120)[-1:], plan(LEVEL, method="bob", ahead=900)[-1:]

    def members(*plans):
        store.run(planned(LEVEL, *plans))
        weights = store.read("weights", combiner="mean", origin=LEVEL.period.max())
        return set(weights.member) - set(CHEAP_MODELS)

    assert members(ann, bob) == {"ann", "bob"}
    assert members(ann) == {"ann"}
    assert store.read("latest_forecasts").value[0] < 120
    assert members() == set()
    assert members(bob) == {"bob"}
    assert len(store.read("forecasts", method=["ann", "bob"])) == 2


def test_a_method_that_its_source_leaves_out_this_time_goes_on_voting(store, job):
    store.run(job(("a", "ann", "2010-06-01", "2010-07-01", 160)))
    store.run(job(("a", "bob", "2010-06-01", "2010-07-01", 170)))
    assert store.read("latest_forecasts").value[0] == 160
