"""The memory and time that it takes to migrate a large store of format 1, beside a run's.

    python -m benchmarks.migration [--series 100000]

The store is the saved one of the tests, with the series of one job copied under new names in SQL. The run is that
job's next month before the copying, so a run of the large store needs at least as much.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import psutil

from benchmarks.measure import print_markdown
from forecomb_db.store import migrate
from forecomb_db.store.backup import restore
from forecomb_db.store.connection import parse_url, transaction
from forecomb_db.store.embedded import EmbeddedServer
from tests.conftest import administer, temporary_home
from tests.stores.save import FOLDER, pooled_job
from tests.support import FORECOMB, sql

COPIED_JOB = "pooled"
TABLES_OF_SERIES = """
select table_name, array_agg(column_name::text)
from information_schema.columns join information_schema.tables using (table_schema, table_name)
where table_schema = 'forecomb_store' and table_type = 'BASE TABLE' group by 1
having table_name = 'series' or bool_or(column_name = 'series_id')
order by table_name <> 'series'"""


class Cost(NamedTuple):
    seconds: float
    command_bytes: int
    server_bytes: int
    """The most that one of the command's server processes held, without the shared buffers."""


def saved_store(server: str, name: str) -> str:
    administer(server, f"create database {name}")
    url = parse_url(server).set(database=name).render_as_string(hide_password=False)
    with patch.object(migrate, "FORMAT", "0001"):
        restore(url, FOLDER / "format_0001.zip")
    return url


def inflate(url: str, series: int) -> None:
    with transaction(url) as connection:
        [(ids, last)] = connection.execute(
            "select array_agg(s.id) filter (where j.name = %s), max(s.id) from series s join jobs j on j.id = job_id",
            [COPIED_JOB],
        ).fetchall()
        for table, names in connection.execute(TABLES_OF_SERIES).fetchall():
            own = "id" if table == "series" else "series_id"
            changed = {own: f"{own} + copy * {last}"}
            if table == "series":
                changed |= {"name": "name || '#' || copy", "keys": "array[name || '#' || copy]"}
            connection.execute(
                f"insert into {table} ({', '.join(names)}) overriding system value "
                f"select {', '.join(changed.get(name, name) for name in names)} "
                f"from generate_series(1, %s::integer) copy, {table} where {own} = any(%s)",
                [series // len(ids), ids],
            )


def cost_of(server: EmbeddedServer, url: str, *arguments: str) -> Cost:
    postgres, started, own, held = psutil.Process(server.pid), time.monotonic(), [0], [0]
    others = set(postgres.children())
    command = psutil.Popen([*FORECOMB, *arguments, "--db", url], stdout=subprocess.DEVNULL)
    while command.poll() is None:
        with suppress(psutil.Error):
            own.append(command.memory_info().rss)
            for backend in set(postgres.children()) - others:
                memory = backend.memory_info()
                held.append(memory.rss - memory.shared)
        time.sleep(0.05)
    if command.returncode:
        raise SystemExit(f"forecomb {arguments[0]} failed")
    return Cost(time.monotonic() - started, max(own), max(held))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=100_000)
    options = parser.parse_args()
    with temporary_home() as home, tempfile.TemporaryDirectory() as scratch:
        server, data = EmbeddedServer(home), Path(scratch, f"{COPIED_JOB}.csv")
        server.acquire()
        administer(server.url, "alter system set fsync = off", "select pg_reload_conf()")
        small, large = saved_store(server.url, "small"), saved_store(server.url, "large")
        inflate(large, options.series)
        pooled_job(data.parent, 64)
        run = ("run", str(data), "--workers", "1", "--set", "forecast.models=pooled")
        rows = []
        for url, arguments in ((small, ("db", "upgrade")), (large, ("db", "upgrade")), (small, run)):
            cost = cost_of(server, url, *arguments)
            [(count, actuals)] = sql(url, "select count(*), sum(n) from forecomb.series")
            megabytes = (f"{size / 1e6:.0f}" for size in cost[1:])
            label = "run" if arguments is run else "db upgrade"
            rows.append((label, f"{count:,}", f"{actuals:,}", f"{cost.seconds:.1f}", *megabytes))
        server.release()
    print_markdown(["command", "series", "actuals", "seconds", "MB, command", "MB, server"], rows)


if __name__ == "__main__":
    main()
