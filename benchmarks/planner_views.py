"""Time `timeline`, `accuracy_by_period` and the report on a large store, and what their sums add to a new month.

    python -m benchmarks.planner_views DATA_FOLDER --server URL [--series 100000] [--horizon 3]

A few hundred real series are fitted with quick models, and copied by SQL under new names.
"""

import argparse
import cProfile
import pstats
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.measure import print_markdown
from benchmarks.scale_stores import Database, real_series
from forecomb_db import Store
from forecomb_db.results.report import write_report
from forecomb_db.store.connection import connect, transaction
from forecomb_db.store.period_sums import BLOCK

FITTED = 2 * BLOCK - 1
QUICK = 'models = ["naive", "ma"]\nbackfill = 8\n[combine]\ncombiners = ["mean"]'
COPIED = ("actuals", "published", "accuracy", "alerts", "totals")
"""What the two views and the report's grid read. Members' forecasts stay with the fitted series."""


def inflate(database: Database, times: int) -> None:
    with transaction(database.url) as connection:
        connection.execute("set local statement_timeout = 0")
        changed = {
            "id": f"id + copy * {FITTED + 1}",
            "series_id": f"series_id + copy * {FITTED + 1}",
            "block": "block + 2 * copy",
            "name": "format('Article %s-%s / Depot %s', name, copy, copy % 40)",
            "keys": "array[name || copy]",
        }
        for table in ("series", "block_sums", *COPIED):
            names = [column.name for column in connection.execute(f"table {table} limit 0").description or []]
            connection.execute(
                f"insert into {table} select {', '.join(changed.get(name, name) for name in names)} "
                f"from generate_series(1, {times - 1}) copy, {table}"
            )
        connection.execute("delete from period_sums")
        connection.execute("insert into period_sums select p.* from jobs, sum_periods(id, -2147483648) p")
    database.execute("analyze")


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def time_views(database: Database, folder: Path) -> None:
    [(count,)] = database.execute("select count(*) from forecomb.series")
    names = database.execute("select series from forecomb.series order by md5(series) limit 50")
    statements = {
        "timeline, one series": "select * from forecomb.timeline where job = 'scale' and series = %(name)s",
        "accuracy_by_period, one job": "select * from forecomb.accuracy_by_period where job = 'scale'",
    }
    table = []
    with connect(database.url) as connection:
        for label, text in statements.items():
            times, rows = [], 0
            for (name,) in names:
                started = time.perf_counter()
                rows = len(connection.execute(text, {"name": name}, prepare=False).fetchall())
                times.append(1000 * (time.perf_counter() - started))
            table.append([label, rows, f"{median(times):.1f}", f"{max(times):.1f}"])
    print_markdown([f"at {count:,} series", "rows", "median ms", "slowest ms"], table)
    page = folder / "report.html"
    took = seconds(lambda: write_report(database.url, "scale", page))
    print(f"The report took {took:.0f} s and has {page.stat().st_size / 1e6:.1f} MB.\n")


def share_of_a_month(database: Database) -> None:
    """With the default models, in one process, so that a profile sees all of it."""
    store, table = Store(database.url), []
    store.run(database.job, workers=1)
    for label, revised in (("a new month", 0), ("a new month, and the last one revised in 5% of series", 5)):
        database.execute(
            "update sales set value = value + 1 "
            f"where period = (select max(period) from sales) and mod(abs(hashtext(series)), 100) < {revised}"
        )
        database.deliver_month()
        profile = cProfile.Profile(builtins=False)
        whole = seconds(lambda: profile.runcall(store.run, database.job, workers=1))  # noqa: B023
        calls = pstats.Stats(profile).stats  # type: ignore[attr-defined]
        own = sum(calls[key][3] for key in calls if key[2] in ("add_period_sums", "total_period_sums"))
        table.append([label, f"{whole:.2f}", f"{own:.3f}", f"{own / whole:.1%}"])
    print_markdown(["run", "seconds", "on the sums", "share"], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--server", required=True, help="a PostgreSQL URL whose role may create databases")
    parser.add_argument("--series", type=int, default=100_000, help="0 to skip the views")
    parser.add_argument("--month-series", type=int, default=500, help="0 to skip the new month")
    parser.add_argument("--horizon", type=int, default=3)
    parser.add_argument("--keep", action="store_true", help="leave the database `planner_views` in place")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        database = Database(given.server, "planner_views", Path(scratch) / "job.toml")
        keys = f'horizon = {given.horizon}\nfrozen_after = "off"'
        try:
            if given.month_series:
                database.fill_warehouse(real_series(given.data, given.month_series), keys)
                share_of_a_month(database)
            if given.series:
                values = {name: y[-64:] for name, y in real_series(given.data, FITTED).items()}
                database.fill_warehouse(values, keys, QUICK)
                Store(database.url).run(database.job, workers=1)
                inflate(database, -(-given.series // FITTED))
                time_views(database, Path(scratch))
        finally:
            if not given.keep:
                database.drop()


if __name__ == "__main__":
    main()
