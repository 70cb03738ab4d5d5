"""A total's regressors: the mean over its items, as each origin knew them. For a flag, that is the share of items."""

from collections.abc import Iterator, Sequence

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.regressors import Kind
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.core.tree import Tree
from forecomb_db.core.vintages import Joined, Vintages, cells_of

CELLS_AT_ONCE = 4_000_000
LEAST_SHARE = 0.75
"""Of a total's current items. With fewer, the mean would move with whichever happen to have a value."""


def totals_vintages(
    tree: Tree, items: Joined, kind: Kind, firsts: Ints, lasts: Ints, wait: int, horizon: int
) -> Vintages:
    """The groups of the result are totals. `firsts` and `lasts` are each item's first period and newest origin."""
    given = items.vintages[np.argsort(items.vintages.periods, kind="stable")]
    periods, parts = given.periods, []
    # An item counts from the origin at which it appears, and until the one at which it is seen to have ended.
    ends = np.where(lasts + wait < lasts.max(), lasts + wait + 1, AFTER_ALL)
    changes = np.union1d(firsts[firsts > firsts.min()], ends[ends < AFTER_ALL])
    wanted, size = np.unique(periods[periods >= firsts.min()]), max(CELLS_AT_ONCE // len(tree.members), 1)
    groups = max(items.groups.max(), given.groups.max(initial=0)) + 1
    for block in (wanted[first : first + size] for first in range(0, len(wanted), size)):
        own = given[slice(*periods.searchsorted([block[0], block[-1] + 1]))]
        columns = block.searchsorted(own.periods)
        known, before = np.full((groups, len(block)), np.nan), np.full((tree.totals, len(block)), np.nan)
        for at, origins, new in _moments(block, columns, own.known_from, changes, wait, horizon):
            known[own.groups[new], columns[new]] = own.values[new]
            # No origin that is further back than the horizon looks at a period.
            seen = np.maximum(np.maximum(origins, block[at] - horizon), firsts.min())
            started = firsts[:, None] <= np.minimum(block[at], seen)
            counted = started & ((block[at] <= lasts[:, None]) | (seen < ends[:, None]))
            means = _means(tree, known[:, at][items.groups], counted, kind, items.absent_is_zero)
            totals, moved = np.nonzero(
                (means != before[:, at]) & ~(np.isnan(means) & np.isnan(before[:, at]))
            )
            parts.append(Vintages(cells_of(totals, block[at][moved]), origins[moved], means[totals, moved]))
            before[:, at] = means
    return Vintages.joined(parts)


def _moments(
    block: Ints, columns: Ints, known_from: Ints, changes: Ints, wait: int, horizon: int
) -> Iterator[tuple[Ints, Ints, Ints]]:
    """The first origin at which anything changes for each period, then the second, and so on.

    Yields the places of the periods in the block, those origins, and the vintages that become known at them.
    """
    near = (changes > block[:, None] - horizon) & (changes <= block[:, None] + wait)
    places, found = np.nonzero(near)
    given = cells_of(columns, known_from)
    moments = np.unique(
        np.concatenate([cells_of(np.arange(len(block)), BEFORE_ALL), given, cells_of(places, changes[found])])
    )
    at, origins = moments >> 32, (moments & 0xFFFFFFFF) + BEFORE_ALL
    ranks = np.arange(len(at)) - at.searchsorted(at)
    of_vintages = ranks[moments.searchsorted(given)]
    for rank in range(ranks.max() + 1):
        yield at[ranks == rank], origins[ranks == rank], np.flatnonzero(of_vintages == rank)


def _means(tree: Tree, values: Floats, counted: np.ndarray, kind: Kind, absent_is_zero: bool) -> Floats:
    """Total × period. A total has a category only where its items agree on it."""
    values = np.where(counted, np.nan_to_num(values) if absent_is_zero else values, np.nan)
    counts, lowest, highest = (
        tree.matrix @ ~np.isnan(values),
        tree.over(np.fmin, values),
        tree.over(np.fmax, values),
    )
    means = np.nan if kind == Kind.CATEGORY else tree.matrix @ np.nan_to_num(values) / np.maximum(counts, 1)
    enough = (counts > 0) & (counts >= LEAST_SHARE * (tree.matrix @ counted))
    return np.where(enough, np.where(lowest == highest, lowest, means), np.nan)


def totals_holidays(tree: Tree, kept: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """A total keeps the holidays of each of its items. `kept` is by item."""
    regions = sorted({region for own in set(kept) for region in own})
    held = [tree.holding(np.array([region in own for own in kept])) for region in regions]
    return [
        tuple(name for name, by_total in zip(regions, held, strict=True) if by_total[at])
        for at in range(tree.totals)
    ]
