"""A job's series as they were before the pull, and those that it adds."""

import json
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.sources.calendars import Stored
from forecomb_db.sources.intake import Spool
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

NEVER = -(2**31)
"""A period before all others."""
_RECORD = np.dtype(
    [
        (name, np.int64)
        for name in ("id", "n", "first_period", "last_period", "newest_origin", "digest", "digest_through")
    ]
)
_ABSENT = (0, 0, NEVER, NEVER, NEVER, 0, NEVER)


class StoredSeries:
    def __init__(self, connection: Connection, job_id: int) -> None:
        rows = query(connection, "stored_series", job=job_id, never=NEVER).fetchall()
        self._job_id = job_id
        self._places = {row[0]: at for at, row in enumerate(rows)}
        self._records = np.array([*(row[1:-1] for row in rows), _ABSENT], _RECORD)
        self._is_total = np.array([row[-1] for row in rows], bool)
        self.totals: set[str] = {row[0] for row in rows if row[-1]}
        self.ids: dict[str, int] = {row[0]: row[1] for row in rows}
        """By name, with the series added since."""

    @property
    def records(self) -> NDArray[np.void]:
        """Of the source's own series."""
        return self._records[:-1][~self._is_total]

    @property
    def records_with_totals(self) -> NDArray[np.void]:
        return self._records[:-1]

    @property
    def known(self) -> Collection[str]:
        """The names before the pull."""
        return self._places.keys()

    def extent(self, calendar: Calendar | None) -> Stored | None:
        """The job's calendar, and the periods of it that are in use."""
        if calendar is None:
            return None
        used = self.records[self.records["n"] > 0]
        if not len(used):
            return Stored(calendar, calendar.first_listed, calendar.first_listed)
        return Stored(calendar, int(used["first_period"].min()), int(used["last_period"].max()))

    def named(self, names: Sequence[str]) -> NDArray[np.void]:
        """A record for each name. One that was not stored has the id 0."""
        return self._records[[self._places.get(name, -1) for name in names]]

    def add(self, connection: Connection, spool: Spool, places: Ints) -> list[int]:
        """Store the spool's series at these places, and return their ids."""
        keys, names = list(spool.keys), [spool.names[at] for at in places]
        listed = [json.dumps(keys[at]) for at in places]
        self.ids.update(
            query(connection, "add_series", job=self._job_id, names=names, keys=listed).fetchall()
        )
        return [self.ids[name] for name in names]
