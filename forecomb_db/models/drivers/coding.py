"""A regressor as numbers that are safe to multiply: none missing, none wild, and zero for the usual state."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints

MOST_CATEGORIES = 40
RECENT = 26
WIDEST_RATIO = 5.0
TAIL = 0.02
"""The share at either end that does not count towards a regressor's range."""
WILD_RANGES, WILD_RATIO = 4.0, 4.0
"""A wild value lies this many ranges outside the range and, where ratios make sense, this many times too."""
GRADUAL = 1 / 3
"""Of the range: a number that was already this near to being wildly low has only gone on falling."""


@dataclass(frozen=True)
class Number:
    usual: float
    """Zero for what is often zero, such as a promotion; else the median."""
    low: float
    high: float
    logs: bool
    """It keeps well above zero, like a price and unlike the wind, so its ratios count."""
    scale: float
    """Of its departures from the usual; 0 if there are none."""
    sparse: bool
    """Most of the time it has one value."""
    heeded: bool = True
    """False while it lacks the proof that `proofs` asks of it."""

    @classmethod
    def of(cls, values: Floats) -> Self:
        ordered = np.sort(values[np.isfinite(values)])
        if not len(ordered):
            return cls(0.0, 0.0, 0.0, False, 0.0, False)
        usual = 0.0 if np.mean(ordered == 0) >= 0.3 else float(ordered[len(ordered) // 2])
        others = ordered[ordered != usual]
        if not len(others):
            return cls(usual, usual, usual, usual > 0, 0.0, True)
        flag = bool(np.isin(others, (0, 1)).all() and usual in (0, 1))
        cut = int(TAIL * len(others) + 0.9) if len(others) > 2 else 0
        low, high = min(usual, others[cut]), max(usual, others[-1 - cut])
        sparse = flag or len(others) < len(ordered) / 2
        unscaled = cls(usual, float(low), float(high), bool(0 < low > high / WIDEST_RATIO), 1.0, sparse)
        return cls(usual, unscaled.low, unscaled.high, unscaled.logs, unscaled._spread(others), sparse)

    def wild(self, values: Floats) -> Bools:
        if not self.scale:
            return np.isinf(values)
        reach = WILD_RANGES * (self.high - self.low)
        if self.logs:
            too_high = values > max(self.high + reach, self.high * WILD_RATIO)
            return too_high | self._plunged(values)
        return (values < self.low - reach) | (values > self.high + reach)

    def _plunged(self, values: Floats) -> Bools:
        """Near zero or under it, and at a leap. A summer's temperatures look like prices until the frost comes."""
        least, width = self.low / WILD_RATIO, self.high - self.low
        under, over = values < least, np.flatnonzero(values >= least)
        if not (under.any() and len(over)):
            return under
        before = values[over[(over.searchsorted(np.arange(len(values))) - 1).clip(min=0)]]
        return under & ((before > least + GRADUAL * width) | (values < self.low - WILD_RANGES * width))

    def limits(self) -> tuple[float, float]:
        """An effect is extended to here, and no further."""
        if self.logs:
            # A price that has hardly moved says nothing of a large move.
            seen = self.high / self.low
            ratio = min(max(seen, min(seen**4, 1.25)), 2.0)
            return self.low / ratio, self.high * ratio
        return self.low - (self.high - self.low), self.high + (self.high - self.low)

    def present(self, values: Floats, size: int) -> float:
        """The usual value nowadays. A price drifts, and a flag does not."""
        if self.is_flag or not self.usual:
            return self.usual
        recent = values[max(size - RECENT, 0) : size]
        recent = np.sort(recent[np.isfinite(recent) & ~self.wild(recent)])
        return float(recent[len(recent) // 2]) if len(recent) else self.usual

    def coded(self, values: Floats, size: int) -> Floats:
        """A missing or wild value counts as the usual one, which after the first `size` is today's."""
        if not (self.scale and self.heeded):
            return np.zeros(len(values))
        unusable = np.isnan(values) | self.wild(values)
        if unusable.any():
            ahead = np.arange(len(values)) >= size
            values = np.where(unusable, np.where(ahead, self.present(values, size), self.usual), values)
        return self.departures(values)

    def departures(self, values: Floats) -> Floats:
        low, high = self.limits()
        bounded = np.minimum(np.maximum(values, low), high)
        return (np.log(bounded / self.usual) if self.logs else bounded - self.usual) / self.scale

    @property
    def is_flag(self) -> bool:
        return (self.low, self.high) == (0, 1)

    def _spread(self, others: Floats) -> float:
        sizes = np.abs(self.departures(np.clip(others, self.low, self.high)))
        largest = sizes.max()
        return float(largest * np.sqrt(np.mean((sizes / largest) ** 2))) if largest > 0 else 0.0


def categories_of(values: Floats) -> Floats:
    """Those that get an effect, rising. The commonest is the usual state, unless that is to have none."""
    codes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    ranked = np.argsort(-counts, kind="stable")
    has_usual = len(counts) and counts.max() >= np.isnan(values).sum()
    return np.sort(codes[ranked[int(has_usual) :][:MOST_CATEGORIES]])


def places_in(known: Floats, values: Floats) -> Ints:
    """Each value's place among the rising `known` ones, or -1."""
    if not len(known):
        return np.full(len(values), -1)
    places = known.searchsorted(values).clip(max=len(known) - 1)
    return np.where(known[places] == values, places, -1)
