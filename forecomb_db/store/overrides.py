"""Read the forecasts that overrides may still change, and write what they make of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.spans import BEFORE_ALL
from forecomb_db.job.overrides import OVERRIDE
from forecomb_db.store.bulk import copy_rows
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query

_KEY = {"series_id": "int4", "origin": "int4"}
_ADJUSTMENT = _KEY | {"numbers": "float8[]", "lowest": "float8", "highest": "float8"}
_FORECAST = _KEY | {"method_id": "int4", "run_id": "int4", "backfilled": "bool"}
_FORECAST |= {
    "first_value": "float8",
    "first_spread": "float4",
    "later_values": "float8[]",
    "later_spreads": "float4[]",
}


class OpenForecast(NamedTuple):
    """A series at an origin, as it is stored."""

    series: int
    origin: int
    is_newest: bool
    model: list[float] | None
    adjusted: list[float | None] | None
    lowest: float | None
    highest: float | None
    scored: list[float] | None
    """The series' own overrides, as the forecasts of their method."""


class Outcome(NamedTuple):
    """What it should be. The arrays run over steps, with NaN where the forecast stands."""

    stored: OpenForecast
    own: Floats
    adjusted: Floats
    lowest: float
    highest: float


def read_open_forecasts(
    connection: Connection, run: Run, ids: Ints, first: int, settled: int
) -> list[OpenForecast]:
    marks = {"first": first, "settled": settled, "before_all": BEFORE_ALL}
    found = query(connection, "open_forecasts", series=ids, method=run.method_ids[OVERRIDE], **marks)
    return [OpenForecast(*row) for row in found]


def write_adjustments(connection: Connection, outcomes: Sequence[Outcome]) -> None:
    stale, rows = [], []
    for stored, _, adjusted, *limits in outcomes:
        numbers = [None if np.isnan(number) else number for number in _trimmed(adjusted)]
        wanted = (
            (numbers, *(limit if np.isfinite(limit) else None for limit in limits))
            if numbers
            else (None,) * 3
        )
        if wanted != (stored.adjusted, stored.lowest, stored.highest):
            stale.append(stored)
            rows += [(stored.series, stored.origin, *wanted)] if numbers else []
    if stale:
        query(connection, "forget_adjustments", **_keys(stale))
        copy_rows(connection, "adjustments", _ADJUSTMENT, rows)


def write_for_scoring(connection: Connection, run: Run, outcomes: Sequence[Outcome]) -> None:
    """An older origin that is published may have been scored, so its numbers stay."""
    method, stale, rows = run.method_ids[OVERRIDE], [], []
    for stored, own, *_ in outcomes:
        numbers = _trimmed(own)
        if (stored.is_newest or stored.model is None) and not np.array_equal(
            numbers, stored.scored or [], True
        ):
            stale.append(stored)
            if numbers:
                later = numbers[1:] or None, [np.nan] * len(numbers[1:]) or None
                rows.append((*stored[:2], method, run.id, not stored.is_newest, numbers[0], np.nan, *later))
    if stale:
        keys = _keys(stale)
        query(connection, "forget_unseen_overrides", method=method, run=run.id, **keys)
        query(connection, "supersede_forecasts", methods=[method] * len(stale), **keys)
        copy_rows(connection, "forecasts", _FORECAST, rows)


def _trimmed(numbers: Floats) -> list[float]:
    return numbers[: np.flatnonzero(~np.isnan(numbers)).max(initial=-1) + 1].tolist()


def _keys(forecasts: Sequence[OpenForecast]) -> dict[str, list[int]]:
    return {"series": [own.series for own in forecasts], "origins": [own.origin for own in forecasts]}
