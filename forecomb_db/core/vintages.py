"""One regressor's values as flat lists of vintages, and what a pull adds to them.

A value belongs to a *cell*: one period of one group. A group is the series that share the regressor's keys.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.regressors import VINTAGE, Column, Regressors
from forecomb_db.core.spans import BEFORE_ALL, Spans

WOBBLE = 1e-14
"""A warehouse's float sums differ by this share from one query to the next, which is no revision."""


def cells_of(groups: ArrayLike, periods: ArrayLike) -> Ints:
    """Numbers that sort by group and then by period."""
    return (np.asarray(groups, np.int64) << 32) + np.asarray(periods, np.int64) - BEFORE_ALL


@dataclass(frozen=True)
class Vintages:
    """In the order of cell and then of time. NaN withdraws a value."""

    cells: Ints
    known_from: Ints
    """The first origin at which each was known."""
    values: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Within a cell, each part's vintages come after those of the parts before it."""
        cells = np.concatenate([np.empty(0, np.int64), *(part.cells for part in parts)])
        known_from = np.concatenate([np.empty(0, np.int64), *(part.known_from for part in parts)])
        values = np.concatenate([np.empty(0), *(part.values for part in parts)])
        return cls(cells, known_from, values)[np.argsort(cells, kind="stable")]

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(self.cells[rows], self.known_from[rows], self.values[rows])

    @property
    def groups(self) -> Ints:
        return self.cells >> 32

    @property
    def periods(self) -> Ints:
        return (self.cells & 0xFFFFFFFF) + BEFORE_ALL

    @property
    def is_latest(self) -> Bools:
        return np.diff(self.cells, append=-1) != 0

    def standing(self) -> Self:
        """Without the vintages that no origin sees, because a later one was known as soon."""
        latest = self.is_latest
        if latest.all():
            return self
        times = cells_of(np.cumsum(latest) - latest, self.known_from)
        soonest_later = np.minimum.accumulate(times[::-1])[::-1][1:]
        return self[np.append(times[:-1] < soonest_later, True)]

    def find(self, cells: Ints) -> Self:
        """The vintage of each cell, where there is one for each. A cell that has none was never known."""
        found = type(self)(cells, np.full(len(cells), BEFORE_ALL), np.full(len(cells), np.nan))
        if len(self):
            at = np.minimum(self.cells.searchsorted(cells), len(self) - 1)
            there = self.cells[at] == cells
            found.known_from[there], found.values[there] = self.known_from[at[there]], self.values[at[there]]
        return found


class Given(NamedTuple):
    """What a source says. Its `known_from` is the origin that holds `known_at`, or BEFORE_ALL without one."""

    vintages: Vintages
    passed: Bools
    """Whether `known_at` lies before the time of the pull."""


@dataclass(frozen=True)
class Origins:
    """By group: the newest origin of its series, before and after a pull."""

    before: Ints
    """BEFORE_ALL if the group is new to the regressor."""
    newest: Ints
    is_current: Bools
    """Whether a forecast from the newest origin is one for the present, so that it may use all that is known."""
    restated_from: Ints
    """From this period on, a stored value that the source no longer has is withdrawn."""


def added_vintages(stored: Vintages, given: Given, origins: Origins) -> Vintages:
    """What to add to the latest stored vintages. None of it is known at an origin that has been passed."""
    offered, latest = given.vintages, given.vintages.is_latest
    before, newest = origins.before[offered.groups], origins.newest[offered.groups]
    old = stored.find(offered.cells)
    # A value may also have changed and changed back while no run took place.
    changed = _differ(offered.values, old.values) | (
        (before < offered.known_from) & (offered.known_from <= newest)
    )
    kept = changed[latest][np.cumsum(latest) - latest]
    offered, old, before, newest = offered[kept], old[kept], before[kept], newest[kept]

    undated_change = (offered.known_from == BEFORE_ALL) & ~np.isnan(old.values)
    soonest = np.where(before == BEFORE_ALL, BEFORE_ALL, np.minimum(before + 1, newest))
    known_from = np.where(undated_change, newest, np.maximum(offered.known_from, soonest))
    # A plan that changes between two actuals is meant for the forecast that stands, however old that is.
    at_once = given.passed[kept] & (origins.is_current[offered.groups] | (before == newest))
    known_from = np.where(at_once, np.minimum(known_from, newest), known_from)
    added = _without_repeats(Vintages(offered.cells, known_from, offered.values).standing(), stored)

    ahead = stored[(stored.periods >= origins.restated_from[stored.groups]) & ~np.isnan(stored.values)]
    gone = ahead[np.isnan(given.vintages[latest].find(ahead.cells).values)]
    return Vintages.joined(
        [added, Vintages(gone.cells, origins.newest[gone.groups], np.full(len(gone), np.nan))]
    )


def _differ(values: Floats, others: Floats) -> Bools:
    with np.errstate(over="ignore"):
        return ~(np.abs(values - others) <= WOBBLE * np.abs(values))


def _without_repeats(added: Vintages, stored: Vintages) -> Vintages:
    """A row that is entered again with the same value is no new vintage."""
    first, old = np.diff(added.cells, prepend=-1) != 0, stored.find(added.cells)
    previous = np.where(first, old.values, np.roll(added.values, 1))
    return added[_differ(added.values, previous) | (first & (added.known_from < old.known_from))]


class Joined(NamedTuple):
    """One regressor, and how a panel's series reach it."""

    vintages: Vintages
    groups: Ints
    """By series."""
    absent_is_zero: bool = False
    seen_early: Ints | None = None
    """Series × 2: a series that lagged behind its group at the first origin knew what the second one did."""


def as_regressors(
    spans: Spans, horizon: int, columns: Mapping[Column, Joined], labels: dict[float, str]
) -> Regressors:
    """Each series gets its own copy of its group's vintages."""
    values = np.empty((spans.size, len(columns)))
    known_from = np.full(values.shape, BEFORE_ALL, np.int32)
    parts = [np.empty(0, VINTAGE)]
    for at, column in enumerate(columns.values()):
        own = _by_row(spans, column)
        latest, old = own[own.is_latest], own[~own.is_latest]
        values[:, at] = 0.0 if column.absent_is_zero else np.nan
        values[latest.cells, at], known_from[latest.cells, at] = latest.values, latest.known_from
        parts.append(
            np.rec.fromarrays([old.cells, np.full(len(old), at), old.known_from, old.values], VINTAGE)
        )
    earlier = np.concatenate(parts)
    earlier = earlier[np.argsort(earlier["row"], kind="stable")]
    labels[0.0] = "none"  # an absent category, where that means zero
    dated = None if (known_from == BEFORE_ALL).all() else known_from
    return Regressors(tuple(columns), spans, values, horizon, dated, earlier, labels=labels)


def _by_row(spans: Spans, column: Joined) -> Vintages:
    """The vintages of each series' group, with rows of the spans as their cells."""
    cells = column.vintages.cells
    firsts = cells.searchsorted(cells_of(column.groups, spans.starts))
    counts = cells.searchsorted(cells_of(column.groups, spans.lasts), side="right") - firsts
    own = column.vintages[np.arange(counts.sum()) + (firsts - counts.cumsum() + counts).repeat(counts)]
    series, known_from = np.arange(len(counts)).repeat(counts), own.known_from
    if column.seen_early is not None:
        origin, seen = column.seen_early[series].T
        known_from = np.where(known_from <= seen, np.minimum(known_from, origin), known_from)
    own = Vintages(spans.rows(series, own.periods), known_from, own.values)
    if column.absent_is_zero:
        rows = np.unique(own.cells[known_from > BEFORE_ALL])
        zeros = Vintages(rows, np.full(len(rows), BEFORE_ALL), np.zeros(len(rows)))
        own = Vintages.joined([zeros, Vintages(own.cells, known_from, np.nan_to_num(own.values))])
    return own.standing()
