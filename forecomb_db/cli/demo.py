"""`forecomb demo`."""

import shlex
import shutil
import sys
from pathlib import Path

from forecomb_db.cli.common import Database
from forecomb_db.cli.run import print_results, summary
from forecomb_db.cli.terminal import print_table
from forecomb_db.errors import ForecombError

REPORT = Path("forecomb-demo.html")
QUERIES = (
    "select series, period, value, lo_80, hi_80 from latest_forecasts where job = 'demo' limit 10",
    "select origin, member, weight from weights where job = 'demo' and series = '{series}' and step = 1 "
    "and combiner = '{combiner}' order by origin desc, member limit 15",
    "select method, step, avg(mase) as mase from accuracy where job = 'demo' group by 1, 2 order by 2, 3",
)


def demo(db: Database = None) -> None:
    """Forecast real monthly series, with no set-up."""
    from forecomb_db import Job, Store
    from forecomb_db.cli.demo_warehouse import JOB_FILE, SERIES, TABLE, Warehouse

    job = Job(JOB_FILE)
    with Store(db) as store:
        warehouse = Warehouse(store.url)
        print(
            f"The table {TABLE} stands in for a warehouse. It gets {SERIES} real monthly series from the M3"
        )
        print(
            "competition: first their history, which the job replays, then one month at a time.\n", flush=True
        )
        months = warehouse.months_to_come()
        for month in months:
            warehouse.deliver(month)
            print(f"Actuals through {month:%Y-%m}: {summary(store.run(job))}.", flush=True)
        series, combiner = store.read("latest_forecasts", job=job.name).loc[0, ["series", "method"]]
        weights = store.read("weights", job=job.name, series=series, combiner=combiner, step=1)
        moving = weights.pivot(index="origin", columns="member", values="weight").tail(5).reset_index()
        print(f"\nHow the weights of {combiner} moved for series {series}")
        print_table(list(moving.columns), moving.itertuples(index=False))
        print_results(store.url, job.name, shown=9)
        _write_report(store.url, job.name)
    print("\nThree queries to try" + (", with the same --db" if db else ""))
    for query in QUERIES:
        print(f'  {_command()} sql "{query.format(series=series, combiner=combiner)}"')


def _write_report(url: str, job: str) -> None:
    from forecomb_db.results.report import write_report

    try:
        write_report(url, job, REPORT)
        print(f"\nThe report is in {REPORT}: open it in a browser.")
    except ForecombError as error:
        print(f"\nNo report was written: {error}")


def _command() -> str:
    """How to call this program again: `make demo` runs it from an environment that is not on the PATH."""
    script = Path(sys.argv[0])
    if shutil.which("forecomb") or script.name != "forecomb":
        return "forecomb"
    return shlex.quote(str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script))
