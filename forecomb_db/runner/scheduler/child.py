"""The process of one scheduled run. Its order comes on standard input, and its log goes out as JSON."""

import logging
import os
import pickle
import signal
import sys
import threading
import time
from typing import TYPE_CHECKING

from forecomb_db.core.deadline import allow_ending_the_process
from forecomb_db.errors import ForecombError, JobBusyError
from forecomb_db.runner.scheduler.logs import log_lines

if TYPE_CHECKING:
    from forecomb_db.job.spec import JobSpec

log = logging.getLogger("forecomb_db.runner.scheduler.child")

STOP_SECONDS = 5.0
"""How long a run may take to stop before it is killed. Docker waits ten."""


def main() -> int:
    log_lines(as_json=True)
    allow_ending_the_process()
    url, job, workers = pickle.load(sys.stdin.buffer)
    signal.signal(signal.SIGTERM, _stop)
    threading.Thread(target=_follow_scheduler, daemon=True).start()
    try:
        _run_if_due(url, job, workers)
    except JobBusyError as error:
        return error.exit_status
    except ForecombError as error:
        log.error("The run failed: %s", error)
        return error.exit_status
    except Exception:
        log.exception("The run failed unexpectedly.")
        return ForecombError.exit_status
    return 0


def _run_if_due(url: str, job: "JobSpec", workers: int | None) -> None:
    from forecomb_db.runner.catalogue import run_row
    from forecomb_db.runner.run import RunOptions, run_locked
    from forecomb_db.runner.scheduler.due import is_due
    from forecomb_db.store.lock import job_lock

    with job_lock(url, job.name) as lock:
        if not is_due(url, job):
            return
        log.info("The run has started.")
        run_id = run_locked(url, job, RunOptions(workers=workers), lock)
    run = run_row(url, run_id)
    log.info(
        "Run %(run_id)d succeeded: %(actuals_new)d new actuals, %(actuals_revised)d revised, "
        "%(rows_held_back)d rows held back, %(published_forecasts)d forecasts published, "
        "%(problems)d problems.",
        run,
        extra={"run_id": run_id},
    )


def _stop(number: int, frame: object) -> None:
    # Only once, so that a second signal does not cut short the record of the first.
    signal.signal(number, lambda *_: None)
    sys.exit(128 + number)


def _follow_scheduler() -> None:
    """Standard input ends when the scheduler does, however it ends."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(STOP_SECONDS)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    sys.exit(main())
