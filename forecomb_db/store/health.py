"""How each job is doing, from the tables alone."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from psycopg.rows import namedtuple_row

from forecomb_db.job.schedule import Timetable
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.freshness import frozen_feed
from forecomb_db.store.lock import open_runs
from forecomb_db.store.migrate import stored_format
from forecomb_db.store.queries import query

GRACE = timedelta(minutes=5)
SILENCE = timedelta(minutes=1)
"""A scheduler that has missed four heartbeats is taken for dead."""
KILLED = "the runner was killed or lost its connection"


@dataclass(frozen=True)
class LastRun:
    run_id: int
    status: str
    stage: str | None
    started_at: datetime
    finished_at: datetime | None


@dataclass(frozen=True)
class JobHealth:
    """The fields are the keys of `forecomb status --json`."""

    job: str
    state: str
    failing: bool
    late: bool
    last_run: LastRun
    last_success_at: datetime | None
    last_data_at: datetime | None
    """When a run last found a new or revised actual."""
    last_period: datetime | None
    cron: str | None
    due_at: datetime | None
    """The first tick that no run has served. It lies in the past while a job is late."""
    series: int
    pending_series: int
    problems: int
    """Met since data last arrived."""
    alerts: int
    error: str | None
    warning: str | None
    frozen: bool
    unserved: bool
    """The job's scheduler has died, and nothing has run the job since."""
    notices: list[str]
    """Why the job is frozen or unserved."""

    @property
    def needs_attention(self) -> bool:
        return self.failing or self.late or self.unserved or self.frozen


def read_health(url: str, now: datetime | None = None) -> list[JobHealth]:
    with transaction(url, read_only=True) as connection:
        stored_format(connection)  # refuses a reader, and a store that a newer release has migrated
    # Before the snapshot, so that a run which ends in between is seen to have ended and not to have died.
    abandoned = {run for run, alive in open_runs(url).values() if not alive}
    with transaction(url, read_only=True) as connection:
        connection.execute("set local timezone = 'UTC'")
        series = dict(query(connection, "series_counts").fetchall())
        alerts = dict(query(connection, "alert_counts").fetchall())
        finished = dict(query(connection, "finished_series").fetchall())
        return [
            _judged(
                job,
                now,
                killed=job.status == "running" and job.run_id in abandoned,
                series=series.get(job.id, 0),
                pending_series=series.get(job.id, 0) - finished.get(job.id, 0),
                alerts=alerts.get(job.job, 0),
            )
            for job in _jobs(connection, None)
        ]


def read_state(connection: Connection, name: str) -> tuple[str, str | None]:
    """Whether a job's ended runs leave it "failing", "frozen" or "ok", and why."""
    for job in _jobs(connection, name):
        if error := job.error or job.failure:
            return "failing", error
        if reason := frozen_feed(job):
            return "frozen", reason
    return "ok", None


def _jobs(connection: Connection, name: str | None) -> list[Any]:
    jobs: Any = query(connection, "job_health", name=name)
    jobs.row_factory = namedtuple_row
    return list(jobs)


def _dead_scheduler(job: Any, now: datetime) -> str | None:
    if job.cron is None or job.beat_at is None or now - job.beat_at < SILENCE:
        return None
    if job.complete_started_at is not None and job.complete_started_at > job.beat_at + SILENCE:
        return None  # something else runs the job now
    return f"`forecomb serve` has given no sign of life since {job.beat_at:%Y-%m-%d %H:%M} UTC"


def _judged(job: Any, now: datetime | None, *, killed: bool, **counts: int) -> JobHealth:
    # Heartbeats are on the store's clock, which may differ from this machine's.
    unserved, frozen = _dead_scheduler(job, now or job.read_at), frozen_feed(job)
    now = now or datetime.now(UTC)
    status = "interrupted" if killed else job.status
    error = KILLED if killed else job.error or job.failure
    due, late = None, False
    if job.cron is not None:
        timetable = Timetable(job.cron, job.timezone)
        served = job.complete_started_at
        due = job.first_started_at if served is None else timetable.after(served)
        # A run that is under way has until the next tick.
        late = now > (timetable.after(due) if status == "running" else due) + GRACE
    failing = error is not None
    states = {
        "failing": failing,
        "late": late,
        "unserved": unserved,
        "running": status == "running",
        "frozen": frozen,
    }
    return JobHealth(
        job=job.job,
        state=next((state for state, holds in states.items() if holds), "ok"),
        failing=failing,
        late=late,
        last_run=LastRun(job.run_id, status, job.stage, job.started_at, job.finished_at),
        last_success_at=job.complete_finished_at,
        last_data_at=job.last_data_at,
        last_period=job.last_period,
        cron=job.cron,
        due_at=due,
        problems=job.problems,
        error=error,
        warning=job.warning,
        frozen=frozen is not None,
        unserved=unserved is not None,
        notices=[notice for notice in (unserved, frozen) if notice],
        **counts,
    )
