"""The default job on public leaderboards' tasks, beside Chronos-2.

    python -m benchmarks.leaderboards DATA_FOLDER TASKS_FOLDER WORK_FOLDER [--tasks fev gift/us_births_D ...]

TASKS_FOLDER holds tasks.csv and published.csv. Forecasts are kept in WORK_FOLDER, so an interrupted benchmark
resumes; after a change to the code, use a new one. Each task's are also written there as CSV.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import kept
from benchmarks.leaderboard_runs import DefaultJob, Issued
from benchmarks.leaderboard_tasks import DECILES, Data, Task, task_lines
from benchmarks.measure import print_markdown

SAMPLES = {"fev/rossmann_1D": 100}
COVERAGES = ["80% first", "80% last", "95% first", "95% last"]


def issued_for(task: Task, work: Path) -> Issued:
    line, cases = task.line, task.cases
    job = DefaultJob(task.data, task.horizon, line.regressors.split(), line.attributes.split())
    path = work / f"{line.name.replace('/', '_')}_{len(task.data.names)}"
    issued = kept(path, lambda: job.at(cases.series.to_numpy(), cases.cutoff.to_numpy()))
    as_submitted(task, issued).to_csv(path.with_suffix(".csv"), index=False)
    return issued


def as_submitted(task: Task, issued: Issued) -> pd.DataFrame:
    """The leaderboards score the median as the point forecast."""
    cases, horizon = task.cases, task.horizon
    deciles = {f"q{round(100 * level)}": issued.deciles[..., at].ravel() for at, level in enumerate(DECILES)}
    keys = {
        "unique_id": np.array(task.data.names)[cases.series].repeat(horizon),
        "cutoff": task.data.calendar.starts(cases.cutoff.to_numpy()).repeat(horizon),
        "step": np.tile(np.arange(1, horizon + 1), len(cases)),
    }
    return pd.DataFrame(keys | {"value": issued.median.ravel()} | deciles)


def scores(task: Task, issued: Issued, rival: pd.Series) -> dict[str, float]:
    mase, loss = task.mase(issued.median) * task.to_whole, task.quantile_loss(issued.deciles)
    # GIFT-Eval's loss is weighted by size, so a sample's cannot be rescaled by a MASE.
    loss *= task.to_whole if task.line.board == "fev" else 1
    return {
        "series": len(task.data.names),
        "MASE": mase,
        "over Chronos-2's": mase / rival.MASE,
        "quantile loss": loss,
        "loss over Chronos-2's": loss / rival.quantile_loss,
        **dict(zip(COVERAGES, issued.coverage(task.actuals), strict=True)),
    }


def report(rows: dict[str, dict[str, float]]) -> None:
    table = pd.DataFrame(rows).T
    if len(fev := table[table.index.str.startswith("fev/")]):
        ratios = np.exp(np.log(fev.filter(like="Chronos")).mean())
        table.loc[f"{len(fev)} of fev-bench"] = pd.concat([ratios, fev[COVERAGES].mean()])
    formats = ["{:,.0f}", "{:.3f}", "{:.3f}", "{:.4f}", "{:.3f}", *["{:.1f}"] * len(COVERAGES)]
    cells = [
        [name, *("" if np.isnan(x) else form.format(x) for form, x in zip(formats, row, strict=True))]
        for name, row in table.iterrows()
    ]
    print_markdown(["task", *table.columns], cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "tasks_folder", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--tasks", nargs="+", default=[""], help="the starts of their names")
    parser.add_argument("--whole", action="store_true", help="all series, also of daily Rossmann")
    parser.add_argument("--sample", type=int, help="at most so many series of each task, for a quick look")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    published = pd.read_csv(arguments.tasks_folder / "published.csv").set_index(["model", "task"])
    rows = {}
    for name, line in task_lines(arguments.tasks_folder).iterrows():
        if name.startswith(tuple(arguments.tasks)):
            size = None if arguments.whole else arguments.sample or SAMPLES.get(name)
            task = Task(line, Data.read(arguments.data / line.file, size))
            rows[name] = scores(task, issued_for(task, arguments.work), published.loc["Chronos-2", name])
    if not rows:
        parser.error("--tasks matches no task; give the start of a name in tasks.csv, such as fev/walmart")
    report(rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
