"""Add up the actuals of totals. A total has no value in a period where that of one of its items is unknown."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.spans import Spans
from forecomb_db.core.tree import Tree

ROWS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Extents:
    """By item: the periods of its first and last actuals."""

    firsts: Ints
    lasts: Ints
    wait: int
    absent_is_zero: bool

    @property
    def late(self) -> Bools:
        """Behind the job, but not by enough to have ended."""
        behind = self.lasts.max() - self.lasts
        return (behind > 0) & (behind <= self.wait)

    @property
    def expected_until(self) -> Ints:
        """Before its first actual, and after the last of an item that has ended, an item counts as zero."""
        return np.where(self.late, self.lasts.max(), self.lasts)


@dataclass(frozen=True)
class Adder:
    """Sums of some totals, each from a period on. Arrays run over the rows of `spans`."""

    totals: Ints
    spans: Spans
    sums: Floats
    counts: Ints
    expected: Ints
    pairs: tuple[Ints, Ints]
    """Each item, rising, with each place in `totals` that it is added to."""

    @classmethod
    def of(cls, tree: Tree, extents: Extents, since: Ints) -> Self:
        """`since` is by total. One that has nothing from then on is left out."""
        starts = np.maximum(since, tree.over(np.minimum, extents.firsts))
        ends = tree.over(np.maximum, extents.lasts)
        totals = np.flatnonzero(starts <= ends)
        spans, places = Spans.between(starts[totals], ends[totals]), np.full(tree.totals, -1)
        places[totals] = np.arange(len(totals))
        kept = np.flatnonzero(places[tree.owners] >= 0)
        kept = kept[np.argsort(tree.members[kept], kind="stable")]
        items, owners = tree.members[kept], places[tree.owners[kept]]

        changes = np.zeros(spans.size + 1, np.int64)
        if not extents.absent_is_zero:
            firsts = np.maximum(extents.firsts[items], spans.starts[owners])
            lasts = np.minimum(extents.expected_until[items], spans.lasts[owners])
            some = firsts <= lasts
            np.add.at(changes, spans.rows(owners, firsts)[some], 1)
            np.add.at(changes, spans.rows(owners, lasts)[some] + 1, -1)
        counts = np.zeros(spans.size, np.int64)
        return cls(totals, spans, np.zeros(spans.size), counts, changes.cumsum()[:-1], (items, owners))

    def needed(self) -> tuple[Ints, Ints]:
        """The items to add, and the first period of each that counts."""
        items, firsts = np.unique(self.pairs[0], return_index=True)
        starts = self.spans.starts[self.pairs[1]]
        return items, np.minimum.reduceat(starts, firsts) if len(items) else starts

    def add(self, items: Ints, periods: Ints, values: Floats) -> None:
        """Items must come in rising order, also from call to call. The last bits of a sum depend on it."""
        firsts = self.pairs[0].searchsorted(items)
        counts = self.pairs[0].searchsorted(items, side="right") - firsts
        size = max(ROWS_AT_ONCE // int(counts.max(initial=1)), 1)
        for part in (slice(first, first + size) for first in range(0, len(items), size)):
            own = counts[part]
            owners = self.pairs[1][np.arange(own.sum()) + (firsts[part] - own.cumsum() + own).repeat(own)]
            at = periods[part].repeat(own)
            inside = at >= self.spans.starts[owners]
            rows = self.spans.rows(owners, at)[inside]
            with np.errstate(over="ignore", invalid="ignore"):
                np.add.at(self.sums, rows, values[part].repeat(own)[inside])
            np.add.at(self.counts, rows, 1)

    @property
    def partial(self) -> Bools:
        """Some of the items have a value, and others should."""
        return (self.counts > 0) & (self.counts < self.expected)

    @property
    def actuals(self) -> Floats:
        return np.where((self.counts > 0) & ~self.partial, np.nan_to_num(self.sums), np.nan)


def waiting_warning(names: list[str], totals: int, wait: int) -> list[str]:
    """`names` are the items that are late."""
    if not names:
        return []
    who = repr(min(names)) + (f" and {len(names) - 1:,} more series" if len(names) > 1 else "")
    return [
        f"{totals:,} total{'s wait' if totals > 1 else ' waits'} for the newest actuals of {who}, and so for a new "
        f"forecast. A series counts as ended once it is more than {wait:,} periods behind (`wait` under "
        '[hierarchy]). If an absent row means zero, set `missing = "zero"` under [source]'
    ]


def gaps_warning(adder: Adder, extents: Extents, tree: Tree, names: list[str]) -> list[str]:
    """For the periods that totals lack through gaps in their items. `names` are the totals'."""
    until = tree.over(np.minimum, np.where(extents.late, extents.lasts, extents.lasts.max()))[adder.totals]
    owners = adder.spans.series[adder.partial & (adder.spans.periods <= until[adder.spans.series])]
    if not len(owners):
        return []
    counts = np.bincount(owners)
    worst, count = names[adder.totals[counts.argmax()]], np.count_nonzero(counts)
    among = repr(worst) if count == 1 else f"{count:,} totals, most in {worst!r}"
    return [
        f"{len(owners):,} period{'s have' if len(owners) > 1 else ' has'} no value in {among}, since an item has "
        'none there. If an absent row means zero, set `missing = "zero"` under [source]'
    ]
