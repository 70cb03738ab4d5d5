"""Read a shard's stored numbers into arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL, Spans
from forecomb_db.engine.publish import USUAL_LEVELS, for_scoring
from forecomb_db.engine.score import Sums
from forecomb_db.engine.shard import DECILES, Shard
from forecomb_db.store.binary import Layout, array_layout
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query, row

SAMPLE_CHUNK = 200
ACTUAL = np.dtype([("period", ">i4"), ("value", ">f8")])
POINT = np.dtype([("place", ">i4"), ("origin", ">i4"), ("value", ">f8")])


@dataclass(frozen=True)
class JobSeries:
    """Every series of a job."""

    ids: Ints
    names: tuple[str, ...]
    starts: Ints
    newest: Ints
    is_total: Bools


def read_job_series(run: Run) -> JobSeries:
    with transaction(run.url, read_only=True) as connection:
        ids, names, *columns = zip(*query(connection, "series_starts", job=run.job_id), strict=True)
    return JobSeries(np.array(ids), names, *map(np.array, columns))


def read_panel(connection: Connection, run: Run, ids: Ints) -> Panel:
    found = query(connection, "panel", series=ids.tolist(), zero_run=run.plan.zero_run)
    names, firsts, lasts, is_total, packed = zip(*found, strict=True)
    spans, records = Spans.between(firsts, lasts), np.frombuffer(b"".join(packed), ACTUAL)
    series = np.arange(len(ids)).repeat([len(own) // ACTUAL.itemsize for own in packed])
    actuals = np.full(spans.size, np.nan)
    actuals[spans.rows(series, records["period"])] = records["value"]
    panel = run.plan.panel(names, spans, actuals)
    return replace(panel, is_total=np.array(is_total)) if run.plan.hierarchy else panel


def read_shard(
    connection: Connection,
    run: Run,
    ids: Ints,
    panel: Panel,
    firsts: Ints,
    start: Ints,
    *,
    retained: bool = False,
    last: int = AFTER_ALL,
) -> Shard:
    """Forecasts from the origins in `firsts`, series × method. Each series' rows begin at `start` or before."""
    series, columns = np.nonzero(firsts < AFTER_ALL)
    wanted = {"series": ids[series], "methods": run.columns[columns], "firsts": firsts[series, columns]}
    lists = {name: array.tolist() for name, array in wanted.items()}
    start, parts = start.copy(), []
    for steps, packed in query(connection, "forecasts", retained=retained, last=last, **lists):
        records = np.frombuffer(packed, _forecast_layout(steps))
        # An external forecast may be dated ahead.
        if (later := records["origin"] > panel.newest[series[records["place"]]]).any():
            records = records[~later]
        np.minimum.at(start, series[records["place"]], records["origin"].astype(np.int64))
        parts.append((steps, records))
    shard = Shard.empty(panel, start, run.longest_horizon, firsts.shape[1])
    for steps, records in parts:
        rows, methods = (
            shard.spans.rows(series[records["place"]], records["origin"]),
            columns[records["place"]],
        )
        shard.backfilled[rows, methods] = records["backfilled"]
        arrays: dict[str, NDArray[Any]] = {"value": shard.values, "spread": shard.spreads}
        for name, array in arrays.items():
            array[rows, 0, methods] = records[name]
            if steps > 1:
                array[rows, 1:steps, methods] = records[f"later_{name}s"]["elements"]["number"]
    return shard


def read_sample(run: Run, ids: Ints, first_origin: int) -> Iterator[Shard]:
    """The members' forecasts of the series that speak for the job, from `first_origin` on."""
    with transaction(run.url, read_only=True) as connection:
        for first in range(0, len(ids), SAMPLE_CHUNK):
            chunk = ids[first : first + SAMPLE_CHUNK]
            panel = read_panel(connection, run, chunk)
            firsts = np.full((len(chunk), len(run.plan.members)), max(first_origin, BEFORE_ALL))
            yield read_shard(connection, run, chunk, panel, firsts, panel.newest, retained=True)


def read_fallbacks(
    connection: Connection, run: Run, ids: Ints, shard: Shard, firsts: Ints, name: str
) -> None:
    """Those of one method, from each series' first origin on."""
    method = run.method_ids[name]
    found = query(connection, "fallbacks", series=ids.tolist(), firsts=firsts.tolist(), method=method)
    for series, origin, codes in found:
        if shard.spans.holds(series, origin):
            shard.fallbacks[shard.spans.rows(series, origin), : len(codes)] = codes


def read_published(connection: Connection, run: Run, ids: Ints, shard: Shard, firsts: Ints) -> None:
    """Whole publications from each series' first origin on, and one-step values at the shard's earlier rows."""
    given = {"series": ids.tolist(), "firsts": firsts.tolist()}
    for stored_levels, stored_probabilities, has_quantiles, steps, packed in query(
        connection, "published", **given
    ):
        levels = USUAL_LEVELS if stored_levels is None else tuple(stored_levels)
        probabilities = tuple(stored_probabilities or DECILES) if has_quantiles else ()
        widths = {"numbers": 1 + 2 * len(levels)} | (
            {"quantiles": len(probabilities)} if has_quantiles else {}
        )
        layout: list[Any] = [("place", ">i4"), ("origin", ">i4"), ("method", ">i4")]
        layout += [(name, array_layout("f8", (steps, width))) for name, width in widths.items()]
        records, rows = _within(shard.spans, np.frombuffer(packed, layout))
        numbers = records["numbers"]["elements"]["number"]
        quantiles = records["quantiles"]["elements"]["number"] if has_quantiles else numbers[..., :0]
        shard.publishers[rows] = run.columns_of(records["method"])
        shard.published[rows, :steps] = for_scoring(numbers, levels, quantiles, probabilities)
    earlier = {"series": given["series"], "firsts": shard.spans.starts.tolist(), "ends": given["firsts"]}
    (packed,) = row(connection, "published_points", **earlier)
    records, rows = _within(shard.spans, np.frombuffer(packed or b"", POINT))
    shard.published[rows, 0, 0] = records["value"]


def read_sums(connection: Connection, run: Run, ids: Ints, shard: Shard, scored_through: Ints) -> Sums:
    """Zero for a series that is scored afresh."""
    sums, scored = Sums.zeros(shard), np.flatnonzero(scored_through > BEFORE_ALL)
    for steps, has_intervals, packed in query(connection, "accuracy", series=ids[scored].tolist()):
        arrays = {"points": sums.points} | ({"intervals": sums.intervals} if has_intervals else {})
        layout: list[Any] = [("place", ">i4"), ("method", ">i4"), ("backfilled", "i1")]
        layout += [(name, array_layout("f8", (steps, len(array)))) for name, array in arrays.items()]
        records = np.frombuffer(packed, layout)
        series, methods = scored[records["place"]], run.columns_of(records["method"])
        for name, array in arrays.items():
            numbers = records[name]["elements"]["number"]
            array[:, series, methods, records["backfilled"], :steps] = numbers.transpose(2, 0, 1)
    return sums


def _within(spans: Spans, records: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """The records whose origin has a row, and those rows."""
    kept = records[spans.holds(records["place"], records["origin"])]
    return kept, spans.rows(kept["place"], kept["origin"])


@cache
def _forecast_layout(steps: int) -> Layout:
    """PostgreSQL's binary form of the record that the `forecasts` query sends. Each field has an 8-byte head."""
    fields: dict[str, Any] = {
        "place": ">i4",
        "origin": ">i4",
        "backfilled": "?",
        "value": ">f8",
        "spread": ">f4",
    }
    for name, kind in (("later_values", "f8"), ("later_spreads", "f4")):
        fields[name] = array_layout(kind, (steps - 1,)) if steps > 1 else "V0"
    parts = [part for name, form in fields.items() for part in ((f"{name} head", "V8"), (name, form))]
    return np.dtype([("field count", ">i4"), *parts])
