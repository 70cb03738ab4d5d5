"""The default job's error on real series into which one event each has been injected.

    python -m benchmarks.robustness DATA_FOLDER WORK_FOLDER [--beside CHECKOUT_OR_COMMIT] [--seed N] [--series N]

Series come from the half that is set aside. Forecasts are kept in WORK_FOLDER, so after a change to the code use
a new one. Exits with 1 if a typing error or a single zero raises the mean error by 10% or more.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.datasets import DataSet, set_aside
from benchmarks.measure import print_markdown
from forecomb_db.core.arrays import Floats, stable_hash

ROOT = Path(__file__).parents[1]
MOST_RISE = 0.10


class Trial(NamedTuple):
    """Lengths are in periods."""

    data: DataSet
    share: float
    """Of `--series`, as long series cost more."""
    year: int
    short: int
    long: int


TRIALS = {
    "M3 monthly": Trial(DataSet("m3_monthly", "monthly", 12, 12), 1, 12, 2, 6),
    "hospital": Trial(DataSet("hospital", "monthly", 12, 12), 1, 12, 2, 6),
    "Rossmann daily": Trial(DataSet("rossmann_daily", "daily", 28, 7), 0.25, 365, 5, 28),
}


class Event(NamedTuple):
    span: Callable[[Trial, int], slice]
    """Of the training part, given a place in its last year that is drawn at random and counted from the end."""
    factor: float
    lasts: bool = False
    """It goes on through the test periods."""
    has_target: bool = False


EVENTS = {
    "undisturbed": Event(lambda trial, at: slice(0), 1),
    "100× typing error": Event(lambda trial, at: slice(at, at + 1 or None), 100, has_target=True),
    "single zero": Event(lambda trial, at: slice(at, at + 1 or None), 0, has_target=True),
    "stock-out at the origin": Event(lambda trial, at: slice(-trial.short, None), 0),
    "short fall to 30%": Event(lambda trial, at: slice(at + 1 - trial.short, at + 1 or None), 0.3),
    "lasting fall to 40%": Event(lambda trial, at: slice(-trial.long, None), 0.4, lasts=True),
    "lasting rise to 200%": Event(lambda trial, at: slice(-trial.long, None), 2, lasts=True),
    "discontinued": Event(lambda trial, at: slice(-trial.long, None), 0, lasts=True),
    "zeros before the launch": Event(lambda trial, at: slice(0), 1),
}


def disturbed(name: str, trial: Trial, event: str, y: Floats, seed: int) -> Floats:
    if event == "zeros before the launch":
        return np.concatenate([np.zeros(2 * trial.year), y])
    # A closed day is no place for a typing error.
    places = np.flatnonzero(y[-trial.year :] > 0) - trial.year
    at = int(np.random.default_rng(stable_hash(name, seed)).choice(places))
    y = y.copy()
    y[EVENTS[event].span(trial, at)] *= EVENTS[event].factor
    return y


def write_files(trial: Trial, series: dict[str, Floats], seed: int, work: Path) -> dict[str, Path]:
    """One for each event. All series end on the last day of Rossmann's training part, or in its month."""
    files, step = {}, {"monthly": "MS", "daily": "D"}[trial.data.frequency]
    for number, event in enumerate(EVENTS):
        files[event] = work / f"{trial.data.file}-{len(series)}-{seed}-{number}.csv"
        parts = []
        for name, whole in series.items():
            y = disturbed(name, trial, event, whole[: -trial.data.horizon], seed)
            periods = pd.date_range(end="2015-07-03", periods=len(y), freq=step)
            parts.append(pd.DataFrame({"series": f"s{name}", "period": periods, "value": y.round(2)}))
        pd.concat(parts).to_csv(files[event], index=False)
    return files


def run_jobs(checkout: Path, suffix: str, horizon: int, files: list[Path]) -> None:
    due = [str(file) for file in files if not file.with_suffix(suffix).exists()]
    if due:
        with tempfile.TemporaryDirectory() as home:
            settings = {key: value for key, value in os.environ.items() if not key.startswith("FORECOMB_")}
            settings |= {"PYTHONPATH": str(checkout), "FORECOMB_HOME": f"{home}/store"}
            script = Path(__file__).with_name("robustness_jobs.py")
            subprocess.run(
                [sys.executable, "-P", script, str(horizon), suffix, *due], env=settings, check=True
            )


def mean_error(trial: Trial, event: Event, series: dict[str, Floats], file: Path) -> float:
    """MASE on the undisturbed series' scale, which a lasting change of level multiplies."""
    forecasts = pd.read_csv(file).sort_values("step").groupby("series").value
    horizon, lag, factor = trial.data.horizon, trial.data.scoring_season, event.factor if event.lasts else 1
    errors = []
    for name, y in series.items():
        train, test = y[:-horizon], y[-horizon:]
        scale = np.nanmean(np.abs(train[lag:] - train[:-lag])) * (factor or 1)
        errors.append(np.nanmean(np.abs(factor * test - forecasts.get_group(f"s{name}").to_numpy())) / scale)
    return float(np.mean(errors))


def checkout_of(given: str, work: Path) -> Path:
    if (Path(given) / "forecomb_db").is_dir():
        return Path(given).resolve()
    archive = subprocess.run(["git", "archive", given], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(work / "beside", filter="data")
    return work / "beside"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--beside", help="another version to compare with: a folder, or a commit")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--series", type=int, default=40, help="how many of each monthly data set")
    parser.add_argument("--parts", nargs="+", choices=TRIALS, default=list(TRIALS))
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    versions = {".this": ROOT}
    if arguments.beside:
        versions = {".beside": checkout_of(arguments.beside, work)} | versions

    met = True
    for title in arguments.parts:
        trial = TRIALS[title]
        every = trial.data.series(arguments.data)
        names = sorted(filter(set_aside, every), key=lambda name: stable_hash(name, arguments.seed))
        series = {name: every[name] for name in names[: max(1, round(arguments.series * trial.share))]}
        files, errors = write_files(trial, series, arguments.seed, work), {}
        for suffix, checkout in versions.items():
            run_jobs(checkout, suffix, trial.data.horizon, list(files.values()))
            errors[suffix] = {
                event: mean_error(trial, EVENTS[event], series, file.with_suffix(suffix))
                for event, file in files.items()
            }
        rises = {
            event: error / errors[".this"]["undisturbed"] - 1 for event, error in errors[".this"].items()
        }
        met &= all(rise < MOST_RISE for event, rise in rises.items() if EVENTS[event].has_target)
        print(f"### {title}, {len(series)} series\n")
        print_markdown(
            ["event", *[f"MASE of {arguments.beside}"] * bool(arguments.beside), "MASE", "over undisturbed"],
            (
                [event, *(f"{own[event]:.3f}" for own in errors.values()), f"{rises[event]:+.1%}"]
                for event in EVENTS
            ),
        )
    raise SystemExit(0 if met else 1)


if __name__ == "__main__":
    main()
