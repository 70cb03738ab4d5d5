"""A hierarchy with no store: its totals join the panel, and its shards are reconciled where they lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import BEFORE_ALL, Spans
from forecomb_db.core.tree import Tree
from forecomb_db.engine.reconcile.evidence import Evidence, one_step_forecasts
from forecomb_db.engine.reconcile.origins import Record, reconcile
from forecomb_db.engine.reconcile.totals import Adder, Extents, gaps_warning, waiting_warning
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan
from forecomb_db.sources.hierarchy import Grouping


def with_totals(panel: Panel, grouping: Grouping, wait: int) -> tuple[Panel, list[str]]:
    """The items keep their places, and the totals follow them. Also returns what a pull would warn of."""
    tree, items = grouping.tree, panel.take(grouping.items)
    known = np.flatnonzero(~np.isnan(items.actuals))
    series, periods = items.spans.series[known], items.spans.periods[known]
    lasts = periods[series.searchsorted(np.arange(len(items)), side="right") - 1]
    extents = Extents(items.spans.starts, lasts, wait, panel.zero_run > 0)
    adder = Adder.of(tree, extents, np.full(tree.totals, BEFORE_ALL))
    adder.add(series, periods, items.actuals[known])

    sums, rows = adder.actuals, adder.spans.offsets[:-1]
    ends = np.maximum.reduceat(np.where(np.isnan(sums), BEFORE_ALL, adder.spans.periods), rows)
    own = Spans.between(adder.spans.starts, np.minimum(ends + panel.zero_run, lasts.max()))
    spans = Spans.between(np.append(panel.spans.starts, own.starts), np.append(panel.newest, own.lasts))
    actuals = np.append(panel.actuals, adder.spans.at(sums, own.series, own.periods))
    names, late = (
        [total.name for total in grouping.totals],
        [items.names[at] for at in np.flatnonzero(extents.late).tolist()],
    )
    warnings = [
        *grouping.warnings,
        *waiting_warning(late, int(tree.holding(extents.late).sum()), extents.wait),
        *gaps_warning(adder, extents, tree, names),
    ]
    is_total = np.arange(len(spans.starts)) >= len(panel)
    return replace(
        panel, names=[*panel.names, *names], spans=spans, actuals=actuals, is_total=is_total
    ), warnings


@dataclass(frozen=True)
class Reconciling:
    tree: Tree
    places: Ints
    """By node: its place in the panel."""

    @classmethod
    def of(cls, grouping: Grouping) -> Self:
        tree = grouping.tree
        return cls(tree, np.append(grouping.items, tree.items + np.arange(tree.totals)))

    def shards(self, plan: Plan, panel: Panel, shards: Sequence[tuple[Ints, Shard]]) -> None:
        """Each shard comes with its places in the panel, and gets its reconciled forecasts."""
        nodes, starts = self.places.argsort(), np.concatenate([shard.spans.starts for _, shard in shards])
        record = Record.fresh(panel.spans.starts[self.places], panel.newest[self.places], starts[self.places])
        one_step = [one_step_forecasts(plan, shard) for _, shard in shards]
        for origins in record.due(plan.horizon):
            evidence = Evidence.joined(
                [
                    Evidence.of(plan, shard, nodes[places], origins, forecasts)
                    for (places, shard), forecasts in zip(shards, one_step, strict=True)
                ]
            )
            issued, bases = reconcile(plan, self.tree, record, evidence), evidence.bases
            series = self.places[bases.nodes[issued.cases]]
            for places, shard in shards:
                own = np.flatnonzero((places[0] <= series) & (series <= places[-1]))
                rows = shard.spans.rows(series[own] - places[0], bases.origins[issued.cases[own]])
                spreads = bases.spreads[issued.cases[own]].astype(float)
                shard.put(rows, plan.published_column, issued.values[own], spreads)
                shard.fallbacks[rows, : plan.horizon] = issued.fallbacks[own]
