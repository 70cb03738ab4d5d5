"""Feed months of data, with revisions, through seeded faults, and compare with an undisturbed store.

    python -m benchmarks.faults

Every run is a real process. It counts its exchanges with the database and halts at a drawn one, so faults
land all over the work however fast the machine is. Half of them strike there, and half a few milliseconds
after it is let go, in the middle of a statement or a computation.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from benchmarks.halting_runner import (
    DROP,
    IN_POOL,
    KILL,
    ORPHANS,
    PASSES,
    RIVAL,
    RUNNER,
    STOP,
    TAKEOVER,
    WORKER,
    Fault,
    Runner,
)
from forecomb_db import Job
from forecomb_db.store.connection import connect, parse_url
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.lock import open_runs
from forecomb_db.store.migrate import upgrade

VIEWS = (
    *(
        "actuals",
        "actual_history",
        "forecasts",
        "forecast_history",
        "published_forecasts",
        "latest_forecasts",
    ),
    *("intervals", "weights", "errors", "accuracy", "leaderboard", "series", "problems", "alerts"),
)
HISTORY = 30


@dataclass
class Result:
    struck: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By kind: faults in each pass, those that met a live run, an open write, and the expected reaction."""
    deliveries: int = 0
    rows: dict[str, int] = field(default_factory=dict)
    differing: list[str] = field(default_factory=list)

    def total(self, *columns: str) -> int:
        return sum(counts[column] for counts in self.struck.values() for column in columns)


class Trial:
    def __init__(self, server: EmbeddedServer, series: int, seed: int) -> None:
        self.server, self.random, self.result = server, Random(seed), Result()
        self.numbers, self.series = np.random.default_rng(seed), series
        self.deposed: list[Runner] = []
        self.sql("alter system set fsync = off")  # only a crash of the machine would need it
        self.sql("select pg_reload_conf()")
        for name in ("warehouse", "calm", "troubled"):
            self.sql(f"create database {name}")
        upgrade(self.url("troubled"))
        self.sql("create table sales (series text, period date, value float8)", database="warehouse")
        self.job = Job(
            name="sales",
            horizon=3,
            source={"url": self.url("warehouse"), "table": "sales"},
            forecast={"models": ["naive", "snaive", "ma"], "min_train": 14, "backfill": 12},
            combine={"combiners": ["var_12", "mean"]},
        )

    def url(self, database: str) -> str:
        return parse_url(self.server.url).set(database=database).render_as_string(hide_password=False)

    def sql(self, statement: str, *values: Any, database: str = "postgres") -> list[tuple[Any, ...]]:
        with connect(self.url(database)) as connection:
            connection.autocommit = True
            cursor = connection.execute(statement, values or None)
            return cursor.fetchall() if cursor.description else []

    def deliver(self, months: range) -> None:
        """New months for every series, and revisions of the last half year for a third of them."""
        month = "date '2015-01-01' + interval '1 month' * month"
        names, last = [f"s{at}" for at in range(self.series)], months.stop - 1
        revised = self.random.sample(names, self.series // 3)
        self.sql(
            "update sales set value = value + 3 from unnest(%s::text[], %s::int[]) old (name, month) "
            f"where series = name and period = {month}",
            revised,
            [last - self.random.randint(1, 6) for _ in revised],
            database="warehouse",
        )
        at, t = np.repeat(np.arange(self.series), len(months)), np.tile(np.array(months, int), self.series)
        values = 100 + at + t + 10 * np.sin(t * np.pi / 6 + at) + self.numbers.normal(0, 4, len(t))
        self.sql(
            f"insert into sales select name, {month}, value "
            "from unnest(%s::text[], %s::int[], %s::float8[]) new (name, month, value)",
            *([names[number] for number in at], t.tolist(), values.tolist()),
            database="warehouse",
        )
        self.result.deliveries += 1

    def run_undisturbed(self) -> Counter[str]:
        """Returns the run's exchanges in each pass."""
        outcome, detail, _ = Runner(self.url("calm"), self.job).hear()
        if outcome != "succeeded":
            raise RuntimeError(f"an undisturbed run ended as {outcome}: {detail}")
        return detail

    def draw(self, count: int, calls: Counter[str]) -> list[Fault]:
        """Faults in the order of the work, which `calls` measures. The last one meets a pool of workers."""
        delays = [self.random.choice([None, self.random.uniform(0, 0.005)]) for _ in range(count)]
        last = PASSES[-1] if calls[PASSES[-1]] else "forecast"
        pool = Fault(IN_POOL[self.result.deliveries % len(IN_POOL)], last, 0, None)
        passes = self.random.choices(range(PASSES.index(last) + 1), k=max(count - 1, 0))
        # The pool needs some of its pass left over.
        reach = {at: calls[name] // (3 if name == last else 1) for at, name in enumerate(PASSES)}
        faults, before = [], (0, 0)
        for at, call in sorted((at, self.random.randrange(reach[at])) for at in passes):
            # A new runner pulls from the start, but goes on from the last stored shard.
            gap = call - before[1] if at == before[0] > 0 else call
            kinds = (KILL, STOP) if len(faults) == count - 2 else (KILL, STOP, DROP, DROP, RIVAL, TAKEOVER)
            faults.append(Fault(self.random.choice(kinds), PASSES[at], gap, delays.pop()))
            before = at, call
        return [*faults, pool][:count]

    def disturb(self, faults: list[Fault]) -> None:
        """Run until the work is done, striking wherever a runner halts."""
        url, faults = self.url("troubled"), [*faults]
        outcome = "not begun"
        while outcome != "succeeded":
            if outcome != "halted":
                self.recover()
                runner = Runner(url, self.job, faults[0] if faults else None)
                outcome, where, workers = runner.hear()
                if outcome not in ("halted", "succeeded"):
                    raise RuntimeError(f"a run ended as {outcome} with no fault: {where}")
                continue
            fault = faults.pop(0)
            counts = self.result.struck[fault.kind]
            counts[where] += 1
            counts["live"] += any(alive for _, alive in open_runs(url).values())
            counts["writing"] += bool(self.backends("backend_xid is not null"))
            runner, (outcome, where, workers), felt = self.strike(
                fault, runner, workers, faults[0] if faults else None
            )
            counts["felt"] += felt
        # Only now, since one may have been waiting for rows that its halted heir had locked.
        while self.deposed:
            self.result.struck[TAKEOVER]["felt"] += self.deposed.pop().hear()[0] == "failed"

    def strike(
        self, fault: Fault, runner: Runner, workers: list[int], following: Fault | None
    ) -> tuple[Runner, tuple[str, Any, Any], bool]:
        """Returns the runner to watch next, what it said, and whether the fault had its effect."""
        url = self.url("troubled")
        if fault.kind == RIVAL:
            refused = Runner(url, self.job).hear()[0] == "busy"
            runner.pipe.send(following)
            return runner, runner.hear(), refused
        if fault.kind == TAKEOVER:
            locked = (
                "pid in (select pid from pg_locks where locktype = 'advisory' and mode = 'ExclusiveLock')"
            )
            self.drop(self.backends(locked))
            heir = Runner(url, self.job, following)
            heir.pipe.poll(0.3)  # it may have to wait for rows that the first runner has locked
            runner.pipe.send(None)
            heard = heir.hear()
            self.deposed.append(runner)
            return heir, heard, False
        victims = self.backends("true")
        if fault.delay is not None:
            runner.pipe.send(None)
            time.sleep(fault.delay)
        if fault.kind == STOP:
            self.stop_database()
        elif fault.kind == DROP:
            self.drop(self.random.sample(victims, min(1, len(victims))))
        else:
            with suppress(ProcessLookupError):
                os.kill(
                    self.random.choice(workers) if fault.kind == WORKER else runner.process.pid,
                    signal.SIGKILL,
                )
        if fault.delay is None and fault.kind not in (KILL, ORPHANS):
            runner.pipe.send(None)
        heard = runner.hear()
        return runner, heard, heard[2] > 0 if fault.kind == WORKER else heard[0] != "succeeded"

    def backends(self, condition: str) -> list[int]:
        found = self.sql(
            "select pid from pg_stat_activity where datname in ('troubled', 'warehouse') "
            f"and backend_type = 'client backend' and {condition} order by backend_start"
        )
        return [pid for (pid,) in found]

    def drop(self, backends: list[int]) -> None:
        self.sql("select pg_terminate_backend(pid, 10000) from unnest(%s::int[]) pid", backends)

    def stop_database(self) -> None:
        """What `pg_ctl stop --mode immediate` does."""
        os.kill(self.server.pid, signal.SIGQUIT)
        while self.server.pid:
            time.sleep(0.01)

    def recover(self) -> None:
        self.server.acquire()
        while any(alive for _, alive in open_runs(self.url("troubled")).values()):
            time.sleep(0.01)  # the server has yet to notice that the runner is gone

    def compare(self) -> Result:
        for view in VIEWS:
            calm, troubled = (_content(self.url(database), view) for database in ("calm", "troubled"))
            self.result.rows[view] = calm.total()
            if calm != troubled:
                self.result.differing.append(view)
        return self.result


def _content(url: str, view: str) -> Counter[str]:
    """The rows, each as often as it occurs, with every digit and without the run that wrote them."""
    with closing(connect(url)) as connection:
        rows = (
            f"select (to_jsonb(v) - '{{run_id,issued_at,recorded_at}}'::text[])::text from forecomb.{view} v"
        )
        return Counter(text for (text,) in connection.execute(rows))


def run_trial(home: Path, months: int, faults: int, series: int, seed: int) -> Result:
    server = EmbeddedServer(home)
    server.acquire()
    try:
        trial = Trial(server, series, seed)
        result, newest = trial.result, 0
        # If a run ends before its faults do, they move to later months, and at last to further revisions.
        while (left := faults - result.total(*PASSES)) or result.deliveries < months:
            through = HISTORY + min(result.deliveries + 1, months)
            trial.deliver(range(newest, through))
            newest = through
            calls = trial.run_undisturbed()
            trial.disturb(trial.draw(-(-left // max(months - result.deliveries + 1, 1)), calls))
        return trial.compare()
    finally:
        for process in multiprocessing.active_children():
            if process.name == RUNNER:
                process.kill()
        server.release()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", nargs="?", help="not used: the series are generated")
    for name, default in {"months": 24, "faults": 200, "series": 40, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="forecomb-faults-") as home:
        result = run_trial(Path(home), options.months, options.faults, options.series, options.seed)
    columns = (*PASSES, "live", "writing", "felt")
    print(f"{'fault':32}{'count':>9}" + "".join(f"{column:>9}" for column in columns))
    for kind, counts in sorted(result.struck.items()):
        numbers = (sum(counts[name] for name in PASSES), *(counts[column] for column in columns))
        print(f"{kind:32}" + "".join(f"{number:9}" for number in numbers))
    print(f"{'all':32}{result.total(*PASSES):9}" + "".join(f"{result.total(name):9}" for name in columns))
    print("live: the run held its job; writing: it had uncommitted writes; felt: a run or a worker ended")
    print(
        f"{result.deliveries} deliveries; {sum(result.rows.values()):,} rows in {len(VIEWS)} views compared"
    )
    print(f"DIFFERENT: {', '.join(result.differing)}" if result.differing else "The views are equal.")
    sys.exit(bool(result.differing))


if __name__ == "__main__":
    main()
