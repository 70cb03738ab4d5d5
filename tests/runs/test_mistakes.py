"""Pulls that look like mistakes, and what a data file's job remembers."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, Job
from tests.support import CHEAP_MODELS, file_job, frame, monthly, sql

QUICK = {"forecast.models": CHEAP_MODELS, "combine.combiners": ["mean"]}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        data.to_csv(tmp_path / "sales.csv", index=False)
        return tmp_path / "sales.csv"

    return save


def test_a_data_files_job_remembers_its_keys_until_they_are_dropped(store, saved):
    def steps(months, **keys):
        store.run(Job(saved(monthly(1, months).assign(price=3.5)), **keys))
        assert set(store.read("forecasts", kind="model").method) == set(CHEAP_MODELS)
        assert store.read("actuals").value.min() > 50
        return len(store.read("latest_forecasts"))

    assert steps(20, horizon=6, **QUICK, **{"source.value": "value"}) == 6
    assert steps(21) == 6
    assert steps(22, horizon=2) == 2
    with pytest.raises(InputError, match="no column 'valu'"):
        steps(23, horizon=9, **{"source.value": "valu"})
    assert steps(23) == 2
    assert steps(24, horizon=None) == 1


def test_a_job_file_takes_nothing_from_earlier_runs(store, saved, tmp_path):
    store.run(Job(saved(monthly(1, 20)), horizon=6, **QUICK))
    store.run(file_job(tmp_path, monthly(1, 21)))
    assert len(store.read("latest_forecasts")) == 1


def test_a_key_with_a_secret_is_not_remembered_nor_dropped_in_silence(store, saved):
    query = "select 's0' as series, date '2019-09-01' as period, 'ann' as method, 5 as value"
    file = saved(monthly(1, 20))
    store.run(Job(file, external=[{"url": store.url, "query": query}], **QUICK))
    assert sql(store.url, "select settings -> 'external' from forecomb_store.jobs") == [(None,)]
    with pytest.raises(InputError, match="--set external="):
        store.run(file)
    assert store.run(Job(file, external=None))["status"] == "succeeded"


def test_key_columns_are_taken_in_the_stored_order(store, tmp_path):
    def job(months, *keys):
        data = (
            monthly(2, 21)
            .groupby("series")
            .head(months)
            .rename(columns={"series": "item"})
            .assign(region="North")
        )
        data[[*keys, "period", "value"]].assign(method="ann", value=90)[-1:].to_csv(
            tmp_path / "a.csv", index=False
        )
        return file_job(tmp_path, data[[*keys, "period", "value"]], external=[{"file": tmp_path / "a.csv"}])

    store.run(job(20, "region", "item"), stage="pull")
    done = store.run(job(21, "item", "region"), stage="pull")
    assert (done["actuals_new"], done["external_forecasts"], done["warning"]) == (2, 1, None)
    assert store.read("series")[["series", "key_columns"]].values.tolist() == [
        ["North / s0", "region, item"],
        ["North / s1", "region, item"],
    ]


def test_a_source_with_no_series_in_common_is_refused_unless_it_is_meant(store, tmp_path):
    store.run(file_job(tmp_path, monthly(2, 20)), stage="pull")
    other = file_job(tmp_path, frame("other", [1.0, 2, 3]))
    with pytest.raises(InputError, match=r"no series in common .* --name"):
        store.run(other)
    assert len(store.read("series")) == 2
    assert "both sets" in store.run(other, stage="pull", full_pull=True)["warning"]
    assert len(store.read("series")) == 3


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda data: data.value * 300, "3 of 3 series.* with --rebuild$"),
        (lambda data: data.value * np.where(data.series == "s1", 0.001, 1), "delete sales --series s1"),
        (lambda data: data.value * 1.005, None),
        (lambda data: data.value + 50 * (data.period > "2019-03-01"), None),
    ],
)
def test_a_restatement_is_reported_once_and_routine_revisions_are_not(store, tmp_path, change, said):
    data = monthly(3, 20)
    store.run(file_job(tmp_path, data), stage="pull")
    restated = file_job(tmp_path, data.assign(value=change))
    warning = store.run(restated, stage="pull")["warning"]
    assert warning is None if said is None else pd.Series([warning]).str.contains(said).all()
    assert store.run(restated, stage="pull")["warning"] is None


@pytest.mark.parametrize("series", [1, 3, 12])
def test_a_lone_date_far_ahead_is_reported_until_it_is_withdrawn(store, tmp_path, series):
    data = monthly(series, 20, start="2005-01-01")
    mistyped = data.copy()
    mistyped.loc[19, "period"] = pd.Timestamp("2016-08-01")
    warning = store.run(file_job(tmp_path, mistyped), stage="pull")["warning"]
    assert "'s0' has a lone row at 2016-08-01 (sales.csv, line 21)" in warning
    assert "no longer in sales.csv" in store.run(file_job(tmp_path, data), stage="pull")["warning"]
    assert (
        store.run(file_job(tmp_path, data, source={"vanished": "withdraw"}), stage="pull")["warning"] is None
    )
    assert set(store.read("series").last_period) == {pd.Timestamp("2006-08-01")}


def test_a_job_that_starts_again_after_a_pause_or_is_sparse_has_no_lone_date(store, tmp_path):
    data = monthly(3, 40)
    paused = data[(data.period < "2020-01-01") | (data.period == "2021-04-01")]
    gaps = {"missing": "interpolate"}
    assert store.run(file_job(tmp_path, paused, source=gaps), stage="pull")["warning"] is None
    sparse = file_job(tmp_path, data.iloc[[0, 1, 2, 9, 14, 15, 23, 33]], name="sparse", source=gaps)
    assert store.run(sparse, stage="pull")["warning"] is None
