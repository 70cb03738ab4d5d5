"""Progress of long work, through the log: a front end may draw it as a bar."""

import logging
import time

log = logging.getLogger(__name__)
SECONDS_BETWEEN_LINES = 10.0


class Progress:
    """Logs every step at DEBUG, and one step every few seconds at INFO. Records carry `task`, `done` and `total`."""

    def __init__(self, task: str, total: int) -> None:
        self.task, self.total, self.done = task, total, 0
        self._last_line = time.monotonic()

    def advance(self, series: int) -> None:
        self.done = min(self.done + series, self.total)
        level = logging.DEBUG
        if time.monotonic() - self._last_line >= SECONDS_BETWEEN_LINES:
            level, self._last_line = logging.INFO, time.monotonic()
        facts = {"task": self.task, "done": self.done, "total": self.total}
        log.log(level, "%s: %d of %d series", *facts.values(), extra=facts)
