"""Tell cheaply which rows of a pull were seen before, so that only the rest are compared with the store.

When a pull changes a series, an order-free hash of that series' rows is stored with their last period. If a
later pull's rows up to that period have the same hash, none of them is new, revised or gone.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import stable_hash
from forecomb_db.runner.pull.series import NEVER
from forecomb_db.sources.intake import Rows

MOST_ROWS_KEPT = 1_000_000


class Digests:
    """Arrays run over a spool's series, whose `records` are given. `terms` are those that the rows are read on.

    Without terms, no row counts as seen, and no later pull matches the hashes.
    """

    def __init__(
        self, records: NDArray[np.void], terms: str | None, pulled: Callable[[], Iterable[Rows]]
    ) -> None:
        self._pulled, self._stored_through = pulled, records["digest_through"].copy()
        if terms is None:
            self._stored_through[:] = NEVER
        earlier = np.full(len(records), stable_hash(terms), np.int64)
        self.hashes, self.through = earlier.copy(), np.full(len(records), NEVER)
        self.rows = 0
        self._later: list[Rows] | None = []
        kept = 0
        for rows in pulled():
            hashes = _mixed(_mixed(rows.periods.astype(np.uint64)) ^ rows.values.view(np.uint64))
            later = rows.periods > self._stored_through[rows.series]
            np.add.at(earlier, rows.series, hashes.view(np.int64) * ~later)
            np.add.at(self.hashes, rows.series, hashes.view(np.int64))
            np.maximum.at(self.through, rows.series, rows.periods)
            self.rows += len(later)
            kept += int(later.sum())
            if self._later is not None and kept <= MOST_ROWS_KEPT:
                self._later.append(rows.only(later))
            else:
                self._later = None
        self.seen_through = np.where(earlier == records["digest"], self._stored_through, NEVER)

    def unseen(self) -> Iterator[Rows]:
        """Usually these are the few rows that were set aside, and the source is not gone through again."""
        if self._later is not None and (self.seen_through == self._stored_through).all():
            return iter(self._later)
        return (rows.only(rows.periods > self.seen_through[rows.series]) for rows in self._pulled())


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
