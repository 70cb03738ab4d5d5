"""For `faults.py`: a runner process that halts where a fault is to strike."""

import logging
import multiprocessing
import signal
from dataclasses import dataclass
from typing import Any, NamedTuple

import psycopg

from forecomb_db import ForecombError, Job, JobBusyError, Store
from forecomb_db.store.lock import JobLock

TASKS = ("pull", "forecast", "combine", "reconcile", "publish", "score")
KILL, STOP, DROP = "runner killed", "database stopped", "connection dropped"
RIVAL, TAKEOVER = "second runner", "second runner after a lost lock"
WORKER, ORPHANS = "worker killed", "runner killed, workers left"
IN_POOL = (WORKER, WORKER, ORPHANS, WORKER)
RUNNER = "runner under faults"
PATIENCE_SECONDS = 600

processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(["benchmarks.warm_runner"])


class Place(NamedTuple):
    """An exchange with the database. A run that goes on after a fault reaches it under the same name."""

    task: int
    series_left: int
    """Negated, so that places sort in the order of the work."""
    exchange: int


@dataclass(frozen=True)
class Fault:
    kind: str
    place: Place | None = None
    """Workers are struck once they have started, wherever that is."""
    delay: float | None = None


class _Tripwire(logging.Handler):
    """Lives in a runner: notes the place of each exchange, and halts where the next fault is to strike."""

    def __init__(self, pipe: Any, fault: Fault | None) -> None:
        super().__init__()
        self.pipe, self.fault, self.workers_lost = pipe, fault, 0
        self.place: Place | None = None
        self.places: list[Place] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.workers_lost += "worker was killed" in record.getMessage()
        if hasattr(record, "task"):
            self.enter(record.task, record.total - record.done)
            workers = [child.pid for child in multiprocessing.active_children()]
            if self.fault and self.fault.kind in IN_POOL and workers and record.done < record.total:
                self.halt(workers)

    def enter(self, task: str, series_left: int = 0) -> None:
        self.place = Place(TASKS.index(task), -series_left, 0)

    def exchange(self) -> None:
        if self.place is not None:
            self.place = self.place._replace(exchange=self.place.exchange + 1)
            self.places.append(self.place)
            if self.fault and self.fault.place and self.place >= self.fault.place:
                self.halt([])

    def halt(self, workers: list[int]) -> None:
        self.pipe.send(("halted", TASKS[self.place.task], workers))
        self.fault = self.pipe.recv()


def _run(pipe: Any, url: str, job: Job, options: dict[str, Any], fault: Fault | None) -> None:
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
        Store(url).run(job, workers=2 if fault and fault.kind in IN_POOL else 1, **options)
        pipe.send(("succeeded", wire.places, wire.workers_lost))
    except ForecombError as error:
        pipe.send(("busy" if isinstance(error, JobBusyError) else "failed", str(error), 0))


class Runner:
    def __init__(self, url: str, job: Job, options: dict[str, Any], fault: Fault | None = None) -> None:
        self.pipe, theirs = processes.Pipe()
        self.process = processes.Process(name=RUNNER, target=_run, args=(theirs, url, job, options, fault))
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
