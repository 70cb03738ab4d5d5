"""What is pending: one pure function of the plan, the actuals and what was last issued."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.core.stages import Stage
from forecomb_db.engine.retention import origins_kept
from forecomb_db.job.plan import Plan


@dataclass(frozen=True)
class Issued:
    """The last issue of each series. Columns are the plan's models, its combiners, and the publication."""

    origin: Ints
    """Series × column; BEFORE_ALL if there is none."""
    run: Ints
    """Series × column: the run that issued it."""
    steps: Ints
    """Series × column: its length; 0 if that is unknown or there was no forecast."""
    overtaken: Bools
    """Series × column: an external forecast at that origin came after it, and before the next actual."""
    published_otherwise: Bools
    """By series: the last publication was of another method, or at other levels or quantiles."""
    out_of_range: Bools
    """By series: the last publication passes the job's floor or ceiling."""
    revised_run: Ints
    """By series: the last run that changed the actuals up to its newest origin."""
    recombine_run: Ints
    """By series: the last run that changed those actuals, or an external forecast up to that origin."""
    first_origin: Ints
    """By series: where its members' forecasts begin; AFTER_ALL if there are none."""
    pruned_before: Ints
    scored_through: Ints
    """By series: the last period in its accuracy sums; BEFORE_ALL if they must be rebuilt."""

    @classmethod
    def nothing(cls, plan: Plan, count: int) -> Self:
        shape = (count, len(plan.models) + len(plan.combiners) + 1)
        return cls(
            origin=np.full(shape, BEFORE_ALL),
            run=np.zeros(shape, np.int64),
            steps=np.zeros(shape, np.int64),
            overtaken=np.zeros(shape, bool),
            published_otherwise=np.zeros(count, bool),
            out_of_range=np.zeros(count, bool),
            revised_run=np.zeros(count, np.int64),
            recombine_run=np.zeros(count, np.int64),
            first_origin=np.full(count, AFTER_ALL),
            pruned_before=np.full(count, BEFORE_ALL),
            scored_through=np.full(count, BEFORE_ALL),
        )


@dataclass(frozen=True)
class Due:
    """For each series, the first origin to issue; every later origin is due too. AFTER_ALL means none."""

    models: Ints
    """Series × model."""
    combiners: Ints
    """Series × combiner."""
    combine_through: Ints
    published: Ints
    scored_through: Ints
    kept_from: Ints
    """By series: retention prunes the origins before this one; BEFORE_ALL for none."""
    replaces: Bools
    """Series × column of `Issued`: the first origin was issued before, and that issue is superseded."""
    waiting: Bools
    """By series: an earlier stage is pending, so nothing is due in these."""


def pending(plan: Plan, panel: Panel, issued: Issued, first: Stage, last: Stage) -> Due:
    """The work of the stages from `first` to `last`."""
    count, newest = len(plan.models), panel.newest
    stages = np.repeat([Stage.FORECAST, Stage.COMBINE, Stage.PUBLISH], [count, len(plan.combiners), 1])
    fresh = issued.origin == BEFORE_ALL

    start = issued.origin + 1
    start[:, :count] = np.where(fresh[:, :count], backfill_start(plan, panel)[:, None], start[:, :count])
    # Nothing is combined at an origin where no member was asked.
    asked = np.minimum(
        issued.first_origin, np.where(fresh, start, AFTER_ALL)[:, :count].min(1, initial=AFTER_ALL)
    )
    asked = np.maximum(np.minimum(asked, newest), issued.pruned_before)
    start[:, count:] = np.maximum(start[:, count:], asked[:, None])
    start[start > newest[:, None]] = AFTER_ALL

    at_newest = issued.origin == newest[:, None]
    changed_run = np.where(
        stages == Stage.FORECAST, issued.revised_run[:, None], issued.recombine_run[:, None]
    )
    outdated = at_newest & ((issued.run < changed_run) | ~np.isin(issued.steps, (0, plan.horizon)))
    out_of_range = issued.out_of_range & at_newest[:, -1]
    if panel.is_total is not None:
        out_of_range &= ~panel.is_total
    outdated |= at_newest & out_of_range[:, None]
    outdated[:, count:] |= outdated[:, :count].any(axis=1, keepdims=True)
    outdated[:, -1] |= issued.published_otherwise
    replaces = (at_newest & outdated) | (issued.overtaken & (issued.origin <= newest[:, None]))
    earlier = stages < first
    waiting = ((start < AFTER_ALL) & earlier).any(axis=1) | (replaces.any(axis=1) & (first > Stage.PUBLISH))

    # The newest origin is combined, or issued again, only along with its publication. So a published value is
    # the weighted sum of the stored members, wherever a run stops.
    publishes = first <= Stage.PUBLISH <= last
    if plan.hierarchy:
        # But a hierarchy is published in a pass of its own, once all of it has been combined and reconciled.
        replaces &= (stages == Stage.PUBLISH) == publishes
        combines = first <= Stage.COMBINE <= last
    else:
        combines = publishes
    replaces &= ~waiting[:, None] & (publishes | combines | (~at_newest & (stages <= last)))
    start[waiting[:, None] | (stages > last)] = AFTER_ALL
    start = np.where(replaces, issued.origin, start)
    # Accuracy covers what the store holds, so a series that is pruned is scored afresh.
    kept, never = origins_kept(plan), np.full(len(panel), BEFORE_ALL)
    return Due(
        models=start[:, :count],
        combiners=start[:, count:-1],
        combine_through=newest if combines else newest - 1,
        published=start[:, -1],
        scored_through=issued.scored_through if kept is None else never,
        kept_from=never if kept is None else newest - kept,
        replaces=replaces,
        waiting=waiting,
    )


def backfill_start(plan: Plan, panel: Panel) -> Ints:
    """By series: the first origin of a new series or model."""
    rows = np.flatnonzero(panel.is_origin)
    edges = rows.searchsorted(panel.spans.offsets)
    counts = np.diff(edges)
    if plan.hierarchy:
        firsts = np.clip(plan.hierarchy.first_origin, panel.spans.starts, panel.newest)
        return panel.spans.periods[rows[rows.searchsorted(panel.spans.rows(np.arange(len(panel)), firsts))]]
    skipped = np.full(len(panel), plan.min_train - 1)
    if plan.backfill is not None:
        skipped = np.maximum(skipped, counts - 1 - min(plan.backfill, AFTER_ALL))
    return panel.spans.periods[rows[edges[:-1] + np.minimum(skipped, counts - 1)]]
