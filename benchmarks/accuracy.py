"""The default job's accuracy and cost, beside published figures and statsforecast.

    python -m benchmarks.accuracy DATA_FOLDER WORK_FOLDER [--parts thesis nn3 cost ...] [--peer-seconds N]

Forecasts are kept in WORK_FOLDER, so an interrupted benchmark resumes. After a change to the code, use a new
one. Times are CPU time on one thread. Exits with 1 on a miss.
"""

import argparse
import logging
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import competitions
from benchmarks.competitions import LAST_TRAINING_TIME, Competition
from benchmarks.datasets import DATA_SETS, set_aside, thesis_series
from benchmarks.measure import print_markdown
from benchmarks.peers import Forecasts, peer_forecasts
from forecomb_db import Job, backtest
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.spans import Spans
from forecomb_db.core.stages import Stage
from forecomb_db.job.job import load_spec
from forecomb_db.job.plan import make_plan
from forecomb_db.runner.in_memory import first_run
from forecomb_db.runner.workers import LocalWorkers

Kept = TypeVar("Kept")


class Contest(NamedTuple):
    title: str
    measures: tuple[str, ...]
    """The first decides."""
    target: float | None
    """None asks to be ahead of each statsforecast entry."""
    published: str = ""


CONTESTS = {
    "thesis": Contest("M3 monthly, thesis protocol", ("MASE", "sMAPE"), 0.785, "0.7969, the thesis's best"),
    "m4_hourly": Contest(
        "M4 hourly", ("OWA", "sMAPE", "MASE"), 0.440, "0.474 Jaganathan–Prakash; 0.440 winner"
    ),
    "m4_weekly": Contest("M4 weekly", ("OWA", "sMAPE", "MASE"), 0.750, "0.751 SCUM; 0.851 winner"),
    "m4_yearly": Contest("M4 yearly", ("OWA", "sMAPE", "MASE"), 0.790, "0.806 SCUM; 0.778 winner"),
    "nn3": Contest("NN3", ("sMAPE", "MASE"), 15.18, "15.18, the competition's best"),
    "nn5": Contest("NN5", ("sMAPE", "MASE"), None),
    "hospital": Contest("hospital", ("MASE", "sMAPE"), None),
    "carparts": Contest("car parts", ("MASE", "RMSE"), None),
}
# The thesis scores from the 98th observation. Origins before the 73rd reach no scored weight.
FIRST_SCORED, THESIS_MIN_TRAIN = 97, 73
RESAMPLES, FEWEST_COMPARED = 2000, 5
COST_SERIES, COST_MONTHS, COST_TARGET = 200, 12, 0.01


def kept(path: Path, compute: Callable[[], Kept]) -> Kept:
    if not path.exists():
        partial = path.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(compute()))
        partial.replace(path)
    return pickle.loads(path.read_bytes())


def thesis_cases(folder: Path) -> Competition:
    """Each scored origin as a one-step task of its own, called SERIES@OBSERVATIONS."""
    cases = {
        f"{name}@{known}": (y[:known], y[known])
        for name, y in thesis_series(folder).items()
        for known in range(FIRST_SCORED, len(y))
    }
    test = pd.DataFrame({1: {case: actual for case, (_, actual) in cases.items()}})
    data_set = replace(DATA_SETS["m3_monthly"], horizon=1, scoring_season=1)
    return Competition("thesis", data_set, {case: y for case, (y, _) in cases.items()}, test, len(cases))


def default_on_thesis(folder: Path) -> dict[str, Forecasts]:
    """On the series' true calendars."""
    frame = DATA_SETS["m3_monthly"].frame(folder)
    frame = frame[frame.groupby("unique_id").y.transform("size") >= 100]
    started = time.process_time()
    result = backtest(frame, min_train=THESIS_MIN_TRAIN, backfill="all", frequency="monthly", workers=1)
    seconds = (time.process_time() - started) / len(result)
    known = THESIS_MIN_TRAIN + result.groupby("unique_id").cumcount()
    methods = result.set_index(result.unique_id + "@" + known.astype(str)).iloc[:, 4:]
    return {method: Forecasts(methods[method].to_frame(1), seconds) for method in methods}


def default_on(competition: Competition) -> dict[str, Forecasts]:
    """A first run's forecasts at the last origin. All series end together."""
    horizon, calendar = competition.data_set.horizon, Calendar(competition.data_set.frequency)
    job = load_spec(None, {"name": "default", "source": {"table": "none"}, "horizon": horizon})
    plan, end = make_plan(job, calendar), int(calendar.periods(np.array(LAST_TRAINING_TIME)))
    trimmed = {name: y[np.isfinite(y).argmax() :] for name, y in competition.train.items()}
    spans = Spans.between([end + 1 - len(y) for y in trimmed.values()], [end] * len(trimmed))
    panel = plan.panel(list(trimmed), spans, np.concatenate(list(trimmed.values())))
    started = time.process_time()
    shards = [part.shard for part in first_run(plan, panel, LocalWorkers(1), Stage.COMBINE)]
    paths = np.concatenate([shard.values[shard.spans.offsets[1:] - 1] for shard in shards])
    seconds = (time.process_time() - started) / len(panel)
    return {
        method: Forecasts(pd.DataFrame(points, list(trimmed), competition.test.columns), seconds)
        for method, points in zip(plan.methods, paths.transpose(2, 0, 1), strict=True)
    }


@dataclass(frozen=True)
class Judge:
    competition: Competition
    naive2: pd.DataFrame | None

    def losses(self, points: pd.DataFrame) -> pd.DataFrame:
        """A row for each case that was forecast, with its series."""
        scores = competitions.score(self.competition, points)
        losses = pd.DataFrame({"sMAPE": scores.smape, "MASE": scores.mase, "RMSE": scores.mse**0.5})
        if self.naive2 is not None:
            losses = losses.assign(naive_sMAPE=self.naive2.smape, naive_MASE=self.naive2.mase)
        return losses.set_index(losses.index.str.split("@").str[0], append=True)[
            scores.smape.notna().to_numpy()
        ]

    def volume(self, points: pd.DataFrame) -> str:
        """The forecasts' total over the actuals'."""
        actual = self.competition.test
        return f"{1 + (points - actual).sum().sum() / (actual + 0 * points).sum().sum():.2f}"


def measured(means: pd.Series | pd.DataFrame, measure: str) -> float | pd.Series:
    if measure == "OWA":
        return (means["sMAPE"] / means["naive_sMAPE"] + means["MASE"] / means["naive_MASE"]) / 2
    return means[measure]


def figure(losses: pd.DataFrame, measure: str) -> str:
    return f"{measured(losses.mean(), measure):.{2 if measure == 'sMAPE' else 4}f}"


def resampled(losses: pd.DataFrame, measure: str) -> pd.Series:
    """The measure in each bootstrap sample of the series. The same series get the same samples."""
    by_series = losses.groupby(level=1)
    sums, counts = by_series.sum(), by_series.count()
    arrays, random = np.stack([sums, counts]), np.random.default_rng(0)
    draws = (
        np.bincount(random.integers(len(sums), size=len(sums)), minlength=len(sums)) for _ in range(RESAMPLES)
    )
    totals = np.array([draw @ arrays for draw in draws])
    return measured(pd.DataFrame(totals[:, 0] / np.maximum(totals[:, 1], 1), columns=sums.columns), measure)


def interval(values: pd.Series, style: str) -> str:
    return " to ".join(format(bound, style) for bound in values.quantile([0.025, 0.975]))


def hold_contest(name: str, folder: Path, work: Path, peer_seconds: float) -> tuple[list[str], bool]:
    """Print the contest's tables. Returns its row of the summary, and whether its target holds."""
    contest = CONTESTS[name]
    measure = contest.measures[0]
    competition = thesis_cases(folder) if name == "thesis" else competitions.load(name, folder)
    ours = kept(
        work / f"{name}.default",
        lambda: default_on_thesis(folder) if name == "thesis" else default_on(competition),
    )
    # The contests that statsforecast decides get most of its time. M4 takes weekly data as having no season.
    seconds = peer_seconds if contest.target is None else peer_seconds / 4
    season = 12 if name == "thesis" else competition.data_set.scoring_season
    peers = kept(work / f"{name}.peers-{seconds:g}", lambda: peer_forecasts(competition, season, seconds))
    naive2 = competitions.score(competition, competitions.naive2(competition)) if measure == "OWA" else None
    judge = Judge(competition, naive2)
    losses = {method: judge.losses(forecasts.points) for method, forecasts in ours.items()}
    default = losses["auto"]
    if len(default) < len(competition.test):
        raise SystemExit(f"{contest.title}: the default left some series without a forecast")

    print(f"### {contest.title}\n")
    print_markdown(
        ["method", "cases", *contest.measures, "forecast over actual, in total"],
        (
            [
                f"`{method}`",
                len(own),
                *(figure(own, each) for each in contest.measures),
                judge.volume(ours[method].points),
            ]
            for method, own in losses.items()
        ),
    )
    rows, ahead = [], True
    for peer, forecasts in peers.items():
        theirs = judge.losses(forecasts.points)
        if len(theirs) < FEWEST_COMPARED:
            rows.append([peer, len(theirs), "too slow", "", "", ""])
            ahead = False
            continue
        same = default.loc[theirs.index]
        ahead &= bool(measured(same.mean(), measure) < measured(theirs.mean(), measure))
        gap = interval(resampled(same, measure) - resampled(theirs, measure), "+.3f")
        rows.append(
            [
                peer,
                len(theirs),
                figure(theirs, measure),
                figure(same, measure),
                gap,
                f"{1e3 * forecasts.seconds:,.0f}",
            ]
        )
    print_markdown(["statsforecast", "cases", measure, "default", "difference, 95%", "ms a case"], rows)

    aside = np.array([set_aside(series) for series in default.index.get_level_values(1)])
    met = ahead if contest.target is None else bool(measured(default.mean(), measure) <= contest.target)
    return [
        contest.title,
        measure,
        *(figure(part, measure) for part in (default[~aside], default[aside], default)),
        interval(resampled(default, measure), ".3f"),
        "ahead of statsforecast" if contest.target is None else f"≤ {contest.target:.3f}",
        "yes" if met else "no",
        contest.published,
        f"{1e3 * ours['auto'].seconds:.1f}",
    ], met


def new_month_seconds(competition: Competition, work: Path) -> dict[str, float]:
    """For one series, on average over a year of monthly runs of a default job, which includes training `pooled`."""
    rows = pd.concat(
        pd.DataFrame({"series": name, "period": np.arange(-len(y), 0), "value": y})
        for name, y in competition.train.items()
    )
    file, totals = work / "cost.csv", {"forecasting and combining": 0.0, "the whole runner": 0.0}
    job_name = f"cost-{time.time_ns()}"
    with competitions.open_store(work) as store:
        for held_back in range(COST_MONTHS, -1, -1):
            known = rows[rows.period < -held_back]
            known.assign(period=Calendar("monthly").starts(known.period + 600)).to_csv(file, index=False)
            started = time.process_time()
            run = store.run(Job(name=job_name, source={"file": file}), workers=1)
            if held_back < COST_MONTHS:
                totals["the whole runner"] += time.process_time() - started
                totals["forecasting and combining"] += run["model_cpu_seconds"] + run["combiner_cpu_seconds"]
    return {part: seconds / COST_MONTHS / len(competition.train) for part, seconds in totals.items()}


def check_cost(folder: Path, work: Path, peer_seconds: float) -> bool:
    long_ones = thesis_series(folder)
    competition = competitions.load("m3_monthly", folder, COST_SERIES, long_ones.__contains__)
    ours, arima = kept(
        work / "cost.seconds",
        lambda: (
            new_month_seconds(competition, work),
            peer_forecasts(competition, 12, peer_seconds / 2, ["AutoARIMA"])["AutoARIMA"],
        ),
    )
    print(
        f"### A new month\n\nAutoARIMA: {1e3 * arima.seconds:,.0f} ms a fit, over {len(arima.points)} series.\n"
    )
    print_markdown(
        ["CPU for one series", "ms", "of one AutoARIMA fit", "target"],
        (
            [part, f"{1e3 * seconds:.1f}", f"{seconds / arima.seconds:.2%}", f"≤ {COST_TARGET:.0%}"]
            for part, seconds in ours.items()
        ),
    )
    return max(ours.values()) <= COST_TARGET * arima.seconds


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--parts", nargs="+", choices=[*CONTESTS, "cost"], default=[*CONTESTS, "cost"])
    parser.add_argument(
        "--peer-seconds", type=float, default=80, help="statsforecast's CPU time for a data set"
    )
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    logging.disable(logging.WARNING)
    places = arguments.data, arguments.work, arguments.peer_seconds
    with threadpool_limits(1):
        results = [hold_contest(name, *places) for name in arguments.parts if name != "cost"]
        cheap = "cost" not in arguments.parts or check_cost(*places)
    print_markdown(
        [
            "data",
            "measure",
            "tuning half",
            "half set aside",
            "whole",
            "95%",
            "target",
            "met",
            "published",
            "ms a case",
        ],
        (row for row, _ in results),
    )
    raise SystemExit(0 if cheap and all(met for _, met in results) else 1)


if __name__ == "__main__":
    main()
