"""One origin of a hierarchy, as a method of reconciling sees it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from forecomb_db.core.arrays import Bools, Floats

FEWEST_ERRORS = 3


@dataclass(frozen=True)
class Problem:
    """Nodes are the items that have a forecast, then the totals whose forecasts are used."""

    matrix: Any
    """Total × item, sparse."""
    values: Floats
    """Node × step."""
    certain: Bools
    """Node × step: known to be zero, as on a closed day."""
    errors: Floats
    """Node × period, oldest first; NaN where there is none."""
    scales: Floats
    """By node: its mean squared change; NaN if it has never changed."""
    floors: Floats
    ceilings: Floats
    """By item."""

    @property
    def items(self) -> int:
        return len(self.floors)

    @cached_property
    def counts(self) -> Floats:
        """By node: its number of errors."""
        return np.count_nonzero(~np.isnan(self.errors), axis=1).astype(float)

    def mean_squares(self, errors: Floats) -> Floats:
        """By node, of errors that are zero where there is none."""
        return np.einsum("ij,ij->i", errors, errors) / np.maximum(self.counts, 1)

    def or_scales(self, variances: Floats) -> Floats:
        """An item with too few errors is taken to be as hard to forecast as a random walk."""
        return np.where(self.counts >= FEWEST_ERRORS, variances, np.nan_to_num(self.scales))

    def with_totals(self, kept: Bools) -> Self:
        if kept.all():
            return self
        nodes = np.append(np.ones(self.items, bool), kept)
        arrays = {name: getattr(self, name)[nodes] for name in ("values", "certain", "errors", "scales")}
        return replace(self, matrix=self.matrix[np.flatnonzero(kept)], **arrays)

    def gaps(self, values: Floats) -> Floats:
        """Each total less the sum of its items."""
        return values[self.items :] - self.matrix @ values[: self.items]

    @property
    def forecast_gaps(self) -> Floats:
        """A total that is taken for closed has no say: it may only lack the periods in which one item is."""
        gaps = self.gaps(self.values)
        return np.where(np.isfinite(gaps) & ~self.certain[self.items :], gaps, 0.0)

    def moved(self, moves: Floats | float) -> Floats:
        """Item × step, within the limits."""
        values = self.values[: self.items]
        values = np.where(self.certain[: self.items] | ~np.isfinite(moves), values, values + moves)
        return np.clip(values, self.floors[:, None], self.ceilings[:, None])
