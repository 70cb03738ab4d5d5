"""What the engine's stages ask of cleaning, for a shard."""

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.clean.cleaned import Cleaned
from forecomb_db.engine.clean.series import SeriesCleaning
from forecomb_db.engine.drivers.causes import has_cause
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan


def cleaned_at(plan: Plan, shard: Shard, rows: Ints) -> dict[int, Cleaned]:
    """By row: its series as of its origin."""
    return {row: _cleaning(plan, shard, series).at(count) for row, series, count in _cases(shard, rows)}


def newest_cleaned(shard: Shard, rows: Ints, cleaned: dict[int, Cleaned]) -> dict[int, Cleaned]:
    """By series whose newest origin is among the rows. `cleaned` is by row, and empty if the job does not clean."""
    newest, untouched = rows[~shard.replayed[rows]], Cleaned(np.empty(0))
    series = shard.spans.series[newest].tolist()
    return {own: cleaned.get(row, untouched) for own, row in zip(series, newest.tolist(), strict=True)}


def doubted(plan: Plan, shard: Shard) -> Bools:
    """By row of the panel: ignored, closed, or doubted when it was the newest actual.

    Later periods do not change this, so all origins can share it.
    """
    if not plan.cleans:
        return np.zeros(shard.panel.spans.size, bool)
    cleanings = [_cleaning(plan, shard, series) for series in range(len(shard.panel))]
    marked = np.concatenate([each.doubted_at_once() for each in cleanings])
    if shard.panel.regressors is not None and (plan.regressors or plan.holidays):
        valued = np.abs(np.concatenate([each.values for each in cleanings])) > 0
        rows = np.flatnonzero(marked & valued)
        marked[rows] = ~has_cause(shard.panel, rows)
    return marked


def believed_targets(plan: Plan, shard: Shard) -> Floats:
    """By row of the shard: the actuals that weights and intervals learn from."""
    if not plan.cleans:
        return shard.targets
    return shard.aligned(np.where(doubted(plan, shard), np.nan, shard.panel.targets))


def outdated(plan: Plan, shard: Shard) -> Bools | None:
    """Row × step: a change of level was confirmed after the origin and by that step. None if there is none.

    Such an error tells of the change, and not of how well the new level is known.
    """
    if not plan.clean:
        return None
    confirmed = np.concatenate(
        [_cleaning(plan, shard, each).new_levels() for each in range(len(shard.panel))]
    )
    if not confirmed.any():
        return None
    ahead = shard.spans.ahead(
        shard.aligned(confirmed.astype(float)), np.arange(shard.spans.size), plan.horizon
    )
    return np.logical_or.accumulate(ahead > 0, axis=1)


def _cases(shard: Shard, rows: Ints) -> list[tuple[int, int, int]]:
    """Row, series, and the series' length at the origin."""
    series = shard.spans.series[rows]
    counts = shard.spans.periods[rows] - shard.panel.spans.starts[series] + 1
    return list(zip(rows.tolist(), series.tolist(), counts.tolist(), strict=True))


def _cleaning(plan: Plan, shard: Shard, series: int) -> SeriesCleaning:
    if series not in shard.cleanings:
        panel = shard.panel
        own = slice(panel.spans.offsets[series], panel.spans.offsets[series + 1])
        start = int(panel.spans.starts[series])
        shard.cleanings[series] = SeriesCleaning(
            plan, panel.names[series], start, panel.targets[own], panel.filled[own]
        )
    return shard.cleanings[series]
