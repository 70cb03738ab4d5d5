"""A run's pull. It imports the readers only when there is something to read."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from forecomb_db.core.calendar import Calendar
from forecomb_db.job.spec import JobSpec
from forecomb_db.runner.catalogue import read_job
from forecomb_db.runner.pull import unchanged
from forecomb_db.store.connection import transaction
from forecomb_db.store.deletion import delete_unfinished_rebuilds
from forecomb_db.store.lock import guarded_transaction

log = logging.getLogger(__name__)


@dataclass
class Pull:
    url: str = field(repr=False)
    run_id: int
    job_id: int
    job: JobSpec
    now: datetime
    on_read: Callable[[int], None] | None = None
    """Told how many rows the source gave, before they are stored."""
    tally: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def run(self, *, full: bool = False) -> None:
        with transaction(self.url, read_only=True) as connection:
            stored = read_job(connection, self.job_id, self.job)
            last = unchanged.last_receipt(connection, self.job_id)
        if stored.has_unfinished_rebuild:
            log.warning("A rebuild of this job did not finish. Its unfinished record is discarded.")
            with guarded_transaction(self.url, self.run_id) as connection:
                delete_unfinished_rebuilds(connection, self.job_id)
        checksum = unchanged.checksum(self.job)
        if last is not None and (full or last.open_period != self.open_period(stored.calendar)):
            last = None
        if last is not None and checksum is not None and last.checksum == checksum:
            self.repeat(last)
            return
        from forecomb_db.runner.pull.sources import pull_sources

        pull_sources(self, stored, checksum, last, full=full)

    def repeat(self, last: unchanged.Receipt) -> None:
        """Report what the last pull did, whose sources have not changed."""
        self.tally.update(last.tally)
        self.warnings += last.warnings
        for note in last.notes:
            self.say(note)
        with guarded_transaction(self.url, self.run_id) as connection:
            unchanged.save_receipt(connection, self.run_id, last)

    @property
    def ids(self) -> dict[str, int]:
        """The parameters that most of the pull's queries take."""
        return {"run": self.run_id, "job": self.job_id}

    def open_period(self, calendar: Calendar | None) -> int | None:
        """The first period whose rows are held back, or None if none are."""
        settle = self.job.source.settle_seconds
        if settle is None or calendar is None:
            return None
        return calendar.open_period(self.now - timedelta(seconds=settle))

    def say(self, note: str) -> None:
        """Log how a file was read. A run that finds the same files says it again."""
        self.notes.append(note)
        log.info("%s", note)
