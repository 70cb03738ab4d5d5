"""Arrays to and from Arrow by way of their buffers.

pyarrow's own conversions, even of one Python scalar, import pandas. That takes longer than reading most files.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from forecomb_db.core.arrays import Bools, Floats, Ints


def from_numpy(values: Ints | Floats | Bools) -> pa.Array:
    data = (
        np.packbits(values.view(bool), bitorder="little")
        if values.dtype == bool
        else np.ascontiguousarray(values)
    )
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(data)])


def from_texts(texts: Sequence[str]) -> pa.Array:
    joined = "".join(texts)
    lengths = map(len, texts) if joined.isascii() else (len(text.encode()) for text in texts)
    offsets = np.concatenate([[0], np.fromiter(lengths, np.int64, len(texts)).cumsum()])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode())]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers).cast(pa.string())


NO_TEXT = from_texts([""])[0]


def to_ints(cells: pa.Array, missing: int = 0) -> Ints:
    return _to_numpy(cells.cast(pa.int64()), np.array([missing], np.int64))


def to_floats(cells: pa.Array) -> Floats:
    return _to_numpy(cells.cast(pa.float64(), safe=False), np.array([np.nan]))


def to_times(cells: pa.Array) -> NDArray[np.datetime64]:
    """Dates or timestamps, to the second below; in UTC if they have a zone."""
    if pa.types.is_date32(cells.type):
        cells, unit = cells.view(pa.int32()), "D"
    else:
        unit = getattr(cells.type, "unit", "ms")
    return to_ints(cells, np.iinfo(np.int64).min).view(f"datetime64[{unit}]").astype("datetime64[s]")


def mask(flags: pa.Array) -> Bools:
    """Null is False."""
    return _to_numpy(flags.cast(pa.uint8()), np.zeros(1, np.uint8)).astype(bool)


def _to_numpy(cells: pa.Array, missing: NDArray[Any]) -> NDArray[Any]:
    if not len(cells):
        return missing[:0]
    if cells.null_count:
        cells = pc.coalesce(cells, from_numpy(missing)[0])
    return np.frombuffer(cells.buffers()[1], missing.dtype, len(cells), cells.offset * missing.itemsize)
