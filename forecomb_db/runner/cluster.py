"""Run shards on a Dask cluster. Workers read and write the store themselves; the driver only hands out shards."""

import pickle
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cached_property
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

from threadpoolctl import threadpool_limits

from forecomb_db.errors import ForecombError, InputError
from forecomb_db.runner.workers import Batch, Result, Work, WorkerLost
from forecomb_db.store.connection import connect, parse_url
from forecomb_db.store.context import Run

CONNECT_SECONDS = 15
WAIT_FOR_WORKERS_SECONDS = 120


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError("a cluster needs Dask: pip install 'forecomb-db[cluster]'")


class ClusterWorkers:
    """Connects on first use, so that a run with nothing to do needs no cluster."""

    def __init__(self, address: str, run: Run) -> None:
        self._address, self._run = address, run

    @property
    def count(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def prepare(self, families: Sequence[str]) -> None:
        """Each machine compiles a kernel when it first calls it."""

    def expect(self, weight: float) -> None:
        """The cluster's workers are running already."""

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        future = self._client.submit(_call, function, _Opaque(arguments), pure=False)
        return next(self._finished({future: None}))[1]

    def map(
        self, function: Work[Result], run: Any, batches: Sequence[Batch], shared: Any
    ) -> Iterator[tuple[Batch, Result]]:
        if not batches:
            return iter(())
        # A task, unlike scattered data, is rebuilt if the worker that holds it is lost.
        common = self._client.submit(_Opaque.open, _Opaque((run, shared)), pure=False)
        submit = self._client.submit
        return self._finished(
            {submit(_process, function, common, batch.content, pure=False): batch for batch in batches}
        )

    def close(self) -> None:
        if "_client" in self.__dict__:
            self._client.close()

    @cached_property
    def _client(self) -> Any:
        from distributed import Client

        try:
            client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ForecombError(f"cannot reach the Dask scheduler at {self._address}: {error}") from error
        try:
            self._check_workers(client)
        except BaseException:
            client.close()
            raise
        return client

    def _check_workers(self, client: Any) -> None:
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
        except TimeoutError:
            raise ForecombError(f"the Dask cluster at {self._address} has no workers") from None
        ours = version("forecomb-db")
        for worker, theirs in client.run(version, "forecomb-db", on_error="return").items():
            if theirs != ours:
                raise ForecombError(
                    f"the Dask worker {worker} needs forecomb-db {ours} installed, like the driver"
                )
        for worker, failure in client.run(_try_store, self._run).items():
            if failure is None:
                continue
            if parse_url(self._run.url).host is None:
                raise InputError(
                    f"the Dask worker {worker} cannot reach the store, which is embedded or on a local socket. "
                    "Move it to a PostgreSQL server (`forecomb db backup`, then `db restore`) and pass --db."
                )
            raise ForecombError(f"the Dask worker {worker} {failure}")

    def _finished(self, futures: dict[Any, Any]) -> Iterator[tuple[Any, Any]]:
        """Each future's label and result. Dask itself runs a lost worker's task again."""
        from distributed import KilledWorker

        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        staffed = time.monotonic()
        try:
            while futures:
                try:
                    future = finished.get(timeout=5)
                except queue.Empty:
                    if self._client.nthreads():
                        staffed = time.monotonic()
                    if time.monotonic() - staffed > WAIT_FOR_WORKERS_SECONDS:
                        raise ForecombError(
                            f"the Dask cluster at {self._address} lost all its workers"
                        ) from None
                    continue
                staffed = time.monotonic()
                yield futures.pop(future), future.result()
        except KilledWorker as error:
            raise WorkerLost from error
        except (OSError, CancelledError) as error:
            raise ForecombError(
                f"the Dask scheduler at {self._address} was lost. Finished shards are stored."
            ) from error


class _Opaque:
    """Arguments that Dask passes on without searching or printing them."""

    def __init__(self, content: Any) -> None:
        self._pickled = pickle.dumps(content)

    def open(self) -> Any:
        return pickle.loads(self._pickled)


def _call(function: Callable[..., Result], arguments: _Opaque) -> Result:
    with threadpool_limits(1):
        return function(*arguments.open())


def _process(function: Work[Result], common: Any, series: Any) -> Result:
    run, shared = common
    with threadpool_limits(1):
        return function(run, series, shared)


def _try_store(run: Run) -> str | None:
    try:
        connect(run.url).close()
    except ForecombError as error:
        return str(error)
    return None
