"""Members' errors summed by period over many series, so that an origin can ask what was known by then."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from forecomb_db.combiners.history import HOLDOUT_SHARE, History
from forecomb_db.combiners.weights import smape
from forecomb_db.core.arrays import Floats, Ints, stable_hash

Measure = Literal["mase", "smape"]
MEASURES: tuple[Measure, ...] = ("mase", "smape")
FEWEST_TO_RANK = 3
# Errors are summed as whole numbers of ticks. Such sums are exact, so they depend neither on the order of
# the series nor on how much earlier history was read.
TICKS_PER_UNIT = 2.0**24
LARGEST_ERROR = 1e4
CELLS_PER_BATCH = 500_000


def in_holdout(series: str) -> bool:
    """Whether a series is in the seeded share that `by = "holdout"` ranks members on."""
    return stable_hash("holdout", series) % 1000 < 1000 * HOLDOUT_SHARE


@dataclass(frozen=True, slots=True)
class ErrorSums:
    """Running sums of errors, pooled over steps, by the period that was forecast."""

    members: tuple[str, ...]
    periods: Ints
    running: Ints
    """Row i sums the first i periods. The other axes are those of `_sums_by_period`."""

    @classmethod
    def of(cls, history: History) -> Self:
        return cls.accumulate(history.members, [_sums_by_period(history)])

    @classmethod
    def accumulate(cls, members: tuple[str, ...], parts: Sequence[tuple[Ints, Ints]]) -> Self:
        nothing = np.zeros((1, len(MEASURES), 3, len(members)), np.int64)
        periods, sums = _merged(parts) if parts else (np.empty(0, np.int64), nothing[:0])
        return cls(members, periods, np.concatenate([nothing, sums]).cumsum(axis=0))

    def relative(
        self, measure: Measure, members: Sequence[str], origins: Ints, window: int | None = None
    ) -> Floats:
        """Origin × member: its error over the typical member's on the same cases; infinite if too few.

        Only periods up to each origin count, and only the last `window` of them. Where no member is ever
        missing, the result is in proportion to the members' MASE or sMAPE.
        """
        running = self.running[:, MEASURES.index(measure)]
        sums = running[self.periods.searchsorted(origins, side="right")]
        if window is not None:
            sums = sums - running[self.periods.searchsorted(origins - window, side="right")]
        count, own, typical = sums[:, 0], sums[:, 1], sums[:, 2]
        scores = np.full((len(origins), len(self.members) + 1), np.inf)
        np.divide(own, np.maximum(typical, 1), out=scores[:, :-1], where=count >= FEWEST_TO_RANK)
        return scores.take([self.members.index(m) if m in self.members else -1 for m in members], axis=1)


@dataclass(frozen=True, slots=True)
class JobErrors:
    """The errors of a job's series, and of those in the holdout alone."""

    everything: ErrorSums
    holdout: ErrorSums

    @classmethod
    def collect(cls, histories: Iterable[History]) -> Self:
        """Read each history once. All must have the same members; their order makes no difference."""
        members: tuple[str, ...] = ()
        everything: list[tuple[Ints, Ints]] = []
        holdout: list[tuple[Ints, Ints]] = []
        for history in histories:
            if everything and history.members != members:
                raise ValueError(f"series {history.names[0]!r} has other members than the series before it")
            members = history.members
            held_out = np.flatnonzero([in_holdout(name) for name in history.names])
            everything = [_merged([*everything, _sums_by_period(history)])]
            holdout = [_merged([*holdout, _sums_by_period(history.take(held_out))])]
        return cls(ErrorSums.accumulate(members, everything), ErrorSums.accumulate(members, holdout))


def _sums_by_period(history: History) -> tuple[Ints, Ints]:
    """The periods that have errors, and period × measure × (count, own error, typical error) × member.

    The typical error of a case is the median over the members that forecast it.
    """
    rows = np.flatnonzero(~np.isnan(history.actuals))
    batches = np.array_split(rows, 1 + history.forecasts.size // CELLS_PER_BATCH)
    return _merged([_sums_by_row(history, batch) for batch in batches])


def _sums_by_row(history: History, rows: Ints) -> tuple[Ints, Ints]:
    steps = np.arange(history.forecasts.shape[1])
    origins = rows[:, None] - steps - 1
    forecasts = history.forecasts[np.maximum(origins, 0), steps]
    forecasts[(steps >= history.spans.places[rows, None])[:, :, None] | np.isinf(forecasts)] = np.nan
    actuals = history.actuals[rows, None, None]
    scaled = np.abs(actuals - forecasts) / history.scales[np.maximum(origins, 0), None]
    errors = np.stack([scaled, smape(actuals, forecasts)], axis=1)
    ticks = np.rint(np.minimum(errors, LARGEST_ERROR) * TICKS_PER_UNIT)
    known = ~np.isnan(ticks)
    count, ordered = known.sum(axis=-1, keepdims=True), np.sort(ticks, axis=-1)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], axis=-1), axis=-1)
    typical = middle.sum(axis=-1, keepdims=True) // 2
    terms = [known, np.where(known, ticks, 0.0), np.where(known, typical, 0.0)]
    sums = np.stack([term.sum(axis=2) for term in terms], axis=2).astype(np.int64)
    used = sums.any(axis=(1, 2, 3))
    return history.spans.periods[rows[used]], sums[used]


def _merged(parts: Sequence[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    periods, places = np.unique(np.concatenate([part[0] for part in parts]), return_inverse=True)
    totals = np.zeros((len(periods), *parts[0][1].shape[1:]), np.int64)
    np.add.at(totals, places, np.concatenate([part[1] for part in parts]))
    return periods, totals
