"""Reconcile a stored hierarchy, between the pass that combines its series and the one that publishes them.

Workers read the evidence, a shard at a time. Each origin is then solved once and committed whole, so however a
run stops, what is later published there adds up.
"""

import logging

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.progress import Progress
from forecomb_db.core.spans import AFTER_ALL
from forecomb_db.engine.reconcile.evidence import Evidence
from forecomb_db.engine.reconcile.origins import reconcile
from forecomb_db.runner.workers import SHARD_SERIES, Batch, Workers
from forecomb_db.store.connection import transaction
from forecomb_db.store.context import Run
from forecomb_db.store.hierarchy import Nodes, read_nodes, read_one_step, write_reconciled
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.reading import read_fallbacks, read_panel, read_published, read_shard

log = logging.getLogger(__name__)

CELLS_IN_A_SHARD = 200_000


def reconcile_job(run: Run, workers: Workers, changed: Ints) -> bool:
    """`changed` are the ids of the series that are due to be published. Returns whether they now can be."""
    with transaction(run.url, read_only=True) as connection:
        nodes = read_nodes(connection, run, changed)
    if nodes is None:
        log.warning(
            "A series has been deleted, so nothing is published until a pull has added the totals up again."
        )
        return False
    groups = list(nodes.record.due(run.plan.horizon))
    progress = Progress("reconcile", len(nodes.ids) * len(groups))
    for origins in groups:
        progress.advance(0)
        if batches := _batches(run, nodes, origins):
            evidence = Evidence.joined([part for _, part in workers.map(_gather, run, batches, origins)])
            # On a cluster too, so that the sums are rounded by the same kind of processor as the rest.
            issued = workers.call(reconcile, run.plan, nodes.tree, nodes.record, evidence)
            if len(issued.cases):
                with guarded_transaction(run.url, run.id) as connection:
                    write_reconciled(connection, run, nodes, evidence.bases, issued)
        progress.advance(len(nodes.ids))
    return True


def _batches(run: Run, nodes: Nodes, origins: Ints) -> list[Batch]:
    wanted, record = nodes.record.reaching(origins), nodes.record
    wanted = wanted[nodes.ids[wanted].argsort()]
    table = np.column_stack([wanted, nodes.ids[wanted], record.published[wanted] >= origins[0]])
    cells = (int(record.newest.max() - origins[0]) + 1) * run.longest_horizon
    size = min(max(CELLS_IN_A_SHARD // cells, 1), SHARD_SERIES)
    return [Batch(table[first : first + size], size) for first in range(0, len(table), size)]


def _gather(run: Run, table: Ints, origins: Ints) -> Evidence:
    """`table` has each series' node, its id, and whether it was published at any of these origins."""
    plan, (nodes, ids, published) = run.plan, table.T
    with transaction(run.url, read_only=True) as connection:
        panel = read_panel(connection, run, ids)
        firsts, start = np.full((len(ids), len(run.columns)), AFTER_ALL), np.full(len(ids), origins[0])
        is_member = plan.publish in plan.members
        firsts[:, slice(len(plan.members)) if is_member else plan.unreconciled_column] = origins[0]
        firsts[:, plan.published_column] = origins[0]
        shard = read_shard(connection, run, ids, panel, firsts, start, last=int(origins[-1]))
        if not is_member:
            read_fallbacks(connection, run, ids, shard, start, plan.publish)
        if published.any():
            read_published(connection, run, ids, shard, start)
        one_step = read_one_step(connection, run, ids, panel, origins)
    return Evidence.of(plan, shard, nodes, origins, one_step)
