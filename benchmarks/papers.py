"""The jobs of four papers, run through the store and set beside their published figures.

python -m benchmarks.papers DATA_FOLDER [--parts scum nn3 ...] [--sets yearly ...] [--sample N]
"""

import argparse
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import published
from benchmarks.competitions import (
    Competition,
    Entry,
    covered,
    forecast_through_store,
    load,
    msis,
    naive2,
    open_store,
    owa,
    score,
)
from forecomb_db.core.arrays import Floats
from forecomb_db.models.registry import make_model
from forecomb_db.models.replay import Replay

JOBS = Path(__file__).parents[1] / "jobs"
COMPLETE, SUBSETS = ("hourly", "weekly", "yearly"), ("quarterly", "monthly", "daily")
RIVALS_SAMPLE = 1000
INTERVAL_SAMPLES = {"hourly": 50, "weekly": 60, "yearly": 500, "quarterly": 150, "monthly": 80, "daily": 80}
INTERVAL_ORIGINS = 24
COST_SAMPLES = {"yearly": 50, "quarterly": 20, "monthly": 10}


@dataclass(frozen=True)
class Bench:
    folder: Path
    work: Path
    url: str | None
    workers: int
    frequencies: Sequence[str]
    sample: int | None

    def m4(self, frequency: str, sample: int | None = None) -> Competition:
        return load(f"m4_{frequency}", self.folder, self.sample).sampled(sample)

    def run(self, competition: Competition, job: str, **changes: Any) -> Entry:
        """A table among `changes` is merged into the job file's table of that name."""
        file = JOBS / f"{job}.toml"
        written = tomllib.loads(file.read_text())
        keys = {
            key: written.get(key, {}) | value if isinstance(value, dict) else value
            for key, value in changes.items()
        }
        return forecast_through_store(
            competition, self.work, file, url=self.url, workers=self.workers, **keys
        )

    def official(self, entry: str, frequency: str) -> "pd.Series[Any]":
        scores = pd.read_csv(self.folder / "m4_reference_scores.csv", dtype={"entry_id": str})
        return scores[(scores.entry_id == entry) & (scores.frequency == frequency)].iloc[0]


def show(title: str, rows: Iterable[dict[str, Any]]) -> None:
    if len(table := pd.DataFrame(rows)):
        print(
            f"\n{title}\n{table.to_string(index=False, float_format='{:.3f}'.format, na_rep='')}", flush=True
        )


def described(competition: Competition) -> dict[str, Any]:
    frequency = competition.data_set.frequency
    caveat = " in a subset, not comparable" if frequency in SUBSETS else ""
    return {"data": frequency, "series": competition.label + caveat}


def beside(competition: Competition, points: pd.DataFrame, theirs: "pd.Series[Any]") -> dict[str, Any]:
    """Our scores and the published ones, with the gap where both are on the same series."""
    scores = score(competition, points)
    ours = dict(scores.mean(skipna=False)) | {"owa": owa(scores, score(competition, naive2(competition)))}
    row = described(competition)
    for measure in ("smape", "mase", "owa"):
        row |= {measure: ours[measure], f"their {measure}": theirs.get(measure, np.nan)}
    same_series = row["data"] in COMPLETE and len(competition.train) == competition.total
    return row | {"smape gap": f"{ours['smape'] / theirs['smape'] - 1:+.1%}" if same_series else ""}


def smapes(competition: Competition, entry: Entry) -> dict[str, float]:
    """By method, over the series that it forecast."""
    return {method: score(competition, points).smape.mean() for method, points in entry.points.items()}


def benchmark_naive2(bench: Bench) -> None:
    rows = []
    official = pd.read_csv(bench.folder / "m4_naive2_forecasts.csv.gz")
    for frequency in bench.frequencies:
        competition = bench.m4(frequency)
        points = forecast_through_store(
            competition,
            bench.work,
            url=bench.url,
            workers=bench.workers,
            season=competition.data_set.scoring_season,
            forecast={"models": ["naive2"], "backfill": 0},
            combine={"combiners": [], "publish": "naive2"},
        ).points["naive2"]
        theirs = official[official.unique_id.isin(points.index)]
        ratios = points / theirs.pivot(index="unique_id", columns="step", values="yhat")
        row = beside(competition, points, bench.official("Naive2", frequency))
        rows.append(row | {"largest forecast gap": f"{(ratios - 1).abs().to_numpy().max():.0e}"})
    show("Naive2", rows)


def benchmark_scum(bench: Bench) -> None:
    rows, members, intervals = [], [], []
    for frequency in bench.frequencies:
        competition, theirs = bench.m4(frequency), bench.official(published.SCUM_ENTRY, frequency)
        entry = bench.run(competition, scum_job(frequency))
        rows.append(beside(competition, entry.points["median"], theirs))
        ours = smapes(competition, entry)
        row: dict[str, Any] = {"data": frequency}
        for model, excess in published.SCUM_EXCESS[frequency].items():
            row |= {model: ours[model], f"their {model}": theirs.smape * (1 + excess / 100)}
        members.append(row)
        their_intervals = {"their gap to 95%": theirs.acd, "their msis": theirs.msis}
        intervals.append(interval_scores(competition, entry) | their_intervals)
    show("SCUM", rows)
    show("SCUM: sMAPE of its members", members)
    show("SCUM: the median of bounds", intervals)


def scum_job(frequency: str) -> str:
    return "scum_hourly" if frequency == "hourly" else "scum"


def benchmark_combeb(bench: Bench) -> None:
    rows, members = [], []
    for frequency in bench.frequencies:
        competition = bench.m4(frequency)
        kind = "seasonal" if competition.data_set.scoring_season > 1 else "nonseasonal"
        horizon = competition.data_set.horizon
        validation = {"backfill": horizon, "refit_every": horizon}
        entry = bench.run(
            competition, f"combeb_{kind}", forecast=validation, combine={"combiners": ["combeb"]}
        )
        theirs = pd.Series({"smape": published.COMBEB[frequency]})
        rows.append(beside(competition, entry.points["combeb"], theirs))
        members.append({"data": frequency} | smapes(competition, entry))
    show("COmbEB", rows)
    show("COmbEB: sMAPE of its members", members)


def benchmark_rivals(bench: Bench) -> None:
    competition = bench.m4("yearly", RIVALS_SAMPLE)
    ours = smapes(competition, bench.run(competition, "combeb_nonseasonal"))
    rows = [
        described(competition) | {"combiner": name, "smape": ours[name], "their smape, on all": theirs}
        for name, theirs in published.COMBEB_RIVALS.items()
    ]
    show("COmbEB and the optimised weights of its paper's Table 5", rows)


def benchmark_jaganathan(bench: Bench) -> None:
    rows, members = [], []
    for frequency in bench.frequencies:
        competition, theirs = bench.m4(frequency), bench.official(published.JAGANATHAN_ENTRY, frequency)
        entry = bench.run(competition, f"jaganathan_{frequency}")
        combiner = "mase_threshold" if frequency == "daily" else "median"
        rows.append(beside(competition, entry.points[combiner], theirs))
        members.append({"data": frequency} | smapes(competition, entry))
    show("Jaganathan and Prakash", rows)
    for row in members:
        show("Jaganathan and Prakash: sMAPE of the members", [row])


def benchmark_nn3(bench: Bench) -> None:
    """The study had the training parts only, and tested on their last 18 values."""
    given = load("nn3", bench.folder, bench.sample)
    pools = [one_step_scores(bench, given, job) for job in ("nn3_one_step", "nn3_one_step_fixed")]
    rows = nn3_rows(pools, pools[0]["naive"], published.NN3_ONE_STEP)
    show(f"NN3 study, Table 1: one step, {given.label} series", rows)

    long = given.sampled(None, lambda name: len(given.train[name]) > published.NN3_SHORTEST).validation()
    entries = [bench.run(long, job) for job in ("nn3_multi_step", "nn3_multi_step_fixed")]
    pools = [{method: score(long, points) for method, points in entry.points.items()} for entry in entries]
    last = pd.Series({name: y[-1] for name, y in long.train.items()})
    naive = pd.DataFrame(dict.fromkeys(long.test.columns, last))
    rows = nn3_rows(pools, score(long, naive), published.NN3_MULTI_STEP)
    show(f"NN3 study, Table 2: 18 steps, the {len(long.train)} long series", rows)


def one_step_scores(bench: Bench, given: Competition, job: str) -> dict[str, pd.DataFrame]:
    name = bench.run(given, job, horizon=1).job
    with open_store(bench.work, bench.url) as store:
        errors = store.read("errors", job=name)
    errors = errors[errors.period.isin(np.unique(errors.period)[-given.data_set.horizon :])]
    by_method = errors.assign(mse=errors.error**2).groupby("method")
    return {str(method): rows.groupby("series")[["smape", "mse"]].mean() for method, rows in by_method}


def nn3_rows(
    pools: list[dict[str, pd.DataFrame]], naive: pd.DataFrame, table: published.Nn3Table
) -> Iterator[dict[str, Any]]:
    """`mse` is the mean over series of the ratio to the naive forecast's. A missing series leaves a blank."""
    for method, figures in table.items():
        row: dict[str, Any] = {"method": method}
        for label, pool, theirs in zip(("", "fixed "), pools, figures, strict=True):
            if theirs is not None:
                ours = pool[method].reindex(naive.index)
                row[f"{label}smape"], row[f"their {label}smape"] = ours.smape.mean(skipna=False), theirs[0]
                row[f"{label}mse"] = (ours.mse / naive.mse).mean(skipna=False)
                row[f"their {label}mse"] = theirs[1]
        yield row


def benchmark_intervals(bench: Bench) -> None:
    """SCUM's median with conformal intervals, after enough origins to give every step errors of its own."""
    rows, by_step = [], []
    for frequency in bench.frequencies:
        competition = bench.m4(frequency, INTERVAL_SAMPLES[frequency])
        horizon = competition.data_set.horizon
        replay = {"backfill": horizon + INTERVAL_ORIGINS, "refit_every": horizon}
        entry = bench.run(
            competition, scum_job(frequency), forecast=replay, combine={"intervals": "conformal"}
        )
        rows.append(interval_scores(competition, entry))
        for level, bounds in entry.bounds.items():
            shares = " ".join(f"{share:.0%}"[:-1] for share in covered(competition, *bounds).mean())
            by_step.append(f"{frequency}, {level:.0f}%: {shares}")
    show("Conformal intervals", rows)
    print("\nCoverage at each step", *by_step, sep="\n")


def interval_scores(competition: Competition, entry: Entry) -> dict[str, Any]:
    coverage = {
        f"coverage {level:.0f}%": covered(competition, *bounds).mean().mean()
        for level, bounds in sorted(entry.bounds.items())
    }
    return described(competition) | coverage | {"msis": msis(competition, *entry.bounds[95], 95).mean()}


def benchmark_cost(bench: Bench) -> None:
    """Search, fit and forecast, without the store. Ours include variances; statsforecast gives points only."""
    from statsforecast.models import AutoARIMA, AutoCES, AutoETS, DynamicOptimizedTheta

    peers = {"ets": AutoETS, "ces": AutoCES, "arima": AutoARIMA, "dotm": DynamicOptimizedTheta}
    rows = []
    for frequency in filter(COST_SAMPLES.__contains__, bench.frequencies):
        competition = bench.m4(frequency, COST_SAMPLES[frequency])
        times = {name: milliseconds(competition, name, peer) for name, peer in peers.items()}
        ours, theirs = np.sum(list(times.values()), axis=0)
        row = {name: "{:.1f} / {:.1f}".format(*pair) for name, pair in times.items()}
        rows.append({"data": frequency, "series": len(competition.train), **row, "ratio": theirs / ours})
    show("SCUM's models: CPU milliseconds a series, ours / statsforecast's", rows)


def milliseconds(competition: Competition, name: str, peer: type) -> list[float]:
    data_set = competition.data_set
    horizon, season = data_set.horizon, data_set.scoring_season
    replay = Replay(make_model(name), horizon, (season,) if season > 1 else (), data_set.frequency)

    def timed(forecast: Callable[[Floats], object]) -> float:
        forecast(min(competition.train.values(), key=len))  # loads the code
        started = time.process_time()
        for y in competition.train.values():
            forecast(y)
        return 1000 * (time.process_time() - started) / len(competition.train)

    with warnings.catch_warnings(action="ignore"):
        return [
            timed(lambda y: next(replay.run(y, [len(y) - 1]))),
            timed(lambda y: peer(season_length=season).forecast(y, horizon)),
        ]


PARTS = {
    "naive2": benchmark_naive2,
    "scum": benchmark_scum,
    "combeb": benchmark_combeb,
    "rivals": benchmark_rivals,
    "jaganathan": benchmark_jaganathan,
    "nn3": benchmark_nn3,
    "intervals": benchmark_intervals,
    "cost": benchmark_cost,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of data sets")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--sets", nargs="+", choices=COMPLETE + SUBSETS, default=COMPLETE + SUBSETS)
    parser.add_argument("--sample", type=int, help="use a seeded sample of this many series of each set")
    parser.add_argument("--work", type=Path, help="keep the store here, so that a second run resumes")
    parser.add_argument("--db", help="a store's URL, instead of an embedded one")
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="forecomb-papers-") as scratch:
        bench = Bench(
            given.folder, given.work or Path(scratch), given.db, given.workers, given.sets, given.sample
        )
        with open_store(bench.work, bench.url):
            for part in given.parts:
                PARTS[part](bench)


if __name__ == "__main__":
    main()
