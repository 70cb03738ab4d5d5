"""Planners' numbers in a run.

The pull applies them first, so that no forecast is ever published without its own override. The totals follow once
the run has published.
"""

from forecomb_db.job.overrides import OVERRIDE
from forecomb_db.sources.overrides.notices import notices
from forecomb_db.store.context import Run
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.queries import query


def finish_overrides(run: Run) -> list[str]:
    """After the stages. Returns the warnings."""
    if OVERRIDE not in run.method_ids:
        return []
    with guarded_transaction(run.url, run.id) as connection:
        for (settled,) in query(connection, "claim_overrides", job=run.job_id, run=run.id).fetchall():
            from forecomb_db.runner.overrides.apply import (
                apply_overrides,  # an idle run does without the engine
            )

            apply_overrides(connection, run, settled)
        conflicts = query(connection, "override_conflicts", job=run.job_id).fetchall()
    return notices(run.plan.calendar, conflict=conflicts)
