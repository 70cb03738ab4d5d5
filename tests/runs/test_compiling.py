"""Kernels are compiled side by side before a run needs them, and once."""

import subprocess
import sys

import pytest

from forecomb_db.core.calendar import Calendar
from forecomb_db.job.job import load_spec
from forecomb_db.job.planning import make_plan
from forecomb_db.numerics import cache
from forecomb_db.runner import compiling
from forecomb_db.runner.families import FAMILIES, Family, families_of

DEFAULT_JOB = """
import numpy as np, pandas as pd
from numba.core import dispatcher
from forecomb_db import backtest
from forecomb_db.runner.compiling import load
from forecomb_db.runner.families import FAMILIES

load(list(FAMILIES))
dispatcher.Dispatcher.compile = lambda kernel, signature: print(kernel.py_func.__name__, signature) or 1 / 0
values = np.random.default_rng(0).poisson(np.resize([3.0, 30.0, 50.0], (20, 120))).ravel()
months = np.tile(pd.date_range("2010-01-01", periods=120, freq="MS"), 20)
frame = pd.DataFrame({"unique_id": np.repeat(np.arange(20), 120), "ds": months, "y": values})
result = backtest(frame, backfill=8, workers=1)
assert result[["es", "arima", "tbats", "theta", "pooled"]].notna().any().all()
"""


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    cached = (cache.root, cache.folder_of, compiling._mark)
    for function in cached:
        function.cache_clear()
    yield tmp_path
    for function in cached:
        function.cache_clear()


def test_the_families_hold_every_kernel_that_the_default_calls():
    assert subprocess.check_output([sys.executable, "-c", DEFAULT_JOB], text=True) == ""


@pytest.mark.parametrize(
    ("models", "observations", "expected"),
    [
        (None, 5000, set(FAMILIES) - {"drivers"}),
        (None, 500, set(FAMILIES) - {"drivers", "pooled"}),
        (["naive"], 5000, set()),
    ],
)
def test_a_job_compiles_only_what_it_uses(models, observations, expected):
    job = load_spec(None, {"name": "a", "source": {"table": "t"}, "forecast": {"models": models}})
    assert set(families_of(make_plan(job, Calendar("monthly")), observations)) == expected


def test_what_a_helper_compiled_is_not_compiled_again(empty_cache, monkeypatch):
    assert compiling._start_helper(["theta"]).wait() == 0
    assert list(empty_cache.glob("kernels/theta-*/*adjust*.nbc"))
    monkeypatch.setitem(FAMILIES, "theta", FAMILIES["theta"]._replace(exercise=pytest.fail))
    compiling.compile_missing(["theta"], 2)


def test_the_run_compiles_what_a_failed_helper_left(empty_cache, monkeypatch):
    done = []
    for name in ("unknown", "to_helpers"):
        monkeypatch.setitem(FAMILIES, name, Family((), lambda name=name: done.append(name)))
    for _ in range(2):
        compiling.compile_missing(["unknown", "to_helpers"], 2)
    assert done == ["unknown", "to_helpers"]
