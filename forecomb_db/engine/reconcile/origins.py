"""Which origins of a hierarchy are due, and what each series is given there.

Only items are ever adjusted, and a total is the sum of what its items are given. An earlier origin's numbers
stay, so a series that comes late to it is fitted around them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from forecomb_db.combiners.history import Fallback
from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.spans import BEFORE_ALL
from forecomb_db.core.tree import Tree
from forecomb_db.engine.reconcile.evidence import Evidence
from forecomb_db.engine.reconcile.methods import reconciled_items
from forecomb_db.engine.reconcile.problem import Problem
from forecomb_db.engine.shard import Codes
from forecomb_db.job.plan import Plan

CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Record:
    """How far each node has come."""

    first_periods: Ints
    newest: Ints
    first_origins: Ints
    """Where its forecasts begin."""
    reconciled: Ints
    """The last origin that was reconciled; BEFORE_ALL if none."""
    published: Ints
    outdated: Bools
    """Its unreconciled forecast there was issued again since."""
    changed: Bools
    """It has not been published since it, or the plan, last changed."""

    @classmethod
    def fresh(cls, first_periods: Ints, newest: Ints, first_origins: Ints) -> Self:
        never, no = np.full(len(newest), BEFORE_ALL), np.zeros(len(newest), bool)
        return cls(first_periods, newest, first_origins, never, never, no, ~no)

    @cached_property
    def reopened(self) -> Ints:
        """Origins that were issued again, and then passed before they could be reconciled again."""
        passed = self.outdated & (self.reconciled < self.newest) & (self.published <= self.reconciled)
        return np.unique(self.reconciled[passed])

    def due(self, horizon: int) -> Iterator[Ints]:
        """The origins to reconcile, rising, in groups whose forecasts fit in memory."""
        starts = np.maximum(self.reconciled + 1, self.first_origins)
        starts = np.where(self.changed, np.minimum(starts, self.newest), starts)
        spans = np.unique(np.column_stack([starts, self.newest])[starts <= self.newest], axis=0)
        parts = [
            self.reopened,
            self.newest.max(keepdims=True),
            *(np.arange(a, b + 1) for a, b in spans.tolist()),
        ]
        origins = np.unique(np.concatenate(parts))
        cases = np.sort(self.first_origins).searchsorted(origins, "right") - np.sort(
            self.newest
        ).searchsorted(origins)
        # The origins between two that are due are read too.
        cells = cases * np.diff(origins, prepend=origins[0] - 1) * (horizon + 4)
        groups = np.minimum(cells, CELLS_AT_ONCE).cumsum() // CELLS_AT_ONCE
        return iter(np.split(origins, 1 + np.flatnonzero(np.diff(groups))))

    def reaching(self, origins: Ints) -> Ints:
        """The nodes that may have a forecast at any of these origins."""
        return np.flatnonzero(
            origins.searchsorted(self.first_origins) < origins.searchsorted(self.newest, "right")
        )


class Reconciled(NamedTuple):
    """What to issue. `cases` are places in the evidence's bases."""

    cases: Ints
    values: Floats
    fallbacks: Codes


def reconcile(plan: Plan, tree: Tree, record: Record, evidence: Evidence) -> Reconciled:
    """A forecast that would be issued again just as it stands is left out."""
    bases = evidence.bases
    values, fallbacks = np.empty_like(bases.values), bases.fallbacks.copy()
    last = np.maximum(record.reconciled, record.published)[bases.nodes]
    at_newest = bases.origins == record.newest[bases.nodes]
    free = (bases.origins > last) | ((bases.origins == last) & (at_newest | np.isin(last, record.reopened)))
    is_total = bases.nodes >= tree.items
    with np.errstate(all="ignore"):
        for cases in np.split(np.arange(len(values)), 1 + np.flatnonzero(np.diff(bases.origins))):
            if len(cases):
                items, totals = cases[~is_total[cases]], cases[is_total[cases]]
                values[items], values[totals] = _at_origin(plan, tree, record, evidence, items, totals, free)
    # Every series has a newest forecast, even a total whose items have none at that origin.
    alone = np.isnan(values) & ~np.isnan(bases.values) & at_newest[:, None]
    values[alone], fallbacks[alone] = bases.values[alone], Fallback.UNRECONCILED

    stored = record.reconciled[bases.nodes]
    same = ((values == bases.kept) | (np.isnan(values) & np.isnan(bases.kept))).all(axis=1)
    again = (bases.origins == stored) & free & (~same | record.outdated[bases.nodes])
    cases = np.flatnonzero(((bases.origins > stored) | again) & ~np.isnan(values[:, 0]))
    return Reconciled(cases, values[cases], fallbacks[cases])


def _at_origin(
    plan: Plan, tree: Tree, record: Record, evidence: Evidence, items: Ints, totals: Ints, free: Bools
) -> tuple[Floats, Floats]:
    """`items` and `totals` are the cases of one origin."""
    assert plan.hierarchy is not None
    bases = evidence.bases
    origin = int(bases.origins[items[0] if len(items) else totals[0]])
    absent = np.ones(tree.items, bool)
    absent[bases.nodes[items]] = False
    starts, newest, firsts = (
        each[: tree.items] for each in (record.first_periods, record.newest, record.first_origins)
    )
    unforecast = absent & (starts <= origin) & (origin <= newest) & ((origin < firsts) | (not plan.zero_run))
    # At the time, a total that waited for an item had no forecast yet. A replay must not use one either.
    awaited = absent & (newest < origin) & (origin <= newest + plan.hierarchy.wait)
    own = tree.matrix[bases.nodes[totals] - tree.items]
    matrix = own[:, bases.nodes[items]]
    whole = (own @ unforecast == 0) & (np.diff(matrix.indptr) > 0)
    used = np.flatnonzero(whole & (own @ awaited == 0))

    # An item is held as it stands if it is past, or within a total that is. One that went past unpublished has
    # no value, and so nor have its totals.
    held = ~free[items] | (matrix.T @ ~free[totals] > 0)
    kept = bases.kept[items]
    values = np.where(np.isnan(kept) & free[items, None], bases.values[items], kept)
    if not held.all():
        cases = np.append(items, totals[used])
        problem = Problem(
            matrix[used],
            bases.values[cases],
            (bases.values[cases] == 0) & (bases.spreads[cases] == 0),
            evidence.recent_errors(bases.nodes[cases], origin),
            bases.scales[cases],
            bases.floors[items],
            bases.ceilings[items],
        )
        values[~held] = reconciled_items(plan.hierarchy.method, problem)[~held]
    limited = np.clip(values, bases.floors[items, None], bases.ceilings[items, None])
    values = np.where(free[items, None], limited, values) + 0.0
    return values, np.where(whole[:, None], matrix @ values, np.nan)
