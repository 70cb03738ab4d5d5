"""Run shards in this process, or in worker processes once that pays."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

Result = TypeVar("Result")

WORTH_A_POOL_SECONDS = 6.0
SHARD_WEIGHT, SHARD_SERIES = 2000, 500
# One thread each: the processes already fill the cores, and threaded sums would vary with their number.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class WorkerLost(Exception):
    """A worker died. The shards that it did not store are still pending."""


@dataclass(frozen=True, slots=True)
class Shard:
    series: list[Any]
    weight: float
    """A guess at its work, in any unit."""


def make_shards(series: Sequence[Any], weights: Sequence[float], workers: int) -> list[Shard]:
    """Shards of bounded work and memory, several for each worker. The first two are small, to test the pace."""
    small = SHARD_WEIGHT / 50
    limits = (0, small, min(SHARD_WEIGHT, max(sum(weights) / (4 * workers), small)))
    shards: list[Shard] = []
    first, load = 0, 0.0
    for end, weight in enumerate(weights, 1):
        load += weight
        if load >= limits[min(len(shards), 2)] or end - first == SHARD_SERIES or end == len(series):
            shards.append(Shard(list(series[first:end]), load))
            first, load = end, 0.0
    return shards


def series_weight(origins: int, length: int, horizon: int) -> float:
    return (origins + 3) * max(1.0, length / 200, horizon / 20)


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result: ...

    def map(
        self,
        function: Callable[[Any, list[Any], Any], Result],
        run: Any,
        shards: Sequence[Shard],
        shared: Any,
    ) -> Iterator[tuple[Shard, Result]]:
        """Call `function(run, shard.series, shared)` for each shard, and yield as they finish."""
        ...

    def close(self) -> None: ...


class LocalWorkers:
    def __init__(self, count: int | None) -> None:
        from loky import cpu_count

        self.count: int = count or cpu_count()
        self._asked_for = count is not None
        self._pool: Any = None

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        with threadpool_limits(1):
            return function(*arguments)

    def map(
        self,
        function: Callable[[Any, list[Any], Any], Result],
        run: Any,
        shards: Sequence[Shard],
        shared: Any,
    ) -> Iterator[tuple[Shard, Result]]:
        # The first shard always runs here, so that kernels are compiled once. The second shows the pace.
        for done, shard in enumerate(shards, 1):
            started = time.monotonic()
            yield shard, self.call(function, run, shard.series, shared)
            rest = shards[done:]
            expected = (time.monotonic() - started) * sum(other.weight for other in rest) / shard.weight
            worth_it = self._asked_for or self._pool or (done > 1 and expected > WORTH_A_POOL_SECONDS)
            if self.count > 1 and len(rest) > 1 and worth_it:
                yield from self._in_pool(function, run, rest, shared)
                return

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None

    def _in_pool(
        self,
        function: Callable[[Any, list[Any], Any], Result],
        run: Any,
        shards: Sequence[Shard],
        shared: Any,
    ) -> Iterator[tuple[Shard, Result]]:
        # loky starts clean interpreters: nothing is inherited, and a user's script needs no main guard.
        from loky import ProcessPoolExecutor

        self._pool = self._pool or ProcessPoolExecutor(
            self.count, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        try:
            futures = {self._pool.submit(function, run, shard.series, shared): shard for shard in shards}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenExecutor as error:
            self.close()
            raise WorkerLost from error


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the runner, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
