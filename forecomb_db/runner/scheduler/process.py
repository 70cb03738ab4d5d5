"""A run in a process of its own: it can be stopped at any point, and a crash or a leak ends with it."""

import json
import logging
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress

from forecomb_db.job.spec import JobSpec
from forecomb_db.runner.scheduler import child
from forecomb_db.runner.scheduler.logs import FACTS

log = logging.getLogger(__name__)


class RunProcess:
    def __init__(self, url: str, job: JobSpec, workers: int | None) -> None:
        self._job = job.name
        self._order = pickle.dumps((url, job, workers))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", child.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def wait(self) -> int:
        """Pass on the run's log until it and its workers have ended, and return its exit status."""
        orders, output = self._process.stdin, self._process.stdout
        assert orders is not None and output is not None
        with suppress(BrokenPipeError), self._process:
            # Through a pipe, since every user can read a command line and the URL has a password.
            orders.write(self._order)
            orders.flush()
            for line in output:
                self._relay(line.decode(errors="replace").rstrip())
        return self._process.wait()

    def stop(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def _relay(self, line: str) -> None:
        try:
            entry = json.loads(line)
            level, message = logging.getLevelNamesMapping()[entry["level"].upper()], entry["message"]
        except (ValueError, KeyError, TypeError, AttributeError):
            entry, level, message = {}, logging.WARNING, line  # a library or a worker printed it
        if message:
            facts = {key: entry[key] for key in FACTS if key in entry}
            log.log(level, "%s", message, extra=facts | {"job": self._job})
