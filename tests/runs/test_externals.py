import pandas as pd
import pytest

from forecomb_db import InputError
from tests.support import file_job, frame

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
