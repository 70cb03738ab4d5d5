"""Svensson (2018) through the database, beside the thesis's Table A.1.

    python -m benchmarks.thesis DATA_FOLDER WORK_FOLDER [--parts table speed] [--workers N] [--sample N]

The store lives in WORK_FOLDER, so an interrupted study resumes where it stopped.
"""

import argparse
import logging
import os
import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from loky import cpu_count

from benchmarks.datasets import DATA_SETS, ORACLES, thesis_series
from benchmarks.measure import print_markdown, run_forecomb
from forecomb_db import Job, Store
from forecomb_db.combiners.job_errors import in_holdout
from forecomb_db.core.arrays import Floats
from forecomb_db.store.views import user_query

JOB = Path(__file__).parents[1] / "jobs" / "thesis.toml"
TOP_FIVE = ["ets", "tbats", "arima", "theta", "mapa"]
MIN_TRAIN = 49
TOP_FIVE_JOB = f"""
[source]
file = "../thesis.csv"
[forecast]
models = {TOP_FIVE}
min_train = {MIN_TRAIN}
backfill = "all"
[combine]
combiners = ["var_24", "lsncecnn_36", "trim_opt_36"]
"""
FROM_98TH = "join series s using (job, series) where period >= s.first_period + interval '97 months'"
SCORES = f"""
select method, series, count(*) as n, sum(scaled_error) as mase, sum(smape) as smape
from errors {FROM_98TH} group by method, series"""
COVERAGE = f"""
select avg((actual between lo_80 and hi_80)::integer), avg((actual between lo_95 and hi_95)::integer)
from published_forecasts {FROM_98TH} and actual is not null"""


def query(store: Store, text: str) -> pd.DataFrame:
    with user_query(store.url, text) as (columns, rows):
        return pd.DataFrame(list(rows), columns=columns)


def pooled(sums: pd.DataFrame) -> pd.DataFrame:
    totals = sums.groupby("method")[["n", "mase", "smape"]].sum()
    return totals.assign(mase=totals.mase / totals.n, smape=totals.smape / totals.n)


def thesis_table() -> pd.DataFrame:
    table = pd.read_csv(ORACLES / "thesis_table.csv", dtype={"members": str, "window": str}).fillna("")
    names = (
        table.method + ("_" + table.window).str.rstrip("_") + np.where(table.members == "top5", "_top5", "")
    )
    return table.set_index(names.rename("name"))


def study(work: Path, workers: int | None) -> None:
    os.environ["FORECOMB_HOME"] = str(work / "study")
    with Store() as store:
        store.run(Job(JOB, source={"file": work / "thesis.csv"}), workers=workers)
        sums, coverage = query(store, SCORES), query(store, COVERAGE).iloc[0]
        problems = query(store, "select method, kind, count(*) from problems group by 1, 2 order by 1, 2")
    ours, theirs = pooled(sums), thesis_table()
    both = theirs.join(ours, rsuffix="_ours").assign(gap=lambda rows: rows.mase_ours / rows.mase - 1)
    print_markdown(
        ["method", "MASE", "thesis", "difference", "sMAPE", "thesis"],
        (
            (
                f"`{name}`",
                f"{r.mase_ours:.4f}",
                f"{r.mase:.4f}",
                f"{r.gap:+.1%}",
                f"{r.smape_ours:.3f}",
                f"{r.smape:.3f}",
            )
            for name, r in both.iterrows()
        ),
    )
    screened = ours[~ours.index.isin(theirs.index)]
    print_markdown(
        ["screened live", "MASE"], ((f"`{name}`", f"{r.mase:.4f}") for name, r in screened.iterrows())
    )
    models, holdout = both[both.members == ""], sums.series.map(in_holdout)
    ranked_once = pooled(sums[holdout]).mase.reindex(models.index).dropna().nsmallest(5)
    outside = pooled(sums[~holdout]).mase
    print_markdown(
        ["check", "measured", "target"],
        [
            (
                "series, and cases for each method",
                f"{sums.series.nunique()}, {ours.n.min()}–{ours.n.max()}",
                "1044, 38640",
            ),
            ("`var_24_top5`", f"{ours.mase['var_24_top5']:.4f}", "≤ 0.803"),
            ("its best member", f"{ours.mase[TOP_FIVE].min():.4f}", "higher"),
            ("top five, ranked once on the holdout", ", ".join(ranked_once.index), ", ".join(TOP_FIVE)),
            ("`var_24_top5` outside the holdout", f"{outside['var_24_top5']:.4f}", ""),
            (
                "the thesis's top 24 rows",
                f"{both.gap[:24].min():+.1%} to {both.gap[:24].max():+.1%}",
                "≤ +1.5%",
            ),
            ("base models", f"{models.gap.min():+.1%} to {models.gap.max():+.1%}", "≤ +10%"),
            (
                f"rank correlation, {len(both)} rows",
                f"{both.mase.corr(both.mase_ours, method='spearman'):.3f}",
                "≥ 0.95",
            ),
            ("coverage at 80% and 95%", ", ".join(f"{share:.1%}" for share in coverage), "within 2 points"),
        ],
    )
    print_markdown(["model", "problem", "origins"], problems.itertuples(index=False))


def statsforecast_seconds(series: dict[str, Floats], fits: int) -> tuple[float, int]:
    """Mean CPU seconds for one origin of the four members that statsforecast has, and the study's origins."""
    from statsforecast.models import AutoARIMA, AutoETS, AutoTBATS, Theta

    origins = [y[:length] for y in series.values() for length in range(MIN_TRAIN, len(y))]
    sample = [origins[at] for at in np.random.default_rng(0).choice(len(origins), fits, replace=False)]
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        for y in sample:
            for model in (AutoETS, AutoARIMA, AutoTBATS, Theta):
                model(season_length=12).forecast(y, 1)
    return (time.process_time() - started) / fits, len(origins)


def speed(series: dict[str, Floats], work: Path, workers: int | None, fits: int) -> None:
    folder, cores = work / "top_five", workers or cpu_count()
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "job.toml").write_text(TOP_FIVE_JOB)
    os.environ["FORECOMB_HOME"] = str(folder / "store")
    with Store() as store:
        usage = run_forecomb("run", folder / "job.toml", "--workers", cores, "--db", store.url)
        run = store.read("runs").iloc[0]
    each, origins = statsforecast_seconds(series, fits)
    print_markdown(
        ["the top-five job", "measured", "target"],
        [
            (f"wall clock for {origins:,} origins on {cores} cores", f"{usage.seconds:.0f} s", ""),
            (f"statsforecast, from {fits} origins", f"{each * origins / cores / 3600:.1f} h", ""),
            ("ratio", f"{each * origins / cores / usage.seconds:.0f}×", "≥ 200×"),
            ("peak memory", f"{usage.peak_bytes / 1e9:.2f} GB", "< 2 GB"),
            (
                "combiner time over model time",
                f"{run.combiner_cpu_seconds / run.model_cpu_seconds:.1%}",
                "< 10%",
            ),
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder that holds m3_monthly.csv.gz")
    parser.add_argument("work", type=Path, help="a folder for the stores")
    parser.add_argument("--parts", nargs="+", choices=["table", "speed"], default=["table", "speed"])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--sample", type=int, help="use only so many series, to try the benchmark")
    parser.add_argument("--peer-fits", type=int, default=12, help="origins at which statsforecast is timed")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("forecomb_db").setLevel(logging.INFO)
    os.environ.pop("FORECOMB_DATABASE_URL", None)
    options.work.mkdir(parents=True, exist_ok=True)
    frame = DATA_SETS["m3_monthly"].frame(options.data)
    series = thesis_series(options.data, options.sample)
    frame[frame.unique_id.isin(series)].to_csv(options.work / "thesis.csv", index=False)
    if "table" in options.parts:
        study(options.work, options.workers)
    if "speed" in options.parts:
        speed(series, options.work, options.workers, options.peer_fits)


if __name__ == "__main__":
    main()
