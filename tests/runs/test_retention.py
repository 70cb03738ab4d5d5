import pytest
from pandas.testing import assert_frame_equal

from tests.support import file_job, monthly


def test_pruning_keeps_what_training_needs_and_changes_no_later_number(new_store, tmp_path):
    data = monthly(series=2, months=180, start="2000-01-01")
    data.assign(value=data.value + 3, method="planner").to_csv(tmp_path / "planner.csv", index=False)
    keys = {
        "combine": {"combiners": ["var_100"]},
        "external": [{"file": tmp_path / "planner.csv"}],
        "horizon": 2,
    }
    with new_store() as pruned, new_store() as whole:
        for month in ("2014-09-01", "2014-10-01", "2014-12-01"):
            done = pruned.run(
                file_job(tmp_path, data[data.period <= month], retention={"periods": 5}, **keys)
            )
            whole.run(file_job(tmp_path, data[data.period <= month], **keys))
        assert done["external_forecasts"] == 0
        for view in ("forecasts", "published_forecasts"):
            kept, everything = (
                pruned.read(view).drop(columns="issued_at"),
                whole.read(view).drop(columns="issued_at"),
            )
            assert kept.origin.nunique() == 102
            assert_frame_equal(
                kept,
                everything[everything.origin >= kept.origin.min()].reset_index(drop=True),
                check_exact=True,
            )
        assert len(pruned.read("actuals")) == 360
        errors = pruned.read("errors", method="naive")
        assert pruned.read("leaderboard", method="naive").mase[0] == pytest.approx(errors.scaled_error.mean())


def test_nothing_is_pruned_under_a_combiner_that_reads_all_history(store, tmp_path):
    screened = {"combiners": [{"method": "mean", "screen": {"top": 1, "by": "series"}}]}
    store.run(
        file_job(tmp_path, monthly(1, 150, start="2000-01-01"), combine=screened, retention={"periods": 5})
    )
    assert store.read("forecasts").origin.nunique() == 137
