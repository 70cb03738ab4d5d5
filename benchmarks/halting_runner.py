"""For `faults.py`: a runner process that halts where a fault is to strike."""

import logging
import multiprocessing
import signal
from collections import Counter
from dataclasses import dataclass
from typing import Any

import psycopg

from forecomb_db import ForecombError, Job, JobBusyError, Store
from forecomb_db.store.lock import JobLock

PASSES = ("pull", "forecast", "publish")
"""Only a first run or a catch-up publishes in a pass of its own."""
KILL, STOP, DROP = "runner killed", "database stopped", "connection dropped"
RIVAL, TAKEOVER = "second runner", "second runner after a lost lock"
WORKER, ORPHANS = "worker killed", "runner killed, workers left"
IN_POOL = (WORKER, WORKER, ORPHANS, WORKER)
"""One of these ends each month, in turn. They are fewer because workers are slow to start."""
RUNNER = "runner under faults"
PATIENCE_SECONDS = 600

processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(["forecomb_db.api", "loky"])


@dataclass(frozen=True)
class Fault:
    kind: str
    where: str
    calls: int
    """Exchanges with the database in that pass, from its start or from the last fault."""
    delay: float | None


class _Tripwire(logging.Handler):
    """Lives in a runner: counts its exchanges in each pass, and halts where the next fault is to strike."""

    def __init__(self, pipe: Any, fault: Fault | None) -> None:
        super().__init__()
        self.pipe, self.fault, self.where = pipe, fault, ""
        self.calls: Counter[str] = Counter()
        self.since, self.workers_lost = 0, 0

    def emit(self, record: logging.LogRecord) -> None:
        self.workers_lost += "worker was killed" in record.getMessage()
        if hasattr(record, "task"):
            self.enter(record.task)
            workers = [child.pid for child in multiprocessing.active_children()]
            if self.fault and self.fault.kind in IN_POOL and workers and record.done < record.total:
                self.halt(workers)

    def enter(self, where: str) -> None:
        if where != self.where:
            self.where, self.since = where, 0

    def exchange(self) -> None:
        self.calls[self.where] += 1
        self.since += 1
        fault = self.fault
        if fault and fault.kind not in IN_POOL and self.where:
            reached = (PASSES.index(self.where), self.since) > (PASSES.index(fault.where), fault.calls)
            if reached:
                self.halt([])

    def halt(self, workers: list[int]) -> None:
        self.pipe.send(("halted", self.where, workers))
        self.fault, self.since = self.pipe.recv(), 0


def _run(pipe: Any, url: str, job: Job, fault: Fault | None) -> None:
    wire = _Tripwire(pipe, fault)
    logging.getLogger("forecomb_db").addHandler(wire)
    logging.getLogger("forecomb_db").setLevel(logging.DEBUG)
    logging.getLogger("psycopg").setLevel(logging.ERROR)
    wait, start_run = psycopg.Connection.wait, JobLock.start_run

    def counted(*arguments: Any, **options: Any) -> Any:
        wire.exchange()
        return wait(*arguments, **options)

    def started(*arguments: Any) -> int:
        run_id = start_run(*arguments)
        wire.enter("pull")
        return run_id

    psycopg.Connection.wait, JobLock.start_run = counted, started  # type: ignore[method-assign,assignment]
    try:
        Store(url).run(job, workers=2 if fault and fault.kind in IN_POOL else 1)
        pipe.send(("succeeded", wire.calls, wire.workers_lost))
    except ForecombError as error:
        pipe.send(("busy" if isinstance(error, JobBusyError) else "failed", str(error), 0))


class Runner:
    def __init__(self, url: str, job: Job, fault: Fault | None = None) -> None:
        self.pipe, theirs = processes.Pipe()
        self.process = processes.Process(name=RUNNER, target=_run, args=(theirs, url, job, fault))
        self.process.start()
        theirs.close()

    def hear(self) -> tuple[str, Any, Any]:
        if not self.pipe.poll(PATIENCE_SECONDS):
            self.process.kill()
            raise TimeoutError("a runner hangs")
        try:
            return self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            if self.process.exitcode != -signal.SIGKILL:
                raise RuntimeError(f"a runner crashed with status {self.process.exitcode}") from None
            return "killed", None, 0
