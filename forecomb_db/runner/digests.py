"""Tell cheaply which rows of a pull were seen before, so that only the rest are compared with the store.

When a pull changes a series, an order-free hash of that series' rows is stored with their last period. If a
later pull's rows up to that period have the same hash, none of them is new or revised.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Bools, Ints, stable_hash
from forecomb_db.sources.intake import Rows
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query
from forecomb_db.store.reading import EVERYTHING


class Digests:
    """Arrays run over a spool's series, whose numbers in the store are given; 0 for a new one."""

    def __init__(
        self, connection: Connection, numbers: Ints, duplicates: str, pulled: Iterable[Rows]
    ) -> None:
        found = {series: rest for series, *rest in query(connection, "digests", series=numbers.tolist())}
        # Which duplicate is the last depends on the order of the rows, which the hash does not see.
        known = {} if duplicates == "last" else found
        pairs = [known.get(series, (0, EVERYTHING)) for series in numbers.tolist()]
        stored, through = np.array(pairs, np.int64).reshape(-1, 2).T
        earlier = np.full(len(numbers), stable_hash(duplicates), np.int64)
        self._hashes, self._last = earlier.copy(), np.full(len(numbers), EVERYTHING)
        for rows in pulled:
            hashes = _mixed(_mixed(rows.periods.astype(np.uint64)) ^ rows.values.view(np.uint64)).view(
                np.int64
            )
            np.add.at(earlier, rows.series, hashes * (rows.periods <= through[rows.series]))
            np.add.at(self._hashes, rows.series, hashes)
            np.maximum.at(self._last, rows.series, rows.periods)
        self._seen_through = np.where(earlier == stored, through, EVERYTHING)

    def unseen(self, rows: Rows) -> Bools:
        return rows.periods > self._seen_through[rows.series]

    def save(self, connection: Connection, run_id: int, numbers: Ints) -> None:
        """For the series that this run changed."""
        arrays = {"series": numbers, "hashes": self._hashes, "periods": self._last}
        query(
            connection, "save_digests", run=run_id, **{name: array.tolist() for name, array in arrays.items()}
        )


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
