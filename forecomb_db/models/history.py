"""A record of the history that a model's state describes, and how a later history differs from it.

The record holds the start, the length, a checksum, and a few sums of the values under random signs. The mean
square of the changes in those sums estimates the sum of the squared revisions, wherever they are.
"""

import struct
from enum import Enum
from functools import cache
from zlib import crc32

import numpy as np

from forecomb_db.core.arrays import Floats

SUMS = 8
SLIGHT = 0.4
"""Revisions are slight while their root mean square is under this share of the median change between periods."""

_HEAD = struct.Struct("<qII")


class Change(Enum):
    GREW = "it has new values, if any, and is otherwise the same"
    REVISED = "it was also revised slightly"
    OTHER = "it is another history"


def record_of(y: Floats, start: int) -> bytes:
    """`y` is contiguous, and its first value is that of period `start`."""
    return _HEAD.pack(start, len(y), crc32(y.data)) + _sums(y).tobytes()


def change_since(record: bytes, y: Floats, start: int) -> Change:
    if len(record) != _HEAD.size + 8 * SUMS:
        return Change.OTHER
    first, size, checksum = _HEAD.unpack_from(record)
    if first != start or size > len(y):
        return Change.OTHER
    if crc32(y[:size].data) == checksum:
        return Change.GREW
    with np.errstate(all="ignore"):
        revisions = np.mean((_sums(y[:size]) - np.frombuffer(record, offset=_HEAD.size)) ** 2)
        # The median, because a revision to a wild value would raise the mean as much as itself.
        usual = np.median(np.diff(y[:size]) ** 2) if size > 1 else 0.0
    return Change.REVISED if revisions < SLIGHT**2 * size * usual else Change.OTHER


def _sums(y: Floats) -> Floats:
    return y.dot(_signs(len(y).bit_length())[: len(y)])


@cache
def _signs(bits: int) -> Floats:
    """2^bits rows. A longer table starts with the shorter ones."""
    return np.where(np.random.default_rng(0).random((2**bits, SUMS)) < 0.5, -1.0, 1.0)
