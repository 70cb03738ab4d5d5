"""One regressor's values: the latest in arrays over blocks of periods, and what each pull replaced."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Ints, equal_rows
from forecomb_db.core.spans import BEFORE_ALL
from forecomb_db.core.vintages import Vintages, cells_of
from forecomb_db.store.bulk import copy_columns
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

BLOCK = 512
"""A new period rewrites only its block. A full block is long enough for PostgreSQL to compress it."""


@dataclass(frozen=True)
class StoredValues:
    """The groups in the cells of its vintages are places in `group_ids`."""

    connection: Connection
    job_id: int
    regressor_id: int
    group_ids: Ints

    def latest(self, groups: Ints, first_period: int = BEFORE_ALL) -> Vintages:
        """Of these groups, in whole blocks from the one that holds `first_period`."""
        wanted = {"groups": self.group_ids[groups].tolist(), "first_block": first_period // BLOCK}
        blocks = sorted(query(self.connection, "regressor_blocks", regressor=self.regressor_id, **wanted))
        if not blocks:
            return Vintages.joined([])
        places, firsts, packed, packed_times = zip(*blocks, strict=True)
        values, counts = _numbers(packed, "f8")
        starts = cells_of(groups[np.array(places)], firsts) - counts.cumsum() + counts
        known_from = np.full(len(values), BEFORE_ALL)
        dated = np.array([part is not None for part in packed_times]).repeat(counts)
        known_from[dated] = _numbers([part for part in packed_times if part is not None], "i4")[0]
        every = Vintages(starts.repeat(counts) + np.arange(len(values)), known_from, values)
        return every[~np.isnan(values) | (known_from > BEFORE_ALL)]

    def every_vintage(self) -> Vintages:
        latest = self.latest(np.arange(len(self.group_ids)))
        wanted = {"regressor": self.regressor_id, "groups": self.group_ids.tolist()}
        if not (replaced := sorted(query(self.connection, "superseded_regressor_values", **wanted))):
            return latest
        places, _, periods, known_from, values = zip(*replaced, strict=True)
        numbers, counts = _numbers(values, "f8")
        cells = cells_of(np.repeat(places, counts), _numbers(periods, "i4")[0])
        return Vintages.joined(
            [Vintages(cells, _numbers(known_from, "i4")[0].astype(np.int64), numbers), latest]
        )

    def add(self, stored: Vintages, added: Vintages, run_id: int) -> None:
        """`stored` has the latest values of every block that `added` falls in."""
        touched = np.unique(added.cells // BLOCK)
        every = Vintages.joined([stored[np.isin(stored.cells // BLOCK, touched)], added])
        groups, blocks = (
            self.group_ids[touched * BLOCK >> 32],
            ((touched * BLOCK & 0xFFFFFFFF) + BEFORE_ALL) // BLOCK,
        )
        if len(stored):
            keys = {"groups": groups.tolist(), "blocks": blocks.tolist()}
            query(self.connection, "forget_regressor_blocks", regressor=self.regressor_id, **keys)
        self._write_blocks(every[every.is_latest])
        self._write_superseded(every[~every.is_latest], run_id)

    def _write_blocks(self, latest: Vintages) -> None:
        _, firsts, counts = np.unique(latest.cells // BLOCK, return_index=True, return_counts=True)
        heads, lengths = latest[firsts], latest.cells[firsts + counts - 1] - latest.cells[firsts] + 1
        dated = np.maximum.reduceat(latest.known_from, firsts) > BEFORE_ALL
        for alike in equal_rows(np.column_stack([lengths, dated])):
            shape = len(alike), lengths[alike[0]]
            own = latest.find((heads.cells[alike, None] + np.arange(shape[1])).ravel())
            periods = heads.periods[alike].astype(np.int32)
            columns = {
                "block": periods // BLOCK,
                "first_period": periods,
                "numbers": own.values.reshape(shape),
            }
            if dated[alike[0]]:
                columns["known_from"] = own.known_from.astype(np.int32).reshape(shape)
            copy_columns(self.connection, "regressor_values", self._keys(heads.groups[alike]) | columns)

    def _write_superseded(self, replaced: Vintages, run_id: int) -> None:
        groups, firsts, counts = np.unique(replaced.groups, return_index=True, return_counts=True)
        periods, known_from = replaced.periods.astype(np.int32), replaced.known_from.astype(np.int32)
        for alike in equal_rows(counts[:, None]):
            rows = firsts[alike, None] + np.arange(counts[alike[0]])
            columns = self._keys(groups[alike]) | {"run_id": np.full(len(alike), run_id, np.int32)}
            columns |= {
                "periods": periods[rows],
                "known_from": known_from[rows],
                "numbers": replaced.values[rows],
            }
            copy_columns(self.connection, "superseded_regressor_values", columns)

    def _keys(self, groups: Ints) -> dict[str, NDArray[Any]]:
        owners = {"job_id": self.job_id, "regressor_id": self.regressor_id}
        columns: dict[str, NDArray[Any]] = {
            name: np.full(len(groups), n, np.int32) for name, n in owners.items()
        }
        return columns | {"group_id": self.group_ids[groups]}


def _numbers(arrays: Sequence[bytes], kind: str) -> tuple[NDArray[Any], Ints]:
    """The elements of arrays in PostgreSQL's binary form, end to end, and how many each has."""
    element = np.dtype([("size", ">i4"), ("number", f">{kind}")])
    counts = np.array([len(array) for array in arrays], np.int64) // element.itemsize
    return np.frombuffer(b"".join(arrays), element)["number"].astype(kind), counts
