"""Store a pull's external forecasts, leaving out those that have seen their actuals."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from forecomb_db.core.arrays import stable_hash
from forecomb_db.core.calendar import Calendar
from forecomb_db.errors import InputError
from forecomb_db.job.source import ExternalSpec
from forecomb_db.runner.catalogue import register_methods
from forecomb_db.runner.pull.hindsight import COPIED, DOUBTFUL, Comparison, compare, mean_error
from forecomb_db.runner.pull.series import StoredSeries
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.runner.pull.staging import merge, stage, staging_tables
from forecomb_db.sources.intake import Spool
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

_PACKED = np.dtype([("period", ">i4"), ("value", ">f8")])
_IF_HONEST = "If they were made at their origins, set `trust_history = true` for this [[external]]"


def store_externals(
    connection: Connection, pull: Pull, spools: Sequence[Spool], calendar: Calendar, series: StoredSeries
) -> None:
    for name, count in Counter(name for spool in spools for name in spool.methods).items():
        if count > 1:
            raise InputError(
                f"two [[external]] sources give the method {name!r}. Each method needs one source."
            )
    for spec, spool in zip(pull.job.external, spools, strict=True):
        with staging_tables(connection, pull.run_id):
            _stage(connection, pull, spool, calendar, series)
            query(
                connection,
                "set_external_source",
                names=list(spool.methods),
                source=_identity(spec),
                **pull.ids,
            )
            _leave_out_hindsight(connection, pull, spec, spool.reading.place, calendar, series)
            query(connection, "supersede_externals", **pull.ids)
            pull.tally["external_forecasts"] += query(connection, "add_externals", **pull.ids).rowcount
            query(connection, "note_externals", **pull.ids)
    query(connection, "retire_externals", sources=[_identity(spec) for spec in pull.job.external], **pull.ids)


def _identity(spec: ExternalSpec) -> int:
    """A method that a source gave stays a member while that source is in the job, even when it has no rows."""
    return stable_hash(spec.file, spec.query, spec.table, spec.name, spec.sheet)


def _stage(
    connection: Connection, pull: Pull, spool: Spool, calendar: Calendar, series: StoredSeries
) -> None:
    method_ids = register_methods(connection, pull.job_id, dict.fromkeys(spool.methods, "external"))
    methods = np.array([method_ids[name] for name in spool.methods], np.int64)
    ids = np.array([series.ids.get(name, 0) for name in spool.names], np.int64)
    if len(ids) == 1 and len(series.ids) == 1 and not spool.reading.key_columns:
        ids[:] = list(series.ids.values())  # forecasts without a series column are of the only series
    if unknown := [name for name, number in zip(spool.names, ids, strict=True) if not number]:
        pull.warnings.append(
            f"{spool.reading.place}: {len(unknown):,} series, such as {unknown[0]!r}, have no actuals yet"
        )
    for rows in spool.on_calendar(calendar):
        numbered = replace(rows, series=ids[rows.series], methods=methods[rows.methods])
        stage(connection, pull.run_id, numbered.only(numbered.series > 0))
        query(connection, "lengthen_horizon", horizon=int((rows.periods - rows.origins).max()), **pull.ids)
    merge(connection, pull.run_id, spool, calendar, "refuse", external=True)
    query(connection, "drop_pruned_externals", **pull.ids)


def _leave_out_hindsight(
    connection: Connection,
    pull: Pull,
    spec: ExternalSpec,
    place: str,
    calendar: Calendar,
    series: StoredSeries,
) -> None:
    if changed := query(connection, "drop_changed_externals", **pull.ids).rowcount:
        pull.warnings.append(
            f"{place} changes {changed:,} forecasts at past origins; those first issued stay"
        )
    if spec.trust_history:
        return
    records = series.records_with_totals
    before = {"series": records["id"], "newest": records["newest_origin"]}
    if late := query(connection, "drop_late_externals", **before, **pull.ids).rowcount:
        pull.warnings.append(
            f"{place} adds {late:,} forecasts at past origins, after later actuals were stored. They are left "
            f"out as hindsight. {_IF_HONEST}"
        )
    came_late = {method for (method,) in query(connection, "methods_with_late_rows", **before, **pull.ids)}
    for (method, name), comparisons in _comparisons(connection, pull, calendar).items():
        error = mean_error(list(comparisons.values()))
        # Less is believed of forecasts that came after the store had their actuals.
        every = error < (DOUBTFUL if method in came_late else COPIED)
        periods = [each.periods if every else each.copied for each in comparisons.values()]
        found = {
            "series": np.repeat(list(comparisons), [len(own) for own in periods]),
            "periods": np.concatenate(periods),
        }
        if copied := query(connection, "drop_hindsight", method=method, **found, **pull.ids).rowcount:
            pull.warnings.append(
                f"{place}: {copied:,} forecasts of {name!r} match their actuals too well to have been made "
                f"before them. They are left out as hindsight. {_IF_HONEST}"
            )
        elif error < DOUBTFUL:
            pull.warnings.append(
                f"{place}: the past forecasts of {name!r} miss by only {error:.0%} of a series' usual change. If "
                f"they were made with hindsight, remove them and run with --rebuild. {_IF_HONEST}"
            )


def _comparisons(
    connection: Connection, pull: Pull, calendar: Calendar
) -> dict[tuple[int, str], dict[int, Comparison]]:
    """By method and series, wherever a forecast that is about to be stored has its actual already."""
    found: dict[tuple[int, str], dict[int, Comparison]] = defaultdict(dict)
    gap = 0.0 if pull.job.source.missing == "zero" else np.nan
    for series, method, name, first, last, *packed in query(connection, "past_externals", **pull.ids):
        stored, given = (np.frombuffer(part, _PACKED) for part in packed)
        actuals = np.full(last - first + 1, gap)
        actuals[stored["period"] - first] = stored["value"]
        with np.errstate(over="ignore", invalid="ignore"):
            found[method, name][series] = compare(
                first,
                actuals,
                given["period"].astype(np.int64),
                given["value"].astype(float),
                calendar.seasons,
            )
    return found
