"""The default job on holidays, prices and slow movers.

    python -m benchmarks.demand DATA_FOLDER WORK_FOLDER [--parts holidays prices ...] [--earlier CHECKOUT]

Forecasts are kept in WORK_FOLDER; after a change to the code, use a new one. With `--earlier`, slow movers are
also forecast by the default of another checkout.
"""

import argparse
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import kept
from benchmarks.leaderboard_runs import DefaultJob, Issued
from benchmarks.leaderboard_tasks import DECILES, Data
from benchmarks.measure import print_markdown
from forecomb_db.core.arrays import Floats, Ints

M5_REGRESSORS = ["sell_price", "snap", "event_name", "event_type"]
BACKTEST = """
import sys, pandas, forecomb_db
path, horizon, backfill = sys.argv[1], *map(int, sys.argv[2:])
result = forecomb_db.backtest(pandas.read_pickle(path), horizon=horizon, backfill=backfill, workers=1)
result.to_pickle(path)
"""


@dataclass(frozen=True)
class Cases:
    data: Data
    horizon: int
    series: Ints
    cutoffs: Ints

    @classmethod
    def of(cls, data: Data, horizon: int, cutoffs: Ints) -> "Cases":
        """Each series at each of the cutoffs that it has an actual up to, and one after."""
        series, cutoffs = np.arange(len(data.names)).repeat(len(cutoffs)), np.tile(cutoffs, len(data.names))
        series, cutoffs = (each[data.spans.holds(series, cutoffs)] for each in (series, cutoffs))
        scored = ~np.isnan(data.ahead(series, cutoffs, horizon)).all(axis=1)
        places = np.unique(series[scored], return_inverse=True)
        return cls(data.take(places[0]), horizon, places[1], cutoffs[scored])

    @classmethod
    def last(cls, data: Data, horizon: int, windows: int) -> "Cases":
        return cls.of(data, horizon, data.spans.lasts.max() - horizon * np.arange(windows, 0, -1))

    @property
    def actuals(self) -> Floats:
        return self.data.ahead(self.series, self.cutoffs, self.horizon)

    def issued(self, path: Path, job: DefaultJob) -> Issued:
        return kept(Path(f"{path}_{len(self.data.names)}"), lambda: job.at(self.series, self.cutoffs))

    def rmsse(self, points: Floats) -> float:
        """The mean over cases. As in M5, the scale is the one-step change since the first sale."""
        spans, scales = self.data.spans, []
        for series, row in zip(self.series, spans.rows(self.series, self.cutoffs), strict=True):
            past = self.data.y[spans.offsets[series] : row + 1]
            changes = np.diff(past[np.argmax(past > 0) :])
            scales.append(np.nansum(changes**2) / max(np.isfinite(changes).sum(), 1) or np.nan)
        return float(np.nanmean(np.sqrt(np.nanmean((self.actuals - points) ** 2, axis=1) / scales)))

    def by_checkout(self, checkout: Path, path: Path) -> Floats:
        """Case × step: `auto` in that checkout's `backtest`, which knows no regressors."""
        self.data.frame[["unique_id", "ds", "y"]].to_pickle(path)
        backfill = self.data.spans.lasts.max() - self.cutoffs.min() + 24 + self.horizon
        command = [sys.executable, "-c", BACKTEST, *map(str, (path.resolve(), self.horizon, backfill))]
        subprocess.run(command, cwd=checkout, env=os.environ | {"PYTHONPATH": "."}, check=True)
        starts, steps = self.data.calendar.starts, np.arange(1, self.horizon + 1)
        wanted = [
            np.array(self.data.names)[self.series].repeat(self.horizon),
            starts(self.cutoffs).repeat(self.horizon),
            starts((self.cutoffs[:, None] + steps).ravel()),
        ]
        result = pd.read_pickle(path).set_index(["unique_id", "cutoff", "ds"]).auto
        return result.reindex(pd.MultiIndex.from_arrays(wanted)).to_numpy().reshape(-1, self.horizon)


def holidays(given: argparse.Namespace) -> None:
    data = Data.read(given.data / "chicago_l_daily.csv.gz", given.sample)
    cases = Cases.of(data, 14, data.spans.lasts.max() - 14 - np.arange(730))
    jobs = {"without": DefaultJob(cases.data, 14), "with": DefaultJob(cases.data, 14, holidays="US-IL")}
    calendar = jobs["with"].holiday_calendar()
    assert calendar is not None
    on, rows = np.isin(cases.cutoffs + 14, calendar.regions[0]["day"]), []
    for name, job in jobs.items():
        errors = np.abs(cases.actuals - cases.issued(given.work / f"chicago_{name}", job).value)[:, -1]
        rows.append([name, len(data.names), *(f"{np.nanmean(errors[days]):.4g}" for days in (on, ~on))])
    print_markdown(["holidays", "stations", "MAE on holidays, 14 days ahead", "on other days"], rows)


def prices(given: argparse.Namespace) -> None:
    data = Data.read(given.data / "orange_juice_weekly.csv.gz", given.sample)
    first_week = data.calendar.periods(np.array(["1989-09-14"], "datetime64[s]"))
    cases = Cases.of(data, 3, first_week + np.arange(135, 158, 2) - 1)
    job = DefaultJob(cases.data, 3, ["price", "rival_price", "deal", "feat"], ["store", "brand"])
    issued = cases.issued(given.work / "orange_juice", job)
    errors = np.abs(issued.value / cases.actuals - 1)[:, 1:]
    row = ["orange juice", len(cases.data.names), f"{100 * np.nanmean(errors):.1f}"]
    print_markdown(["data", "series", "MAPE, 2 and 3 weeks ahead"], [row])


def carparts(given: argparse.Namespace) -> None:
    cases = Cases.last(Data.read(given.data / "carparts.csv.gz", given.sample), 12, 1)
    _slow_movers(given, "carparts", cases, {"default": DefaultJob(cases.data, 12)}, ())


def m5(given: argparse.Namespace) -> None:
    cases = Cases.last(Data.read(given.data / "m5_subset_daily.csv.gz", given.sample), 28, 4)
    jobs = {"default": DefaultJob(cases.data, 28), "regressors": DefaultJob(cases.data, 28, M5_REGRESSORS)}
    _slow_movers(given, "m5", cases, jobs, (7, 28))


def _slow_movers(
    given: argparse.Namespace, name: str, cases: Cases, jobs: dict[str, DefaultJob], spans: tuple[int, ...]
) -> None:
    actuals = cases.actuals

    def of_points(points: Floats) -> list[str]:
        volume = points[~np.isnan(actuals)].sum() / np.nansum(actuals)
        return [f"{volume:.3f}", f"{cases.rmsse(points):.4f}"]

    def loss(deciles: Floats) -> str:
        misses = actuals[..., None] - deciles
        losses = 2 * np.maximum(DECILES * misses, (DECILES - 1) * misses).mean(axis=2)
        return f"{np.nansum(losses) / np.nansum(actuals):.3f}"

    rows, blank = [], [""] * (1 + len(spans))
    for title, job in jobs.items():
        issued = cases.issued(given.work / f"{name}_{title}", job)
        held = (actuals[:, :span].sum(axis=1) <= issued.totals[:, span - 1, -1] for span in spans)
        shares = [" / ".join(f"{share:.1f}" for share in issued.coverage(actuals))]
        shares += [f"{100 * each.mean():.1f}" for each in held]
        rows.append([title, *of_points(issued.value), loss(issued.deciles), *shares])
    if given.earlier:
        path = given.work / f"{name}_earlier_{len(cases.data.names)}"
        points = kept(path, lambda: cases.by_checkout(given.earlier, path.with_suffix(".frame")))
        rows.append(["earlier", *of_points(points), "", *blank])
    rows.append(["zero", *of_points(np.zeros(actuals.shape)), loss(np.zeros(1)), *blank])
    header = [f"{name}, {len(cases.data.names):,} series", "volume", "RMSSE", "quantile loss", "coverage"]
    print_markdown([*header, *(f"{span}-period totals within q90" for span in spans)], rows)


PARTS = {part.__name__: part for part in (holidays, prices, carparts, m5)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--sample", type=int, help="so many series, from the half set aside first")
    parser.add_argument("--earlier", type=Path)
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    for name in given.parts:
        PARTS[name](given)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
