"""Read a shard's stored numbers into arrays."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from forecomb_db.arrays import Bools, Floats, Ints
from forecomb_db.series import Issues
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

EVERYTHING = -(2**31)
"""An origin before all others."""
USUAL_LEVELS = (80.0, 95.0)

_ACTUAL = np.dtype([("period", ">i4"), ("value", ">f8")])


def _sent_array(name: str, kind: str, size: int, dimensions: int = 1) -> list[Any]:
    """The fields of PostgreSQL's binary form of an array without NULLs."""
    return [
        (f"{name}_header", f"V{12 + 8 * dimensions}"),
        (name, [("size", ">i4"), ("number", kind)], (size,)),
    ]


@cache
def _issue_layout(steps: int) -> np.dtype[Any]:
    arrays = _sent_array("values", ">f8", steps) + _sent_array("spreads", ">f4", steps)
    return np.dtype([("origin", ">i4"), ("backfilled", "?"), *arrays])


def actuals_from(packed: bytes, first: int, last: int) -> Floats:
    records = np.frombuffer(packed, _ACTUAL)
    actuals = np.full(last - first + 1, np.nan)
    actuals[records["period"] - first] = records["value"]
    return actuals


def read_issues(
    connection: Connection, firsts: Mapping[int, int], methods: Sequence[int]
) -> dict[int, list[list[Issues]]]:
    """For each series, from its origin in `firsts` on: each method's issues, in one part for each horizon."""
    found: dict[int, list[list[Issues]]] = {series: [[] for _ in methods] for series in firsts}
    columns = {method: column for column, method in enumerate(methods)}
    rows = query(
        connection, "issues", series=list(firsts), firsts=list(firsts.values()), methods=list(methods)
    )
    for series, method, steps, packed in rows:
        records = np.frombuffer(packed, _issue_layout(steps))
        issues = Issues(
            records["origin"].astype(np.int64),
            records["values"]["number"],
            records["spreads"]["number"],
            records["backfilled"],
        )
        found[series][columns[method]].append(issues)
    return found


@dataclass(frozen=True, slots=True)
class Publications:
    origins: Ints
    methods: Ints
    backfilled: Bools
    numbers: Floats
    """Origin × step × (value, lo_80, hi_80, lo_95, hi_95); NaN for a level that the job did not have."""


def read_published(connection: Connection, firsts: Mapping[int, int]) -> dict[int, list[Publications]]:
    found = defaultdict(list)
    rows = query(connection, "published", series=list(firsts), firsts=list(firsts.values()))
    for series, stored_levels, steps, packed in rows:
        levels = USUAL_LEVELS if stored_levels is None else stored_levels
        width = 1 + 2 * len(levels)
        head = [("origin", ">i4"), ("method", ">i4"), ("backfilled", "?")]
        records = np.frombuffer(packed, np.dtype(head + _sent_array("numbers", ">f8", steps * width, 2)))
        stored = records["numbers"]["number"].reshape(-1, steps, width)
        numbers = np.full((len(records), steps, 5), np.nan)
        numbers[..., 0] = stored[..., 0]
        for place, level in enumerate(USUAL_LEVELS):
            if level in levels:
                at = 1 + 2 * levels.index(level)
                numbers[..., 1 + 2 * place : 3 + 2 * place] = stored[..., at : at + 2]
        origins, methods = records["origin"].astype(np.int64), records["method"].astype(np.int64)
        found[series].append(Publications(origins, methods, records["backfilled"], numbers))
    return found


def read_sums(connection: Connection, series: Sequence[int]) -> dict[tuple[int, int, bool], Floats]:
    """The accuracy sums, step × sum, by series, method and whether they are of backfilled forecasts."""
    element = np.dtype([("size", ">i4"), ("number", ">f8")])
    return {
        (series_id, method, backfilled): np.frombuffer(packed, element, offset=28)["number"].reshape(
            -1, width
        )
        for series_id, method, backfilled, width, packed in query(connection, "accuracy", series=list(series))
    }
