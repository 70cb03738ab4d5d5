"""Delete or rename a job. Each change is one transaction, under the job's lock."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from psycopg.errors import UniqueViolation

from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError
from forecomb_db.store import deletion
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.lock import job_lock
from forecomb_db.store.queries import query, row

MOST_LISTED = 20


class Contents(NamedTuple):
    job_id: int
    series: int
    actuals: int
    published_forecasts: int
    runs: int


def contents(url: str, job: str, series: str | None = None) -> Contents:
    """What deleting a job, or one of its series, would remove."""
    with transaction(url, read_only=True) as connection:
        job_id = _job_id(connection, job)
        series_id = None if series is None else _series_id(connection, job_id, job, series)
        return Contents(job_id, *row(connection, "job_contents", job=job_id, series=series_id))


def delete(url: str, job: str, series: str | None, agreed: Contents) -> None:
    """Delete what was `agreed` to, unless the name has passed to another record since."""
    with _changing(url, job) as (connection, job_id):
        if job_id != agreed.job_id:
            raise InputError(f"the job {job!r} has been replaced since it was shown. Nothing was deleted.")
        if series is None:
            deletion.delete_job(connection, job_id)
        else:
            deletion.delete_series(connection, job_id, _series_id(connection, job_id, job, series))


def rename(url: str, old: str, new: str) -> None:
    with _changing(url, old) as (connection, job_id):
        try:
            query(connection, "rename_job", job=job_id, name=new, archived=False)
        except UniqueViolation:
            raise InputError(f"there is a job {new!r} already. Rename or delete it first.") from None


@contextmanager
def _changing(url: str, job: str) -> Iterator[tuple[Connection, int]]:
    with transaction(url, read_only=True) as connection:
        _job_id(connection, job)
    with job_lock(url, job) as lock:
        lock.close_dead_runs()
        with lock.last_transaction() as connection:
            yield connection, lock.job_id


def _job_id(connection: Connection, name: str) -> int:
    if (found := query(connection, "job_id", name=name).fetchone()) is None:
        names = [known for (known,) in query(connection, "job_names")]
        raise InputError(f"there is no job {name!r}. {_hint(name, names, 'runs')}")
    return int(found[0])


def _series_id(connection: Connection, job_id: int, job: str, name: str) -> int:
    if (found := query(connection, "series_named", job=job_id, name=name).fetchone()) is None:
        names = [known for (known,) in query(connection, "series_names", job=job_id)]
        raise InputError(f"the job {job!r} has no series {name!r}. {_hint(name, names, 'series')}")
    return int(found[0])


def _hint(name: str, known: list[str], view: str) -> str:
    hint = suggestion(name, known)
    return hint if hint.startswith("Did") or len(known) <= MOST_LISTED else f"The `{view}` view lists them."
