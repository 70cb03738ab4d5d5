"""A model's numbers as stored bytes: a CRC-32, then little-endian doubles."""

import zlib

import numpy as np

from forecomb_db.core.arrays import Floats


def with_checksum(numbers: Floats) -> bytes:
    content = numbers.astype("<f8").tobytes()
    return zlib.crc32(content).to_bytes(4) + content


def checked(stored: bytes) -> Floats | None:
    """None if the bytes are damaged. Kernels do not check their bounds, so such a state must never reach one."""
    checksum, content = stored[:4], stored[4:]
    if checksum != zlib.crc32(content).to_bytes(4):
        return None
    return np.frombuffer(content, "<f8").astype(float)
