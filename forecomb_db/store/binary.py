"""PostgreSQL's binary forms as numpy layouts, so that no number is converted on its own."""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Layout = np.dtype[Any]
_ELEMENT_TYPES = {"f8": 701, "f4": 700, "i8": 20, "i4": 23, "i2": 21}


def array_layout(kind: str, shape: tuple[int, ...]) -> Layout:
    """An array without NULLs. Its numbers are in `["elements"]["number"]`."""
    element = [("size", ">i4"), ("number", f">{kind}")]
    return np.dtype([("head", f"V{12 + 8 * len(shape)}"), ("elements", element, shape)])


def copy_records(columns: Mapping[str, NDArray[Any]]) -> bytes:
    """Rows for binary COPY. A column with more than one axis holds an array in each row."""
    kinds = {name: column.dtype.str[1:] for name, column in columns.items()}
    layout: list[tuple[str, Any]] = [("field count", ">i2")]
    for name, column in columns.items():
        form = array_layout(kinds[name], column.shape[1:]) if column.ndim > 1 else f">{kinds[name]}"
        layout += [(f"{name} size", ">i4"), (name, form)]
    records = np.empty(len(next(iter(columns.values()))), layout)
    records["field count"] = len(columns)
    for name, column in columns.items():
        records[f"{name} size"] = records.dtype[name].itemsize
        if column.ndim == 1:
            records[name] = column
            continue
        bounds = b"".join(struct.pack(">2i", length, 1) for length in column.shape[1:])
        head = struct.pack(">3i", column.ndim - 1, 0, _ELEMENT_TYPES[kinds[name]]) + bounds
        records[name]["head"] = np.void(head)
        records[name]["elements"]["size"], records[name]["elements"]["number"] = column.itemsize, column
    return records.tobytes()
