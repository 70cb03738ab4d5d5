"""Start a job's record again from its source, out of readers' sight until it is whole."""

import logging
from contextlib import suppress
from datetime import UTC, date, datetime
from itertools import count

from forecomb_db.errors import ForecombError, InputError
from forecomb_db.job.spec import JobSpec
from forecomb_db.runner.run import RunOptions, run_locked
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.deletion import delete_unfinished_rebuilds
from forecomb_db.store.lock import JobLock, job_lock
from forecomb_db.store.queries import query, row

log = logging.getLogger(__name__)

LONGEST_STEM = 170


def rebuild_job(url: str, job: JobSpec, options: RunOptions) -> int:
    """Returns the run's number. What a killed rebuild left is replaced, since its source may have changed."""
    with job_lock(url, job.name) as old:
        with transaction(url) as connection:
            delete_unfinished_rebuilds(connection, old.job_id)
            (has_record,) = row(connection, "has_series", job=old.job_id)
            new_id = row(connection, "start_rebuild", job=old.job_id)[0] if has_record else None
        if new_id is None:
            return run_locked(url, job, options, old)
        old.close_dead_runs()
        try:
            run_id = run_locked(url, job, options, old.extended_to(new_id))
            with transaction(url, read_only=True) as connection:
                if not row(connection, "has_series", job=new_id)[0]:
                    raise InputError("the source has no period that has ended, so the job was not rebuilt")
        except Exception:
            with suppress(ForecombError), old.last_transaction() as connection:
                delete_unfinished_rebuilds(connection, old.job_id)
            raise
        kept_as = _swap(old, new_id, job.name, (options.as_of or datetime.now(UTC)).date())
    log.info("The old record is kept as the job %r, until `forecomb delete` removes it.", kept_as)
    return run_id


def _swap(old: JobLock, new_id: int, name: str, today: date) -> str:
    with old.last_transaction() as connection:
        kept_as = _free_name(connection, f"{name[:LONGEST_STEM]}-until-{today}")
        query(connection, "rename_job", job=old.job_id, name=kept_as, archived=True)
        query(connection, "finish_rebuild", job=new_id, name=name)
    return kept_as


def _free_name(connection: Connection, wanted: str) -> str:
    taken = {name for (name,) in query(connection, "job_names")}
    names = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
    return next(name for name in names if name not in taken)
