"""Whether a run has anything to do, found without the engine."""

from forecomb_db.core.stages import Stage
from forecomb_db.store.connection import transaction
from forecomb_db.store.context import Run
from forecomb_db.store.queries import row


def has_work(run: Run, last: Stage) -> bool:
    with transaction(run.url, read_only=True) as connection:
        return row(connection, "has_work", job=run.job_id, stage=int(last), fingerprint=run.plan.fingerprint)[
            0
        ]
