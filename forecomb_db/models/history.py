"""A record of the history that a model's state describes, and how a later history differs from it."""

import struct
from enum import Enum
from zlib import crc32

import numpy as np

from forecomb_db.core.arrays import Floats

RECENT = 6
"""So many of the last values are kept whole, and the rest as a checksum."""
SLIGHT = 3.0
"""A revision is slight up to this many times the mean change between periods."""

_HEAD = struct.Struct("<qII")


class Change(Enum):
    GREW = "it has new values, if any, and is otherwise the same"
    REVISED = "its last few values were revised slightly"
    OTHER = "it is another history"


def record_of(y: Floats, start: int) -> bytes:
    """`y` is contiguous, and its first value is that of period `start`."""
    return _HEAD.pack(start, len(y), crc32(y[:-RECENT].data)) + y[-RECENT:].tobytes()


def change_since(record: bytes, y: Floats, start: int) -> Change:
    if len(record) < _HEAD.size:
        return Change.OTHER
    first, size, checksum = _HEAD.unpack_from(record)
    older = max(size - RECENT, 0)
    if first != start or size > len(y) or crc32(y[:older].data) != checksum:
        return Change.OTHER
    recent = record[_HEAD.size :]
    if y[older:size].tobytes() == recent:
        return Change.GREW
    if len(recent) != 8 * (size - older) or older < 2 * RECENT:
        return Change.OTHER
    # A typing error that was put right has misled the search, and not only the last estimate.
    revision = np.abs(y[older:size] - np.frombuffer(recent)).max()
    return Change.REVISED if revision <= SLIGHT * np.abs(np.diff(y[:older])).mean() else Change.OTHER
