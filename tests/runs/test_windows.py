"""Which models see a bounded window, and how often they search."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import Job
from forecomb_db.core.calendar import Calendar
from forecomb_db.job.job import load_spec
from forecomb_db.job.planning import make_plan


def replays(frequency="daily", season=None, **forecast):
    job = load_spec(None, {"name": "a", "source": {"table": "t"}, "season": season, "forecast": forecast})
    return {model.name: model.replay for model in make_plan(job, Calendar(frequency)).models}


def test_named_models_see_everything_on_the_usual_schedule():
    for replay in replays(models=["arima", "tbats"]).values():
        assert (replay.max_train, replay.search_every, replay.refit_every) == (None, 24, 1)
        assert "quick" not in replay.model.model_dump()


def test_the_default_has_a_window_for_each_model_of_four_cycles_or_more():
    found = {name: replay.max_train for name, replay in replays().items()}
    assert found == {"es": 364, "arima": 728, "tbats": 728, "theta": 364, "pooled": None, "slow": None}
    assert replays(season=[7, 365.25])["tbats"].max_train == 1461


def test_a_models_own_keys_come_before_the_jobs():
    own = {"method": "arima", "max_train": 50, "search_every": 5}
    found = replays(models=[own, "theta"], max_train=90, search_every=9).values()
    assert [(replay.max_train, replay.search_every) for replay in found] == [(50, 5), (90, 9)]


@pytest.mark.parametrize("frequency", ["monthly", "daily"])
def test_a_given_refit_every_holds_for_young_series_too(frequency):
    assert replays(frequency)["es"].refit_young and not replays(frequency, refit_every=6)["es"].refit_young


@pytest.mark.parametrize("change", ["restated", "older days"])
def test_a_default_job_whose_history_changes_is_as_good_as_a_fresh_one(store, tmp_path, change):
    time = np.arange(608)
    y = 100 + 8 * np.sin(2 * np.pi * time / 7) + np.random.default_rng(0).normal(0, 0.1, len(time))
    days, file = pd.date_range("2020-01-01", periods=len(time)), tmp_path / "wave.csv"

    def run(name, first, end):
        pd.DataFrame({"day": days, "units": y})[first:end].to_csv(file, index=False)
        store.run(Job(file, name=name, horizon=7, forecast={"backfill": 3}))

    run("old", 200, 600)
    first = 200 if change == "restated" else 0
    y = 1.2 * y if change == "restated" else y
    errors = {}
    for name in ("old", "fresh"):
        run(name, first, 601)
        found = store.read("forecasts", job=name)
        found = found[found.origin == found.origin.max()]
        errors[name] = (found.value - y[600 + found.step]).abs().groupby(found.method).mean()
    for method in ("es", "arima", "tbats", "theta"):
        assert errors["old"][method] < min(1.1 * errors["fresh"][method], 0.5)
