"""A scheduler's sign of life in the store, so that `forecomb status` can tell when it has died."""

import logging
from collections.abc import Sequence
from contextlib import suppress

from forecomb_db.errors import ForecombError
from forecomb_db.store.connection import transaction
from forecomb_db.store.location import Location
from forecomb_db.store.queries import query

log = logging.getLogger(__name__)


class Heartbeat:
    def __init__(self, location: Location, jobs: Sequence[str]) -> None:
        # In one order, so that two schedulers cannot deadlock.
        self._location, self._jobs = location, sorted(jobs)
        self._failing = False

    def beat(self) -> None:
        try:
            # Opening the store restarts an embedded server that died.
            self._write(self._location.open(), "beat")
        except ForecombError as error:
            if not self._failing:
                log.error("%s", error)
            self._failing = True
        else:
            self._failing = False

    def close(self) -> None:
        """A scheduler that was told to stop has not died. Its jobs show as late once a tick passes."""
        with suppress(ForecombError):
            self._write(self._location.url, "forget_heartbeats")

    def _write(self, url: str, statement: str) -> None:
        with transaction(url) as connection:
            connection.execute("set local lock_timeout = '2s'")
            query(connection, statement, jobs=self._jobs)
