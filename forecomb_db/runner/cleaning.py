"""What a run does when the keys `clean`, `ignore` and `missing` are set or changed."""

from psycopg.types.json import Jsonb

from forecomb_db.job.plan import Plan
from forecomb_db.job.spec import JobSpec
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

NAMES_SHOWN = 5


def register_cleaning(
    connection: Connection, run_id: int, job_id: int, job: JobSpec, plan: Plan
) -> list[str]:
    """Have the newest forecasts issued again if the keys have changed. Returns warnings."""
    # Only keys that were given count, so that a new default applies from the next origin on.
    given = job.forecast.clean is not None or plan.ignore
    query(
        connection, "note_cleaning_keys", job=job_id, run=run_id, keys=Jsonb(plan.cleaning) if given else None
    )
    query(connection, "note_missing_key", job=job_id, run=run_id, missing=job.source.missing)
    names = sorted({name for span in plan.ignore for name in span.series or ()})
    unknown = (
        [name for (name,) in query(connection, "unknown_series", job=job_id, names=names)] if names else []
    )
    if not unknown:
        return []
    listed = ", ".join(map(repr, unknown[:NAMES_SHOWN])) + (", …" if len(unknown) > NAMES_SHOWN else "")
    return [f"`ignore` names series that the job does not have: {listed}. The view `series` lists the names."]
