"""The default job's accuracy on public data sets.

    python -m benchmarks.accuracy DATA_FOLDER WORK_FOLDER [--parts thesis nn3 cost ...] [--peer-seconds N]

Forecasts are kept in WORK_FOLDER, so an interrupted benchmark resumes. After a change to the code, use a new
one. Times are CPU time on one thread. The part `cost` times a monthly run beside one AutoARIMA fit.
Exits with 1 if a figure is over its limit.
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
from forecomb_db.job.planning import make_plan
from forecomb_db.runner.in_memory import first_run
from forecomb_db.runner.workers import LocalWorkers

Kept = TypeVar("Kept")


class Contest(NamedTuple):
    title: str
    measures: tuple[str, ...]
    """The first decides."""
    limit: float = np.inf
    """Half a percent over the first release's figure."""


CONTESTS = {
    "thesis": Contest("M3 monthly, thesis protocol", ("MASE", "sMAPE"), 0.7816),
    "m4_hourly": Contest("M4 hourly", ("OWA", "sMAPE", "MASE"), 0.383),
    "m4_weekly": Contest("M4 weekly", ("OWA", "sMAPE", "MASE"), 0.7186),
    "m4_yearly": Contest("M4 yearly", ("OWA", "sMAPE", "MASE"), 0.7698),
    "nn3": Contest("NN3", ("sMAPE", "MASE"), 14.64),
    "nn5": Contest("NN5", ("sMAPE", "MASE"), 20.88),
    "hospital": Contest("hospital", ("MASE", "sMAPE"), 0.7397),
}
# The thesis scores from the 98th observation. Origins before the 73rd reach no scored weight.
FIRST_SCORED, THESIS_MIN_TRAIN = 97, 73
RESAMPLES, FEWEST_COMPARED = 2000, 50
COST_SERIES, COST_MONTHS, COST_TARGET, COST_PEER_SECONDS = 200, 12, 0.01, 40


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
        losses = pd.DataFrame({"sMAPE": scores.smape, "MASE": scores.mase})
        if self.naive2 is not None:
            losses = losses.assign(naive_sMAPE=self.naive2.smape, naive_MASE=self.naive2.mase)
        return losses.set_index(losses.index.str.split("@").str[0], append=True)[
            scores.smape.notna().to_numpy()
        ]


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
    """Print the contest's tables. Returns its row of the summary, and whether it is within its limit."""
    contest = CONTESTS[name]
    measure = contest.measures[0]
    competition = thesis_cases(folder) if name == "thesis" else competitions.load(name, folder)
    ours = kept(
        work / f"{name}.default",
        lambda: default_on_thesis(folder) if name == "thesis" else default_on(competition),
    )
    naive2 = competitions.score(competition, competitions.naive2(competition)) if measure == "OWA" else None
    judge = Judge(competition, naive2)
    losses = {method: judge.losses(forecasts.points) for method, forecasts in ours.items()}
    default = losses["auto"]
    if len(default) < len(competition.test):
        raise SystemExit(f"{contest.title}: the default left some series without a forecast")

    print(f"### {contest.title}\n")
    print_markdown(
        ["method", "cases", *contest.measures],
        (
            [f"`{method}`", len(own), *(figure(own, each) for each in contest.measures)]
            for method, own in losses.items()
            if len(own)
        ),
    )
    if peer_seconds:
        # M4 takes weekly data as having no season.
        season = 12 if name == "thesis" else competition.data_set.scoring_season
        path = work / f"{name}.peers-{peer_seconds:g}"
        print_peers(
            judge, default, measure, kept(path, lambda: peer_forecasts(competition, season, peer_seconds))
        )

    aside = np.array([set_aside(series) for series in default.index.get_level_values(1)])
    return [
        contest.title,
        measure,
        *(figure(part, measure) for part in (default[aside], default[~aside], default)),
        interval(resampled(default, measure), ".3f"),
        f"{contest.limit:g}",
        f"{1e3 * ours['auto'].seconds:.1f}",
    ], bool(measured(default.mean(), measure) <= contest.limit)


def print_peers(judge: Judge, default: pd.DataFrame, measure: str, peers: dict[str, Forecasts]) -> None:
    rows = []
    for peer, forecasts in peers.items():
        theirs = judge.losses(forecasts.points)
        if len(theirs) < FEWEST_COMPARED:
            rows.append([peer, len(theirs), "too few", "", "", ""])
            continue
        same = default.loc[theirs.index]
        gap = interval(resampled(same, measure) - resampled(theirs, measure), "+.3f")
        figures = figure(theirs, measure), figure(same, measure)
        rows.append([peer, len(theirs), *figures, gap, f"{1e3 * forecasts.seconds:,.0f}"])
    print_markdown(["statsforecast", "cases", measure, "default", "difference, 95%", "ms a case"], rows)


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
            peer_forecasts(competition, 12, peer_seconds or COST_PEER_SECONDS, ["AutoARIMA"])["AutoARIMA"],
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
    parser.add_argument("--parts", nargs="+", choices=[*CONTESTS, "cost"], default=list(CONTESTS))
    parser.add_argument(
        "--peer-seconds", type=float, default=0, help="also give statsforecast this CPU time on each data set"
    )
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    logging.disable(logging.WARNING)
    places = arguments.data, arguments.work, arguments.peer_seconds
    with threadpool_limits(1):
        results = [hold_contest(name, *places) for name in arguments.parts if name != "cost"]
        cheap = "cost" not in arguments.parts or check_cost(*places)
    print_markdown(
        ["data", "measure", "half set aside", "tuning half", "whole", "95%", "limit", "ms a case"],
        (row for row, _ in results),
    )
    raise SystemExit(0 if cheap and all(met for _, met in results) else 1)


if __name__ == "__main__":
    main()
