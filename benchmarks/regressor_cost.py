"""What regressors add to the cost of a new day, on Rossmann's stores with a horizon of 48.

    python -m benchmarks.regressor_cost DATA_FOLDER --server URL [--stores 100] [--days 28]

The two jobs take turns in one process. Time is that process's CPU, without start-up and PostgreSQL's own. Then
one more day of each is run as a command, for its memory.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.leaderboard_tasks import Data
from benchmarks.measure import print_markdown
from benchmarks.scale_stores import Database
from forecomb_db import Store
from forecomb_db.store.connection import connect

HORIZON = 48
REGRESSORS, ATTRIBUTES = ["open", "promo", "state_holiday", "school_holiday"], ["store_type", "assortment"]


def fill(database: Database, frame: pd.DataFrame, further: list[str], keys: str) -> None:
    """The job's query shows sales up to the day in `today`, and a plan for a horizon beyond."""
    database.create()
    database.execute(
        """create table today (day date);
           create table sales (store text, day date, sales float8, open float8, promo float8,
                               state_holiday text, school_holiday float8, store_type text, assortment text)"""
    )
    with connect(database.url) as connection, connection.cursor().copy("copy sales from stdin csv") as copy:
        copy.write(
            frame[["unique_id", "ds", "y", *REGRESSORS, *ATTRIBUTES]].to_csv(index=False, header=False)
        )
    columns = ", ".join(["store, s.day, case when s.day <= t.day then sales end as sales", *further])
    query = f"select {columns} from sales s, today t where s.day <= t.day + {HORIZON if further else 0}"
    source = f'query = "{query}"\nseries = "store"\nperiod = "day"\nvalue = "sales"'
    database.job.write_text(f'name = "rossmann"\nhorizon = {HORIZON}\n[source]\n{source}\n{keys}\n')


def deliver(database: Database, day: pd.Timestamp) -> None:
    database.execute(f"truncate today; insert into today values ('{day.date()}')")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--server", required=True, help="a PostgreSQL URL whose role may create databases")
    parser.add_argument("--stores", type=int, help="a sample")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--backfill", type=int, help="fewer than the default shortens the first run")
    given = parser.parse_args()
    data = Data.read(given.data / "rossmann_daily.csv.gz", given.stores)
    days = pd.date_range(end=data.frame.ds.max() - pd.Timedelta(days=HORIZON), periods=given.days + 2)
    backfill = "" if given.backfill is None else f"[forecast]\nbackfill = {given.backfill}"
    jobs = {
        "without": ([], backfill),
        "with": (
            REGRESSORS + ATTRIBUTES,
            f"regressors = {REGRESSORS}\nattributes = {ATTRIBUTES}\n{backfill}",
        ),
    }
    with ExitStack() as stack:
        folder, databases = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
        for name, (further, keys) in jobs.items():
            databases[name] = Database(given.server, f"rossmann_{name}", folder / f"{name}.toml")
            stack.callback(databases[name].drop)
            fill(databases[name], data.frame, further, keys)
        seconds: dict[str, list[float]] = {name: [] for name in jobs}
        for day in days[:-1]:
            for name, database in databases.items():
                deliver(database, day)
                started = time.process_time()
                with Store(database.url) as store:
                    store.run(database.job, workers=1)
                seconds[name].append(time.process_time() - started)
        rows = []
        for name, database in databases.items():
            deliver(database, days[-1])
            first, *later = seconds[name]
            each = 1000 * sum(later) / given.days / len(data.names)
            ratio, peak = sum(later) / sum(seconds["without"][1:]), database.run("--workers", 1).peak_bytes
            rows.append([name, f"{first:.0f}", f"{each:.1f}", f"{ratio:.2f}", f"{peak / 1e6:,.0f}"])
    header = ["first run, s", "new day, ms a store", "ratio", "new day, MB"]
    print_markdown([f"regressors, {len(data.names):,} stores", *header], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
