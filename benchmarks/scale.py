"""Time the default monthly job at 1,000, 10,000 and 100,000 series, or whole commands against another commit's.

    python -m benchmarks.scale DATA_FOLDER WORK_FOLDER [--parts sizes views workers history bytes] [--largest N]
    python -m benchmarks.scale DATA_FOLDER WORK_FOLDER --against COMMIT [--parts cold idle month daily hourly]

The first 1,000 series are real and really fitted. The larger stores are copies of that one under new
names, made in SQL. Run it on a quiet machine, with about 15 GB free in WORK_FOLDER. `--against` installs
that commit and HEAD side by side, so commit your changes first.
"""

import argparse
import statistics
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from loky import cpu_count

from benchmarks.dask_cluster import dask_cluster
from benchmarks.installations import Installation
from benchmarks.measure import Usage, print_markdown
from benchmarks.scale_stores import FITTED, Database, real_series
from benchmarks.speedups import Comparison
from forecomb_db import Store
from forecomb_db.runner.run import STAGES
from forecomb_db.store.connection import connect
from forecomb_db.store.embedded import EmbeddedServer

MIDDLE = 10_000
QUERIED_SERIES = 50
QUERIES = {
    "one series' forecasts": "select * from forecomb.forecasts where job = 'scale' and series = %s",
    "one series' errors": "select * from forecomb.errors where job = 'scale' and series = %s",
    "one series' weights": "select * from forecomb.weights where job = 'scale' and series = %s",
    "the leaderboard": "select * from forecomb.leaderboard where job = 'scale' and method <> %s",
}
Check = tuple[str, str]
Stores = Callable[[int], Database]
"""Gives the store of so many series."""


@dataclass(frozen=True)
class Timed:
    usage: Usage
    row: Any
    """Of the `runs` view."""

    @property
    def seconds(self) -> float:
        return self.usage.seconds


def timed_run(database: Database, *flags: object) -> Timed:
    return Timed(database.run(*flags), Store(database.url).read("runs").iloc[-1])


def new_month(database: Database, *flags: object) -> Timed:
    database.deliver_month()
    return timed_run(database, *flags)


def statsforecast_seconds(data: Path, count: int) -> float:
    from statsforecast.models import AutoARIMA, AutoETS, AutoTheta

    sample, started = real_series(data, count), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        for y in sample.values():
            for model in (AutoETS, AutoARIMA, AutoTheta):
                model(season_length=12).forecast(y, 1)
    return (time.process_time() - started) / count


def sizes(stores: Stores, first: Timed, data: Path, largest: int) -> list[Check]:
    runs, months = [("first run", FITTED, first)], {}
    # All are made first, so that the timed runs are close together.
    for size, database in [(size, stores(size)) for size in (FITTED, MIDDLE, largest)]:
        months[size] = new_month(database)
        runs += [("new month", size, months[size]), ("idle run", size, timed_run(database))]
        [(stored,)] = database.execute("select pg_database_size(current_database())")
        print(f"{size:,} series: {stored / 1e9:.2f} GB with the warehouse table", flush=True)
    print_markdown(
        ["run", "series", "seconds", *STAGES, "CPU in models", "in combiners", "peak MB"],
        (
            (
                label,
                f"{size:,}",
                f"{run.seconds:.1f}",
                *(f"{run.row[f'{column}_seconds']:.1f}" for column in (*STAGES, "model_cpu", "combiner_cpu")),
                f"{run.usage.peak_bytes / 1e6:.0f}",
            )
            for label, size, run in runs
        ),
    )
    big, cores = months[largest], cpu_count()
    peer = statsforecast_seconds(data, 20) * largest / cores
    per_series = (big.seconds / largest) / (months[MIDDLE].seconds / MIDDLE)
    inside = (big.row.model_cpu_seconds + big.row.combiner_cpu_seconds) / (big.seconds * cores)
    return [
        (f"time per series, {largest:,} against {MIDDLE:,}", f"{per_series:.2f}×"),
        (f"peak memory at {largest:,}", f"{big.usage.peak_bytes / 1e9:.2f} GB"),
        ("share of the cores' time outside models and combiners", f"{1 - inside:.0%}"),
        ("against statsforecast's three, from 20 series", f"{peer / big.seconds:.0f}×"),
    ]


def views(stores: Stores, largest: int) -> list[Check]:
    """The two stores take turns, so that a change in the machine's speed meets both."""
    times: dict[tuple[str, int], list[float]] = defaultdict(list)
    with ExitStack() as stack:
        connections, names = {}, {}
        for size in (MIDDLE, largest):
            database = stores(size)
            names[size] = database.execute("select series from forecomb.series order by md5(series)")
            connections[size] = stack.enter_context(connect(database.url))
        for turn, (label, text), size in product(range(QUERIED_SERIES), QUERIES.items(), connections):
            started = time.perf_counter()
            if not connections[size].execute(text, names[size][turn]).fetchall():
                raise SystemExit(f"no rows for {label}")
            times[label, size].append(1000 * (time.perf_counter() - started))
    ms = {key: statistics.median(each) for key, each in times.items()}
    return [
        (
            label,
            f"{ms[label, largest]:.1f} ms, {ms[label, largest] / ms[label, MIDDLE]:.2f}×",
        )
        for label in QUERIES
    ]


def workers(base: Database, work: Path) -> list[Check]:
    with base.copy(MIDDLE // FITTED) as middle:
        with middle.copy() as database:
            one = new_month(database, "--workers", 1).seconds
        with middle.copy() as database:
            two = new_month(database, "--workers", 2).seconds
        with middle.copy() as database, dask_cluster(work, 2) as (address, _):
            dask = new_month(database, "--cluster", address).seconds
    return [
        (f"two workers against one, {MIDDLE:,} series", f"{one / two:.2f}×"),
        ("two Dask workers against two local ones", f"{two / dask:.2f}×"),
    ]


def history(server: str, data: Path, work: Path) -> list[Check]:
    """The same 100 series with 60 and with 120 stored origins, copied to 5,000."""
    outside = {}
    for origins in (60, 120):
        fitted = Database(server, f"origins_{origins}", work / f"origins_{origins}.toml")
        fitted.fill_warehouse(
            real_series(data, 100, 133), forecast_keys=f"min_train = 12\nbackfill = {origins - 1}"
        )
        timed_run(fitted)
        with fitted.copy(50) as database:
            month = new_month(database, "--workers", 1)
        outside[origins] = month.seconds - month.row.model_cpu_seconds
        fitted.drop()
    return [("120 stored origins against 60, models aside", f"{outside[120] / outside[60]:.2f}×")]


def stored_bytes(base: Database, data: Path, work: Path) -> list[Check]:
    yearly = Database(base.server, "horizon_12", work / "horizon_12.toml")
    yearly.fill_warehouse(real_series(data, FITTED), job_keys="horizon = 12")
    timed_run(yearly)
    checks = [
        ("bytes per forecast at horizon 1", f"{base.bytes_per_forecast():.0f}"),
        ("bytes per forecast at horizon 12", f"{yearly.bytes_per_forecast():.0f}"),
    ]
    yearly.drop()
    return checks


def against(commit: str, server: str, data: Path, work: Path, parts: list[str] | None) -> None:
    installations = [Installation.of(revision, work) for revision in (commit, "HEAD")]
    works = Comparison(installations, server, data, work).works()
    timed = ((works[part][0], *works[part][1]()) for part in parts or works)
    print_markdown(
        ["work", *(f"seconds at {each.commit}" for each in installations), "faster by"],
        [(label, f"{old:.2f}", f"{new:.2f}", f"{old / new:.2f}×") for label, old, new in timed],
    )


def alone(server: str, data: Path, work: Path, parts: list[str] | None, largest: int) -> None:
    base = Database(server, "fitted", work / "scale.toml")
    base.fill_warehouse(real_series(data, FITTED))
    first = timed_run(base)
    with ExitStack() as stack:
        stores = cache(lambda size: stack.enter_context(base.copy(size // FITTED)))
        measures = {
            "bytes": lambda: stored_bytes(base, data, work),
            "sizes": lambda: sizes(stores, first, data, largest),
            "views": lambda: views(stores, largest),
            "workers": lambda: workers(base, work),
            "history": lambda: history(server, data, work),
        }
        for part in parts or measures:
            print_markdown([part, "measured"], measures[part]())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder that holds m3_monthly.csv.gz")
    parser.add_argument("work", type=Path, help="a folder for the embedded server")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--parts", nargs="+")
    parser.add_argument("--largest", type=int, default=100_000)
    options = parser.parse_args()
    work, server = options.work.resolve(), EmbeddedServer(options.work / "store")
    server.acquire()
    try:
        if options.against:
            against(options.against, server.url, options.data, work, options.parts)
        else:
            alone(server.url, options.data, work, options.parts, options.largest)
    finally:
        server.release()


if __name__ == "__main__":
    main()
