"""Read a shard's stored numbers into arrays."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.series import Grid
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

EVERYTHING = -(2**31)
"""An origin before all others."""
USUAL_LEVELS = (80.0, 95.0)

_ACTUAL = np.dtype([("period", ">i4"), ("value", ">f8")])
_SENT_NUMBER, _SENT_MATRIX_HEAD = np.dtype([("size", ">i4"), ("number", ">f8")]), 28


def _sent_array(name: str, kind: str, size: int, dimensions: int = 1) -> list[Any]:
    """The fields of PostgreSQL's binary form of an array without NULLs."""
    return [
        (f"{name}_header", f"V{12 + 8 * dimensions}"),
        (name, [("size", ">i4"), ("number", kind)], (size,)),
    ]


@cache
def _issue_layout(steps: int) -> np.dtype[Any]:
    """PostgreSQL's binary form of the record that the `issues` query sends. Each field has an 8-byte head."""
    layout: list[Any] = [("fields", ">i4")]
    for name, kind in (
        ("origin", ">i4"),
        ("method", ">i4"),
        ("backfilled", "?"),
        ("value", ">f8"),
        ("spread", ">f4"),
    ):
        layout += [(f"{name}_head", "V8"), (name, kind)]
    for name, kind in (("later_values", ">f8"), ("later_spreads", ">f4")):
        layout += [(f"{name}_head", "V8"), *(_sent_array(name, kind, steps - 1) if steps > 1 else [])]
    return np.dtype(layout)


def actuals_from(packed: bytes, first: int, last: int) -> Floats:
    records = np.frombuffer(packed, _ACTUAL)
    actuals = np.full(last - first + 1, np.nan)
    actuals[records["period"] - first] = records["value"]
    return actuals


def read_grids(
    connection: Connection, spans: Mapping[int, tuple[int, int]], methods: Sequence[int], horizon: int
) -> dict[int, Grid]:
    """The methods' forecasts for each series' span of origins. A grid starts at the first origin that has any."""
    found = defaultdict(list)
    firsts = [first for first, _ in spans.values()]
    for series, steps, packed in query(
        connection, "issues", series=list(spans), firsts=firsts, methods=list(methods)
    ):
        found[series].append((min(steps, horizon), np.frombuffer(packed, _issue_layout(steps))))
    ids = np.array(methods, np.int64)
    by_id = ids.argsort()
    grids = {}
    for series, (_, last) in spans.items():
        start = min([last, *(int(records["origin"].min()) for _, records in found[series])])
        grid = grids[series] = Grid.empty(start, last - start + 1, horizon, len(methods))
        for steps, records in found.pop(series):
            if records["origin"].max() > last:  # an external forecast may be dated ahead
                records = records[records["origin"] <= last]
            rows, columns = (
                records["origin"] - start,
                by_id[ids.searchsorted(records["method"], sorter=by_id)],
            )
            grid.backfilled[rows, columns] = records["backfilled"]
            for array, name in ((grid.values, "value"), (grid.spreads, "spread")):
                array[rows, 0, columns] = records[name]
                if steps > 1:
                    array[rows, 1:steps, columns] = records[f"later_{name}s"]["number"][:, : steps - 1]
    return grids


@dataclass(frozen=True, slots=True)
class Publications:
    """What was published for a series, by origin."""

    start: int
    methods: Ints
    """0 where nothing was."""
    numbers: Floats
    """Origin × step × (value, lo_80, hi_80, lo_95, hi_95); NaN for a level that the job did not have."""


@cache
def _published_layout(size: int) -> np.dtype[Any]:
    return np.dtype([("origin", ">i4"), ("method", ">i4"), *_sent_array("numbers", ">f8", size, 2)])


def read_published(
    connection: Connection, spans: Mapping[int, tuple[int, int]], horizon: int
) -> dict[int, Publications]:
    found = {
        series: Publications(
            first, np.zeros(last - first + 1, np.int64), np.full((last - first + 1, horizon, 5), np.nan)
        )
        for series, (first, last) in spans.items()
    }
    rows = query(connection, "published", series=list(spans), firsts=[first for first, _ in spans.values()])
    for series, stored_levels, steps, packed in rows:
        levels = USUAL_LEVELS if stored_levels is None else stored_levels
        records = np.frombuffer(packed, _published_layout(steps * (1 + 2 * len(levels))))
        stored = records["numbers"]["number"].reshape(len(records), steps, -1)
        target, places = found[series], records["origin"] - found[series].start
        target.methods[places] = records["method"]
        target.numbers[places, :steps, 0] = stored[..., 0]
        for to, level in zip((1, 3), USUAL_LEVELS, strict=True):
            if level in levels:
                at = 1 + 2 * levels.index(level)
                target.numbers[places, :steps, to : to + 2] = stored[..., at : at + 2]
    return found


def read_sums(connection: Connection, series: Sequence[int]) -> dict[int, list[tuple[int, bool, Floats]]]:
    """For each series: a method, whether the sums are of its backfilled forecasts, and the sums, step × sum."""
    found = defaultdict(list)
    for series_id, method, backfilled, width, packed in query(connection, "accuracy", series=list(series)):
        sums = np.frombuffer(packed, _SENT_NUMBER, offset=_SENT_MATRIX_HEAD)["number"].reshape(-1, width)
        found[series_id].append((method, backfilled, sums))
    return found
