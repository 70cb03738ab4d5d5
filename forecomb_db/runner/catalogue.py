"""The job as the store knows it: its calendar and its methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psycopg.types.json import Jsonb

from forecomb_db.core.calendar import Calendar
from forecomb_db.errors import InputError
from forecomb_db.job.plan import Plan
from forecomb_db.job.planning import make_plan
from forecomb_db.job.remembered import keys_to_remember
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.calendars import refuse_changed_frequency
from forecomb_db.store.calendars import read_calendar
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.queries import query, row
from forecomb_db.store.regressors.reading import stored_columns


@dataclass(frozen=True)
class StoredJob:
    calendar: Calendar | None
    """None until a pull has stored something."""
    last_period: int | None
    longest_horizon: int
    watermark: str | None
    watermark_source: int | None
    key_columns: list[str]
    has_unfinished_rebuild: bool


def read_job(connection: Connection, job_id: int, job: JobSpec) -> StoredJob:
    calendar = read_calendar(connection, job_id, job.timezone)
    if calendar is not None:
        refuse_changed_frequency(job, calendar, job.frequency)
    return StoredJob(calendar, *row(connection, "job_settings", job=job_id))


def remembered_keys(url: str, name: str) -> dict[str, Any]:
    with transaction(url, read_only=True) as connection:
        found = query(connection, "remembered_settings", name=name).fetchone()
    return {} if found is None else found[0]


def run_row(url: str, run_id: int) -> dict[str, Any]:
    """A run's row of the `runs` view."""
    with transaction(url, read_only=True) as connection:
        found = query(connection, "run_row", run=run_id)
        return dict(zip((column.name for column in found.description or ()), next(found), strict=True))


def register_methods(connection: Connection, job_id: int, kinds: Mapping[str, str]) -> dict[str, int]:
    """Add the methods that are new, and return the number of every method that the job has ever had."""
    stored = {name: kind for name, kind, _ in query(connection, "methods", job=job_id)}
    for name, kind in kinds.items():
        if stored.get(name, kind) != kind:
            raise InputError(
                f"this job has stored forecasts of the {stored[name]} method {name!r}, so the {kind} method of "
                "that name needs another"
            )
    if new := [name for name in kinds if name not in stored]:
        query(connection, "add_methods", job=job_id, names=new, kinds=[kinds[name] for name in new])
    return {name: number for name, _, number in query(connection, "methods", job=job_id)}


def register_plan(
    connection: Connection, job_id: int, job: JobSpec, calendar: Calendar
) -> tuple[Plan, dict[str, int]]:
    externals = [name for (name,) in query(connection, "current_externals", job=job_id)]
    plan = make_plan(job, calendar, externals if job.external else [])
    if job.has_regressors:
        plan = plan.with_columns(*stored_columns(connection, job_id))
    if job.hierarchy and (bounds := row(connection, "backfill_bounds", job=job_id))[0] is not None:
        plan = plan.with_backfill(*bounds)
    query(connection, "lengthen_horizon", job=job_id, horizon=plan.horizon)
    query(connection, "remember_settings", job=job_id, settings=Jsonb(keys_to_remember(job)))
    ids = register_methods(connection, job_id, plan.kinds)
    settled = usual_members(connection, job_id)
    for spec in plan.combiners:
        if ids[spec.name] not in settled:
            # Other members cost 40 bytes a row to list, and most series are not intermittent.
            rare = {
                model.name for model in plan.models if getattr(model.replay.model, "intermittent_only", False)
            }
            members = [ids[name] for name in plan.members if name in spec.members and name not in rare]
            query(connection, "set_usual_members", method=ids[spec.name], members=members)
    return plan, ids


def usual_members(connection: Connection, job_id: int) -> dict[int, list[int]]:
    return dict(query(connection, "usual_members", job=job_id).fetchall())
