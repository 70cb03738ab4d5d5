"""What a run's watchdog process does when the runner is stuck past its `timeout`, or has been killed."""

import sys
from datetime import timedelta

from forecomb_db.errors import ForecombError
from forecomb_db.runner.webhook import report
from forecomb_db.store.health import KILLED
from forecomb_db.store.lock import fail_stuck_run


def step_in(
    *, overdue: bool, url: str, name: str, webhook: str | None, run_id: int, message: str, seconds: float
) -> None:
    if overdue:
        print(f"error: {message}", file=sys.stderr, flush=True)
        try:
            fail_stuck_run(url, run_id, message, timedelta(seconds=seconds))
        except ForecombError as error:
            print(f"error: {error}", file=sys.stderr, flush=True)
    report(url, name, webhook, run_id=run_id, failure=message if overdue else KILLED)
