"""The default job's error and cost with and without `calendar_effects`.

    python -m benchmarks.seasons DATA_FOLDER [--parts births nn5 ...] [--half aside|tuning]

Each part takes a fixed sample of one half of a data set. Times are CPU time on one thread.
"""

import argparse
import logging
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import competitions
from benchmarks.datasets import DATA_SETS, set_aside
from benchmarks.measure import print_markdown
from forecomb_db.core.arrays import Floats, stable_hash
from forecomb_db.core.calendar import Calendar, calendar_for
from forecomb_db.core.spans import Spans
from forecomb_db.core.stages import Stage
from forecomb_db.job.defaults import defaults_for
from forecomb_db.job.job import load_spec
from forecomb_db.job.planning import make_plan
from forecomb_db.runner.in_memory import first_run
from forecomb_db.runner.workers import LocalWorkers


@dataclass(frozen=True)
class Trial:
    """Forecasts from `windows` origins that are `apart` periods apart. The last one's horizon ends the data."""

    file: str
    frequency: str
    horizon: int
    sample: int
    windows: int = 1
    apart: int = 0
    history: int | None = None
    """The periods kept before the first origin."""
    lag: int = 1
    """Of the changes that scale the errors."""


TRIALS = {
    "births": Trial("us_births_daily", "daily", 30, 1, 20, 30),
    "chicago": Trial("chicago_l_daily", "daily", 14, 6, 26, 14, 1461, 7),
    "rossmann": Trial("rossmann_daily", "daily", 28, 12, 7, 28, 730, 7),
    "walmart": Trial("walmart_weekly", "weekly", 13, 60, 3, 13, 104),
    "retail": Trial("au_retail_monthly", "monthly", 12, 70, 4, 3, 24),
}
# As in `benchmarks.accuracy`, with the size of the sample.
CONTESTS = {"nn5": 50, "m4_weekly": 60, "m4_hourly": 4, "nn3": 55, "hospital": 100, "carparts": 200}


@dataclass(frozen=True)
class Cases:
    calendar: Calendar
    values: dict[str, Floats]
    """Each ends with period `last`."""
    last: int
    trial: Trial

    @property
    def origins(self) -> list[int]:
        return [
            self.last - self.trial.horizon - back * self.trial.apart for back in range(self.trial.windows)
        ]


def trial_cases(trial: Trial, folder: Path, aside: bool) -> Cases:
    rows = pd.read_csv(
        folder / f"{trial.file}.csv.gz", usecols=["unique_id", "ds", "y"], dtype={"unique_id": str}
    )
    table = rows.pivot(index="ds", columns="unique_id", values="y")
    if trial.history:
        table = table.tail(trial.history + (trial.windows - 1) * trial.apart + trial.horizon)
    names = [name for name in table.dropna(axis=1) if table.shape[1] == 1 or set_aside(name) == aside]
    names = sorted(names, key=lambda name: stable_hash("seasons sample", name))[: trial.sample]
    times = table.index.to_numpy("datetime64[s]")
    calendar = calendar_for(trial.frequency, times, "UTC")
    values = {name: table[name].to_numpy(float) for name in names}
    return Cases(calendar, values, int(calendar.periods(times)[-1]), trial)


def contest_cases(name: str, folder: Path, aside: bool) -> Cases:
    contest = competitions.load(name, folder, CONTESTS[name], lambda series: set_aside(series) == aside)
    data_set, calendar = DATA_SETS[name], Calendar(DATA_SETS[name].frequency)
    values = {
        series: np.append(y[np.isfinite(y).argmax() :], contest.test.loc[series])
        for series, y in contest.train.items()
    }
    last = int(calendar.periods(np.array(competitions.LAST_TRAINING_TIME))) + data_set.horizon
    trial = Trial(
        data_set.file, data_set.frequency, data_set.horizon, len(values), lag=data_set.scoring_season
    )
    return Cases(calendar, values, last, trial)


def measure(cases: Cases, effects: bool) -> tuple[float, float, float]:
    """The published forecasts' MASE and sMAPE, and a first run's milliseconds for a series."""
    calendar, horizon, origins = cases.calendar, cases.trial.horizon, cases.origins
    backfill = defaults_for(calendar.frequency, calendar.seasons, horizon).backfill + origins[0] - origins[-1]
    keys = {"horizon": horizon, "forecast": {"calendar_effects": effects, "backfill": backfill}}
    plan = make_plan(load_spec(None, {"name": "seasons", "source": {"table": "none"}, **keys}), calendar)
    known = [y[:-horizon] for y in cases.values.values()]
    spans = Spans.between([origins[0] + 1 - len(y) for y in known], [origins[0]] * len(known))
    started = time.process_time()
    parts = first_run(
        plan, plan.panel(list(cases.values), spans, np.concatenate(known)), LocalWorkers(1), Stage.COMBINE
    )
    seconds, scaled, relative = time.process_time() - started, [], []
    for shard in (part.shard for part in parts):
        for name, end in zip(shard.panel.names, shard.spans.offsets[1:], strict=True):
            for back in origins[0] - np.array(origins):
                past, future = np.split(cases.values[name], [-horizon - back])
                forecast, actual = shard.values[end - 1 - back, :, plan.published_column], future[:horizon]
                errors, lag = np.abs(actual - forecast), cases.trial.lag
                if scale := np.nanmean(np.abs(past[lag:] - past[:-lag])):
                    scaled.append(np.nanmean(errors) / scale)
                relative.append(
                    np.nanmean(200 * errors / np.maximum(np.abs(actual) + np.abs(forecast), 1e-12))
                )
    return float(np.mean(scaled)), float(np.mean(relative)), 1e3 * seconds / len(known)


def compare(name: str, folder: Path, aside: bool) -> list[object]:
    cases = trial_cases(TRIALS[name], folder, aside) if name in TRIALS else contest_cases(name, folder, aside)
    # Loading the kernels is no part of either time.
    first = next(iter(cases.values.items()))
    measure(Cases(cases.calendar, dict([first]), cases.last, replace(cases.trial, windows=1)), True)
    (mase, smape, cost), (new_mase, new_smape, new_cost) = measure(cases, False), measure(cases, True)
    changes = f"{new_mase / mase - 1:+.2%}", f"{new_smape / smape - 1:+.2%}"
    return [
        name,
        len(cases.values),
        f"{mase:.3f}",
        f"{new_mase:.3f}",
        *changes,
        f"{cost:.0f}",
        f"{new_cost:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=[*TRIALS, *CONTESTS], default=[*TRIALS, *CONTESTS])
    parser.add_argument("--half", choices=["aside", "tuning"], default="aside")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        print_markdown(
            ["data", "series", "MASE without", "with", "change", "change in sMAPE", "ms without", "with"],
            [compare(name, arguments.data, arguments.half == "aside") for name in arguments.parts],
        )


if __name__ == "__main__":
    main()
