"""Share the overrides of totals among their items, in one period."""

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats, Ints

TOLERANCE = 1e-11
MOST_SWEEPS, LEAST_PROGRESS = 2000, 0.995


class Target(NamedTuple):
    """The items that may move, and what they should add up to."""

    items: Ints
    amount: float
    size: float
    """Of the whole total, for telling a miss from rounding."""


@dataclass
class Sharing:
    """Arrays run over series. `values` is changed in place."""

    values: Floats
    floors: Floats
    ceilings: Floats

    def meet(self, targets: list[Target]) -> list[bool]:
        """Whether each was met. An earlier one holds, so the smaller totals come first."""
        settled, tried_together = np.zeros(len(self.values), bool), False
        met: list[bool] = []
        for at, target in enumerate(targets):
            before, taken = self.values[target.items], settled[target.items]
            self._share(Target(target.items[~taken], target.amount - before[taken].sum(), target.size))
            if self._miss(target) > TOLERANCE:
                self.values[target.items] = before
                kept = list(compress(targets, met))
                if taken.any() and not tried_together and self._fit([*targets[at:], *kept]):
                    return met + [True] * len(targets[at:])
                if taken.any():
                    tried_together = True
                    self._fit([target, *kept])
            met.append(self._miss(target) <= TOLERANCE)
            settled[target.items] |= met[-1]
        return met

    def _fit(self, targets: list[Target]) -> bool:
        """Totals that cross, as regions and brands do, are met together by iterative proportional fitting."""
        before, last = self.values.copy(), np.inf
        for _ in range(MOST_SWEEPS):
            for target in targets:
                self._share(target)
            if (miss := max(map(self._miss, targets))) <= TOLERANCE:
                return True
            if miss > LEAST_PROGRESS * last:
                break
            last = miss
        self.values[:] = before
        return False

    def _share(self, target: Target) -> None:
        """In proportion to the items' sizes, or equally if all are zero. What a limit refuses goes to the others."""
        free = target.items
        while self._miss(target) > TOLERANCE / 100:
            gap = target.amount - self.values[target.items].sum()
            limits = (self.ceilings if gap > 0 else self.floors)[free]
            free, limits = free[self.values[free] != limits], limits[self.values[free] != limits]
            if not len(free):
                return
            sizes = np.abs(self.values[free]) if self.values[free].any() else np.ones(len(free))
            moved = self.values[free] + gap * sizes / sizes.sum()
            stopped = (limits - moved) * np.sign(gap) <= TOLERANCE / 100 * sizes
            self.values[free] = np.where(stopped, limits, moved)
            if not stopped.any():
                return

    def _miss(self, target: Target) -> float:
        return float(abs(self.values[target.items].sum() - target.amount) / (target.size or 1))
