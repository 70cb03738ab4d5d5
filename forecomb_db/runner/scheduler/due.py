"""Whether a job is due. The `runs` table decides, so schedulers need not know of each other."""

from datetime import UTC, datetime

from forecomb_db.job.schedule import Timetable
from forecomb_db.job.spec import JobSpec
from forecomb_db.store.connection import transaction
from forecomb_db.store.migrate import stored_format
from forecomb_db.store.queries import query


def timetable_of(job: JobSpec) -> Timetable:
    assert job.schedule is not None
    return Timetable(job.schedule.cron, job.timezone)


def is_due(url: str, job: JobSpec, now: datetime | None = None) -> bool:
    """Whether a tick has passed since the last successful run began. One run serves any number of ticks."""
    now, timetable = now or datetime.now(UTC), timetable_of(job)
    with transaction(url, read_only=True) as connection:
        stored_format(connection)  # refuses a store that a newer release has migrated
        last = query(connection, "last_served", name=job.name, now=now).fetchone()
    if last is None:
        return True
    started, cron, timezone = last
    # A new schedule is run at once, which stores it for `forecomb status` to go by.
    return Timetable(cron, timezone) != timetable or timetable.after(started) <= now
