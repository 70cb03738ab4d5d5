"""Feed months of data through seeded faults, and compare with an undisturbed store.

    python -m benchmarks.faults

The job has revisions, regressors, a hierarchy and overrides, and is rebuilt now and then.
Every run is a real process. It counts its exchanges with the database and halts at a drawn one, so faults
land all over the work however fast the machine is. Half of them strike there, and half a few milliseconds
after it is let go, in the middle of a statement or a computation.
"""

import argparse
import json
import math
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

from benchmarks.fault_warehouse import Warehouse, month
from benchmarks.halting_runner import (
    DROP,
    IN_POOL,
    KILL,
    ORPHANS,
    RIVAL,
    RUNNER,
    STOP,
    TAKEOVER,
    TASKS,
    WORKER,
    Fault,
    Place,
    Runner,
)
from forecomb_db.store.connection import connect, parse_url
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.migrate import upgrade

HISTORY = 20
POOL_EVERY, REBUILD_EVERY = 3, 8
"""Deliveries. Workers are slow to start, so few faults strike them."""
KINDS = (KILL, STOP, DROP, DROP, RIVAL, TAKEOVER)
HOLDS_A_JOB = "pid in (select pid from pg_locks where locktype = 'advisory' and mode = 'ExclusiveLock')"
SUMS_ACROSS_SERIES = ("accuracy_by_period", "leaderboard", "leaderboard_by_level")
"""Their last digits depend on the order in which shards were stored."""
OF_THE_RUN = "{run_id,issued_at,recorded_at,withdrawn_at}"


@dataclass
class Result:
    struck: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By kind: faults in each task, those that met a rebuild, a live run, an open write, and the expected reaction."""
    deliveries: int = 0
    rows: dict[str, int] = field(default_factory=dict)
    rounded: list[str] = field(default_factory=list)
    differing: list[str] = field(default_factory=list)

    def total(self, *columns: str) -> int:
        return sum(counts[column] for counts in self.struck.values() for column in columns)


class Trial:
    def __init__(self, server: EmbeddedServer, series: int, seed: int) -> None:
        self.server, self.random, self.result = server, Random(seed), Result()
        self.rebuilds = 0
        self.deposed: list[Runner] = []
        self.sql("alter system set fsync = off")  # only a crash of the machine would need it
        self.sql("select pg_reload_conf()")
        for name in ("warehouse", "calm", "troubled"):
            self.sql(f"create database {name}")
        upgrade(self.url("troubled"))
        self.warehouse = Warehouse(self.url("warehouse"), series, seed)

    def url(self, database: str) -> str:
        return parse_url(self.server.url).set(database=database).render_as_string(hide_password=False)

    def sql(self, statement: str, *values: Any, database: str = "postgres") -> list[tuple[Any, ...]]:
        with connect(self.url(database)) as connection:
            connection.autocommit = True
            cursor = connection.execute(statement, values or None)
            return cursor.fetchall() if cursor.description else []

    def deliver(self, through: int, *, rebuild: bool = False) -> list[Place]:
        """Fill the warehouse and run the calm store. Returns that run's exchanges."""
        self.warehouse.deliver(through)
        self.result.deliveries += 1
        self.rebuilds += rebuild
        outcome, detail, _ = self.start("calm").hear()
        if outcome != "succeeded":
            raise RuntimeError(f"an undisturbed run ended as {outcome}: {detail}")
        return detail

    def start(self, database: str, fault: Fault | None = None) -> Runner:
        options = {"as_of": month(self.warehouse.months), "rebuild": self.is_to_be_rebuilt(database)}
        return Runner(self.url(database), self.warehouse.job, options, fault)

    def is_to_be_rebuilt(self, database: str) -> bool:
        """A runner may be struck after its rebuild has committed."""
        archives = "select count(*) from forecomb_store.jobs where archived"
        return self.rebuilds > 0 and self.sql(archives, database=database)[0][0] < self.rebuilds

    def draw(self, count: int, places: list[Place]) -> list[Fault]:
        """In the order of the work."""
        draw = self.random
        return [
            Fault(draw.choice(KINDS), place, draw.choice([None, draw.uniform(0, 0.005)]))
            for place in sorted(draw.choices(places, k=count))
        ]

    def disturb(self, faults: list[Fault]) -> None:
        """Run until the work is done, striking wherever a runner halts."""
        faults = [*faults]
        outcome = "not begun"
        while outcome != "succeeded":
            if outcome != "halted":
                self.recover()
                runner = self.start("troubled", faults[0] if faults else None)
                outcome, where, workers = runner.hear()
                if outcome not in ("halted", "succeeded"):
                    raise RuntimeError(f"a run ended as {outcome} with no fault: {where}")
                continue
            fault = faults.pop(0)
            counts = self.result.struck[fault.kind]
            counts[where] += 1
            counts["rebuild"] += self.is_to_be_rebuilt("troubled")
            counts["live"] += bool(self.backends(HOLDS_A_JOB))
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
        if fault.kind == RIVAL:
            refused = self.start("troubled").hear()[0] == "busy"
            runner.pipe.send(following)
            return runner, runner.hear(), refused
        if fault.kind == TAKEOVER:
            self.drop(self.backends(HOLDS_A_JOB))
            heir = self.start("troubled", following)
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
        while self.backends(HOLDS_A_JOB):
            time.sleep(0.01)  # the server has yet to notice that the runner is gone

    def compare(self) -> Result:
        views = "select viewname from pg_views where schemaname = 'forecomb' and viewname <> 'runs'"
        for (view,) in self.sql(views, database="calm"):
            calm, troubled = (_content(self.url(database), view) for database in ("calm", "troubled"))
            self.result.rows[view] = calm.total()
            if calm != troubled:
                rounding = view in SUMS_ACROSS_SERIES and _nearly_equal(calm, troubled)
                (self.result.rounded if rounding else self.result.differing).append(view)
                if not rounding:
                    print(view, *sorted(calm - troubled)[:4], "but", *sorted(troubled - calm)[:4], sep="\n")
        return self.result


def _content(url: str, view: str) -> Counter[str]:
    """The rows, each as often as it occurs, with every digit and without the run that wrote them."""
    with closing(connect(url)) as connection:
        rows = f"select (to_jsonb(v) - '{OF_THE_RUN}'::text[])::text from forecomb.{view} v"
        return Counter(text for (text,) in connection.execute(rows))


def _nearly_equal(*contents: Counter[str]) -> bool:
    def place(row: dict[str, Any]) -> list[str]:
        return [str(row.get(column)) for column in ("job", "level", "method", "period", "step")]

    ours, theirs = (sorted(map(json.loads, content.elements()), key=place) for content in contents)
    return len(ours) == len(theirs) and all(
        one[column] == other[column]
        or (
            isinstance(one[column], float)
            and math.isclose(one[column], other[column], rel_tol=1e-12, abs_tol=1e-12)
        )
        for one, other in zip(ours, theirs, strict=True)
        for column in one
    )


def run_trial(home: Path, months: int, faults: int, series: int, seed: int) -> Result:
    server = EmbeddedServer(home)
    server.acquire()
    try:
        trial = Trial(server, series, seed)
        result = trial.result
        # If a run ends before its faults do, they move to later months, and at last to further revisions.
        while (left := faults - result.total(*TASKS)) or result.deliveries < months:
            number = result.deliveries + 1
            places = trial.deliver(HISTORY + min(number, months), rebuild=number % REBUILD_EVERY == 4)
            if left and number % POOL_EVERY == 0:
                trial.disturb([Fault(IN_POOL[number // POOL_EVERY % len(IN_POOL)])])
            else:
                shares = max((months - number) * (POOL_EVERY - 1) // POOL_EVERY, 1)
                trial.disturb(trial.draw(-(-left // shares), places))
        return trial.compare()
    finally:
        for process in multiprocessing.active_children():
            if process.name == RUNNER:
                process.kill()
        server.release()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", nargs="?", help="not used: the series are generated")
    for name, default in {"months": 24, "faults": 500, "series": 6, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="forecomb-faults-") as home:
        result = run_trial(Path(home), options.months, options.faults, options.series, options.seed)
    columns = (*TASKS, "rebuild", "live", "writing", "felt")
    print(f"{'fault':32}{'count':>9}" + "".join(f"{column:>10}" for column in columns))
    for kind, counts in sorted(result.struck.items()):
        numbers = (sum(counts[name] for name in TASKS), *(counts[column] for column in columns))
        print(f"{kind:31}" + "".join(f"{number:10}" for number in numbers))
    print(f"{'all':32}{result.total(*TASKS):9}" + "".join(f"{result.total(name):10}" for name in columns))
    print("live: the run held its job; writing: it had uncommitted writes; felt: a run or a worker ended")
    print(
        f"{result.deliveries} deliveries; {sum(result.rows.values()):,} rows in {len(result.rows)} views compared"
    )
    if result.rounded:
        print(f"Equal to 12 digits: {', '.join(result.rounded)}")
    print(f"DIFFERENT: {', '.join(result.differing)}" if result.differing else "The views are equal.")
    sys.exit(bool(result.differing))


if __name__ == "__main__":
    main()
