"""Run shards in this process, and in worker processes beside it."""

import os
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.deadline import TimeIsUp, exit_in, on_expiry, seconds_left
from forecomb_db.core.garbage import collect_seldom

Result = TypeVar("Result")
Work = Callable[[Any, Any, Any], Result]

SHARD_WEIGHT, SHARD_SERIES = 4000, 1000
LIGHTEST_SHARD = 40
WORTH_WORKERS = 1000
"""Lighter work is over before a worker has started."""
ROWS_WORTH_WORKERS = 100_000
# One thread each: the processes already fill the cores, and threaded sums would vary with their number.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class WorkerLost(Exception):
    """A worker died. The shards that it did not store are still pending."""


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    """What a worker is handed for one shard."""

    content: Any
    size: int


def make_batches(series: Ints, weights: Floats, workers: int) -> list[Batch]:
    """Shards of bounded work and memory. They shrink towards the end, so that the workers finish together."""
    running, batches, first = np.cumsum(weights), [], 0
    lightest = max(running[-1] / (20 * workers), LIGHTEST_SHARD)
    while first < len(series):
        before = running[first] - weights[first]
        weight = min(SHARD_WEIGHT, max((running[-1] - before) / (2 * workers), lightest))
        end = min(int(running.searchsorted(before + weight)) + 1, first + SHARD_SERIES, len(series))
        batches.append(Batch(series[first:end], end - first))
        first = end
    return batches


def series_weights(origins: Ints | Floats, lengths: Ints, horizon: int) -> Floats:
    """A guess at the work of so many origins."""
    return (origins + 3.0) * np.maximum(lengths / 200, max(1.0, horizon / 20))


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def prepare(self, families: Sequence[str]) -> None:
        """These families of kernels will be called."""

    def expect(self, weight: float) -> None:
        """Work of this weight is coming."""

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result: ...

    def map(
        self, function: Work[Result], run: Any, batches: Sequence[Batch], shared: Any
    ) -> Iterator[tuple[Batch, Result]]:
        """Call `function(run, batch.content, shared)` for each batch, and yield as they finish."""
        ...

    def close(self) -> None: ...


class LocalWorkers:
    """This process is one of the `count` workers. The others join in once they have started."""

    def __init__(self, count: int | None) -> None:
        self._asked_for = count
        self._pool: Any = None
        self._started: list[Future[None]] = []
        # The first family to load starts numba. A small one does that, until the job's own are known.
        self._families: Sequence[str] = ("theta",)
        self._workers_ahead = False

    @property
    def count(self) -> int:
        from loky import cpu_count

        return self._asked_for or int(cpu_count())

    def prepare(self, families: Sequence[str]) -> None:
        from forecomb_db.runner.compiling import compile_missing

        compile_missing(families, self.count)
        self._families = families
        if self._pool is not None:
            self._workers_ahead = True
            self._warm_up()

    def start_for(self, rows: int) -> None:
        """Workers take a second to start, which they can do while a large pull is stored."""
        if rows >= ROWS_WORTH_WORKERS:
            self.expect(WORTH_WORKERS)

    def expect(self, weight: float) -> None:
        if self._pool is not None or (weight < WORTH_WORKERS and not self._asked_for) or self.count == 1:
            return
        # loky starts clean interpreters: nothing is inherited, and a user's script needs no main guard.
        from loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(
            self.count - 1,
            initializer=_follow_parent,
            initargs=(os.getpid(), seconds_left()),
            env=_ONE_THREAD,
        )
        self._warm_up()

    def _warm_up(self) -> None:
        # A worker that has died is found out when it is given a shard.
        with suppress(BrokenExecutor):
            self._started = [self._pool.submit(_warm_up, self._families) for _ in range(self.count - 1)]

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            return function(*arguments)

    def map(
        self, function: Work[Result], run: Any, batches: Sequence[Batch], shared: Any
    ) -> Iterator[tuple[Batch, Result]]:
        waiting, left, began = deque(batches), len(batches), time.monotonic()
        finished: queue.SimpleQueue[tuple[Batch, Result] | BaseException] = queue.SimpleQueue()
        feeders = 0

        def feed(pool: Any, started: Future[None], first: Batch | None) -> None:
            try:
                started.result()
                while batch := first or _next(waiting):
                    finished.put((batch, pool.submit(function, run, batch.content, shared).result()))
                    first = None
            except BaseException as error:
                finished.put(error)

        try:
            while left:
                own = None if self._workers_ahead else _next(waiting)
                # The weights are only a guess: slow models show themselves here.
                self.expect(WORTH_WORKERS if waiting and time.monotonic() - began > 1 else 0)
                for started in self._started[feeders:]:
                    first = _next(waiting) if self._asked_for else None
                    threading.Thread(target=feed, args=(self._pool, started, first), daemon=True).start()
                    feeders += 1
                if self._workers_ahead:
                    # They have numba loaded, so they start on the work while this process loads it.
                    self._workers_ahead = False
                    self.call(_warm_up, self._families)
                    continue
                if own is not None:
                    finished.put((own, self.call(function, run, own.content, shared)))
                for _ in range(max(finished.qsize(), 1)):
                    with on_expiry(lambda: finished.put(TimeIsUp())):
                        outcome = finished.get()
                    if isinstance(outcome, BaseException):
                        raise outcome
                    left -= 1
                    yield outcome
        except BrokenExecutor as error:
            self.close()
            raise WorkerLost from error
        finally:
            waiting.clear()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool, self._started = None, []


def _next(waiting: deque[Batch]) -> Batch | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _warm_up(families: Sequence[str]) -> None:
    import forecomb_db.runner.shard  # noqa: F401
    from forecomb_db.runner.compiling import load

    load(families)


def _follow_parent(parent: int, time_left: float | None) -> None:
    """Leave Ctrl-C to the runner, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if time_left is not None:
        exit_in(time_left + 1)  # compiled code can keep `watch` from running
    threading.Thread(target=watch, daemon=True).start()
