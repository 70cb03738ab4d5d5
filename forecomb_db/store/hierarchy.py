"""Read a hierarchy for reconciling, and write what was reconciled."""

from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Floats, Ints, equal_rows
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import BEFORE_ALL
from forecomb_db.core.stages import Stage
from forecomb_db.core.tree import Tree
from forecomb_db.engine.reconcile.evidence import Bases
from forecomb_db.engine.reconcile.origins import Reconciled, Record
from forecomb_db.job.hierarchy import WINDOW
from forecomb_db.store.bulk import copy_columns
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query, row
from forecomb_db.store.reading import POINT

ROWS_AT_ONCE = 20_000
_ELEMENT = np.dtype([("size", ">i4"), ("number", ">i4")])


@dataclass(frozen=True)
class Nodes:
    ids: Ints
    tree: Tree
    record: Record


def stored_totals(connection: Connection, job_id: int) -> dict[str, tuple[int, Ints]]:
    """By name: the id of each total, and those of its items."""
    return {
        name: (own, np.frombuffer(packed, _ELEMENT)["number"].astype(np.int64))
        for name, own, packed in query(connection, "stored_totals", job=job_id)
    }


def read_nodes(connection: Connection, run: Run, changed: Ints) -> Nodes | None:
    """`changed` are the ids of the series that are not yet published as they now are.

    None if an item has been deleted since the totals were added up.
    """
    plan = run.plan
    # Where a member is published, the others may stand in for it.
    bases = run.ids(plan.members if plan.publish in plan.members else [plan.publish])
    methods = {"method": run.method_ids[plan.published], "bases": bases, "externals": run.ids(plan.externals)}
    (packed,) = row(connection, "reconciling_record", job=run.job_id, before_all=BEFORE_ALL, **methods)
    ids, is_total, *periods, outdated = np.frombuffer(packed, ">i4").astype(np.int64).reshape(-1, 8).T
    items, members = ids[is_total == 0], dict(stored_totals(connection, run.job_id).values())
    own = [members.get(total, ids[:0]) for total in ids[len(items) :].tolist()]
    listed = np.concatenate([ids[:0], *own])
    if not np.isin(listed, items).all():
        return None
    order = items.argsort()
    tree = Tree(len(items), np.cumsum([0, *map(len, own)]), order[items.searchsorted(listed, sorter=order)])
    firsts, newest, first_origins, reconciled, published = periods
    record = Record(firsts, newest, first_origins, reconciled, published, outdated > 0, np.isin(ids, changed))
    return Nodes(ids, tree, record)


def read_one_step(connection: Connection, run: Run, ids: Ints, panel: Panel, origins: Ints) -> Floats:
    """By row of the panel: its unreconciled one-step forecast, as far back as these origins look."""
    span = {"first": int(origins[0]) - WINDOW, "end": int(origins[-1])}
    (packed,) = row(
        connection, "one_step_forecasts", series=ids, method=run.method_ids[run.plan.publish], **span
    )
    records, forecasts = np.frombuffer(packed or b"", POINT), np.full(panel.spans.size, np.nan)
    series, periods = records["place"].astype(np.int64), records["origin"].astype(np.int64) + 1
    held = panel.spans.holds(series, periods)
    forecasts[panel.spans.rows(series, periods)[held]] = records["value"][held]
    return forecasts


def write_reconciled(
    connection: Connection, run: Run, nodes: Nodes, bases: Bases, issued: Reconciled
) -> None:
    """Each series that gets a forecast is then due to be published."""
    own, origins = bases.nodes[issued.cases], bases.origins[issued.cases]
    ids, method = nodes.ids[own], run.method_ids[run.plan.published]
    if (again := origins == nodes.record.reconciled[own]).any():
        keys = {"series": ids[again], "methods": np.full(again.sum(), method), "origins": origins[again]}
        query(connection, "supersede_forecasts", **keys)
    query(connection, "reopen_publishing", series=np.unique(ids), stage=int(Stage.COMBINE))
    lengths = np.logical_and.accumulate(~np.isnan(issued.values), axis=1).sum(axis=1)
    stood_in = np.count_nonzero(issued.fallbacks, axis=1) > 0
    for group in equal_rows(np.column_stack([lengths, stood_in])):
        steps = lengths[group[0]]
        for rows in np.array_split(
            group[np.lexsort((origins[group], ids[group]))], len(group) // ROWS_AT_ONCE + 1
        ):
            values, spreads = issued.values[rows, :steps], bases.spreads[issued.cases[rows], :steps]
            keys = {"series_id": ids[rows], "origin": origins[rows]}
            keys |= {"method_id": np.full(len(rows), method), "run_id": np.full(len(rows), run.id)}
            columns = {name: key.astype(np.int32) for name, key in keys.items()} | {
                "backfilled": origins[rows] < nodes.record.newest[own[rows]],
                "first_value": values[:, 0],
                "first_spread": spreads[:, 0],
            }
            if steps > 1:
                columns |= {"later_values": values[:, 1:], "later_spreads": spreads[:, 1:]}
            if stood_in[group[0]]:
                columns["fallbacks"] = issued.fallbacks[rows, :steps]
            copy_columns(connection, "forecasts", columns)
