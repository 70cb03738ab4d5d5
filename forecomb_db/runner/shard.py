"""What the forecast, combine and score stages share: a shard is read, computed, then written at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.series import Grid, Series
from forecomb_db.engine.sample import LARGEST_SAMPLE, job_sample
from forecomb_db.job.plan import Plan
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.queries import query
from forecomb_db.store.reading import actuals_from, read_grids

Row = dict[str, Any]
SAMPLE_CHUNK = 200


class Tally(dict[str, float]):
    """Additions to the columns of `runs`."""

    def __missing__(self, column: str) -> float:
        return 0

    def add(self, other: Mapping[str, float]) -> None:
        for column, amount in other.items():
            self[column] += amount


class Task(IntEnum):
    """The passes over a job's series, in order. The numbers are stored."""

    FORECAST = 1
    COMBINE = 2
    PUBLISH = 3
    SCORE = 4


@dataclass(frozen=True)
class Run:
    """All that a worker needs to know."""

    url: str = field(repr=False)
    id: int
    job_id: int
    plan: Plan
    method_ids: Mapping[str, int]
    """Of every method that the job has ever had."""
    longest_horizon: int

    def ids(self, names: Sequence[str]) -> list[int]:
        return [self.method_ids[name] for name in names]

    def fingerprint(self, task: int) -> int:
        return self.plan.forecast_fingerprint if task == Task.FORECAST else self.plan.fingerprint


@dataclass(frozen=True, slots=True)
class Pending:
    id: int
    first_period: int
    newest: int
    done: int | None
    """The newest origin when this task last ran under the same plan."""

    @property
    def first_due(self) -> int:
        """No origin before this one is due."""
        return self.first_period if self.done is None else min(self.done + 1, self.newest)


@dataclass(frozen=True, slots=True)
class Stored:
    """A series with the marks that say what it still needs; `store/tables.py` explains them."""

    id: int
    series: Series
    changed_run: int
    revised_run: int
    recombine_run: int
    rescore_run: int
    done_origin: int | None
    done_run: int | None
    done_fingerprint: int | None


def pending_series(run: Run, task: Task) -> list[Pending]:
    fingerprints = {"fingerprint": run.fingerprint(task), "earlier_fingerprint": run.fingerprint(task - 1)}
    with transaction(run.url, read_only=True) as connection:
        return [
            Pending(*row)
            for row in query(connection, "pending", job=run.job_id, task=int(task), **fingerprints)
        ]


def read_series(connection: Connection, run: Run, task: Task, ids: Sequence[int]) -> list[Stored]:
    return [
        Stored(series_id, run.plan.series(name, first, actuals_from(packed, first, newest)), *marks)
        for series_id, name, first, newest, *marks, packed in query(
            connection, "series", series=list(ids), task=int(task)
        )
    ]


def read_forecasts(
    connection: Connection, run: Run, firsts: Iterable[tuple[Stored, int]], methods: Sequence[str]
) -> dict[int, Grid]:
    """These methods' forecasts of each series, from the origin given with it, up to the job's horizon."""
    spans = {stored.id: (first, stored.series.newest) for stored, first in firsts}
    return read_grids(connection, spans, run.ids(methods), run.plan.horizon)


def read_sample(
    run: Run, methods: Sequence[str], first_origin: int, largest: int = LARGEST_SAMPLE
) -> Iterator[tuple[Series, Grid]]:
    """The series that speak for the job, with these methods' forecasts from `first_origin` on."""
    with transaction(run.url, read_only=True) as connection:
        ids, names, starts, newest = zip(*query(connection, "series_starts", job=run.job_id), strict=True)
        chosen = job_sample(names, np.array(starts), run.plan.horizon, largest)
        sample = [ids[at] for at in chosen if newest[at] >= first_origin]
        for at in range(0, len(sample), SAMPLE_CHUNK):
            chunk = read_series(connection, run, Task.FORECAST, sample[at : at + SAMPLE_CHUNK])
            grids = read_forecasts(connection, run, ((stored, first_origin) for stored in chunk), methods)
            for stored in chunk:
                yield stored.series, grids[stored.id]


def first_origins(connection: Connection, run: Run, ids: Sequence[int]) -> dict[int, int]:
    members, externals = run.ids(run.plan.members), run.ids(run.plan.externals)
    return dict(
        query(connection, "first_origins", series=list(ids), members=members, externals=externals).fetchall()
    )


def origins_owed(stored: Stored, last_issued: int, *, outdated: bool) -> Ints:
    """The origins after the last one issued, or that one again if it is the newest and is outdated."""
    origins = stored.series.origins
    return origins[-1:] if outdated and last_issued == origins[-1] else origins[origins > last_issued]


class _AlreadyStored(Exception):
    pass


def commit_shard(
    run: Run, task: Task, shard: Sequence[Stored], write: Callable[[Connection], None], tally: Tally
) -> Tally:
    """Store the shard's results and mark it done, together. A shard that ran twice is stored once."""
    with suppress(_AlreadyStored), guarded_transaction(run.url, run.id) as connection:
        claimed = query(
            connection,
            "claim",
            fingerprint=run.fingerprint(task),
            run=run.id,
            task=int(task),
            series=[stored.id for stored in shard],
            changed_runs=[stored.changed_run for stored in shard],
            origins=[stored.series.newest for stored in shard],
        )
        if claimed.rowcount < len(shard):
            raise _AlreadyStored
        write(connection)
        return tally
    return Tally()


def issue_key(run: Run, stored: Stored, method: str, origin: int) -> Row:
    return {"series_id": stored.id, "method_id": run.method_ids[method], "origin": origin, "run_id": run.id}


def forecast_row(run: Run, stored: Stored, method: str, origin: int, values: Floats, spreads: Floats) -> Row:
    # Spreads are stored in single precision, which PostgreSQL will not let overflow.
    sizes = np.where(spreads < 1e38, spreads, np.nan)
    row = issue_key(run, stored, method, origin)
    row.update(
        backfilled=origin < stored.series.newest, first_value=values.item(0), first_spread=sizes.item(0)
    )
    if len(values) > 1:
        row.update(later_values=values[1:], later_spreads=sizes[1:])
    return row
