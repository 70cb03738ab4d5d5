"""Array type names, seeding and small array operations, shared by every layer."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def stable_hash(*parts: object) -> int:
    """A 63-bit number that depends on the parts' text alone, in every process and release."""
    digest = hashlib.blake2b("\x1f".join(map(str, parts)).encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def median(values: Floats) -> float:
    """Of some numbers, none NaN. Several times quicker than numpy's own on up to a few thousand."""
    ordered = np.sort(values)
    return (ordered.item((len(values) - 1) // 2) + ordered.item(len(values) // 2)) / 2


def median_present(values: Floats) -> Floats:
    """The median over the last axis, ignoring NaN; far quicker than numpy's on short axes."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values, axis=-1)
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], -1), -1)
    return middle.mean(axis=-1)


def equal_rows(table: NDArray[Any]) -> list[Ints]:
    """The positions of a table's rows, in groups of equal rows."""
    if not len(table):
        return []
    if (table == table[0]).all():
        return [np.arange(len(table))]
    order = np.lexsort(table.T)
    ordered = table[order]
    return np.split(order, 1 + np.flatnonzero((ordered[1:] != ordered[:-1]).any(axis=1)))
