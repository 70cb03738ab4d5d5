"""The papers' job files run on a user's data once `[source]` is changed."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecomb_db import Job
from tests.support import frame

JOBS = Path(__file__).parents[2] / "jobs"
FILES = sorted(
    path for paper in ("scum", "combeb", "nn3", "jaganathan") for path in JOBS.glob(f"{paper}*.toml")
)
# The pandas frequency, a season, and the length that the most demanding model needs.
SHAPES = {
    "yearly": ("YS", 1, 20),
    "quarterly": ("QS", 4, 24),
    "monthly": ("MS", 12, 52),
    "weekly": ("W", 52, 110),
    "daily": ("D", 7, 45),
    "hourly": ("h", 24, 340),
}


def test_every_paper_has_its_files():
    assert {path.stem.split("_")[0] for path in FILES} == {"scum", "combeb", "nn3", "jaganathan"}
    assert {f"jaganathan_{frequency}" for frequency in SHAPES} <= {path.stem for path in FILES}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_method_of_the_job_forecasts_without_a_fallback(path, store, tmp_path):
    written = tomllib.loads(path.read_text())
    horizon, (step, season, size) = written["horizon"], SHAPES[written.get("frequency", "monthly")]
    time = np.arange(size + horizon)
    y = (
        100
        + 0.1 * time
        + 10 * np.sin(2 * np.pi * time / season)
        + np.random.default_rng(0).normal(size=len(time))
    )
    periods = pd.date_range("1990-01-01", periods=size, freq=step)
    frame("s", y[:size], periods).to_csv(tmp_path / "own.csv", index=False)

    store.run(Job(path, source={"file": tmp_path / "own.csv"}), workers=1)

    newest = store.read("forecasts", origin=periods[-1].to_pydatetime())
    methods = len(written["forecast"]["models"]) + len(written["combine"]["combiners"])
    assert newest.groupby("method").size().tolist() == [horizon] * methods
    assert newest.fallback.isna().all()
    latest = store.read("latest_forecasts")
    assert abs(latest.value[0] - y[size]) < 10
    assert (latest[["lo_95", "lo_80", "value", "hi_80", "hi_95"]].diff(axis=1).iloc[:, 1:] >= 0).all(
        axis=None
    )
