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
SERIES_PER_MERGE = 64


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
    def of_series(cls, history: History, first_row: int, last_row: int) -> Self:
        return cls.accumulate(history.members, [_sums_by_period(history, first_row, last_row)])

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
                raise ValueError(f"series {history.series!r} has other members than the series before it")
            members = history.members
            part = _sums_by_period(history, 0, len(history.actuals) - 1)
            for parts in (everything, holdout) if in_holdout(history.series) else (everything,):
                parts.append(part)
                if len(parts) > SERIES_PER_MERGE:
                    parts[:] = [_merged(parts)]
        return cls(ErrorSums.accumulate(members, everything), ErrorSums.accumulate(members, holdout))


def _sums_by_period(history: History, first_row: int, last_row: int) -> tuple[Ints, Ints]:
    """The periods that have errors, and period × measure × (count, own error, typical error) × member.

    The typical error of a case is the median over the members that forecast it.
    """
    _, horizon, width = history.forecasts.shape
    steps = np.arange(horizon)
    rows = np.arange(max(first_row, 1), last_row + 1)
    issued = np.isfinite(history.forecasts[: last_row + 1]).any(axis=(1, 2))
    if not issued.any():
        return rows[:0], np.zeros((0, len(MEASURES), 3, width), np.int64)
    rows = rows[rows > issued.argmax()]
    origins = rows[:, None] - steps - 1
    forecasts = history.forecasts[np.maximum(origins, 0), steps]
    forecasts[(origins < 0)[:, :, None] | np.isinf(forecasts)] = np.nan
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
    return history.start + rows[used], sums[used]


def _merged(parts: Sequence[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    if len(parts) == 1:
        return parts[0]
    periods = np.unique(np.concatenate([part[0] for part in parts]))
    totals = np.zeros((len(periods), *parts[0][1].shape[1:]), np.int64)
    for own_periods, sums in parts:
        totals[periods.searchsorted(own_periods)] += sums
    return periods, totals
