"""A job's `timeout`. The run is stopped from within, and a watchdog process steps in if that fails."""

import logging
import marshal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from forecomb_db.core.deadline import LONGEST_SECONDS, TimeIsUp, exit_in, may_end_the_process, run_within
from forecomb_db.errors import ForecombError
from forecomb_db.job.values import seconds_in

if TYPE_CHECKING:
    from forecomb_db.job.spec import JobSpec

log = logging.getLogger(__name__)

GRACE_SECONDS = 5.0
"""How long a run may take to stop, and then the watchdog to record that it did not."""

# It imports nothing until it is needed, since every run starts one. Its input ends when the runner does.
_WATCHDOG = """
import marshal, select, sys
seconds, path, order = marshal.load(sys.stdin.buffer)
overdue = not select.select([0], [], [], seconds)[0]
if overdue or order["webhook"]:
    import site
    site.main()
    sys.path[:] = path
    from forecomb_db.runner.watchdog import step_in
    step_in(overdue=overdue, seconds=seconds, **order)
"""


def within_timeout(url: str, job: "JobSpec", run_id: int, work: Callable[[], None]) -> None:
    message = (
        f"the run was stopped by its `timeout` of {job.timeout}. Finished shards are stored, and the next run "
        "goes on from there"
    )
    seconds = seconds_in(job.timeout)
    order = {"url": url, "name": job.name, "webhook": job.webhook, "run_id": run_id, "message": message}
    with ExitStack() as stack:
        if seconds is not None or job.webhook:
            stack.enter_context(_watchdog(min(seconds or LONGEST_SECONDS, LONGEST_SECONDS), order))
        try:
            run_within(seconds, work)
        except TimeIsUp:
            raise ForecombError(message) from None


@contextmanager
def _watchdog(seconds: float, order: dict[str, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            command = [sys.executable, "-P", "-S", "-c", _WATCHDOG]
            process = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, start_new_session=True)
        except OSError as error:
            log.warning("No watchdog could be started, so `timeout` cannot stop compiled code: %s", error)
        else:
            orders = stack.enter_context(process).stdin
            stack.callback(process.kill)
            assert orders is not None
            with suppress(BrokenPipeError):
                # Through a pipe, since every user can read a command line and the URL has a password.
                orders.write(marshal.dumps((seconds + GRACE_SECONDS, list(map(str, sys.path)), order)))
        if may_end_the_process():
            stack.callback(exit_in(seconds + 2 * GRACE_SECONDS))
        yield
