"""Which items each total of a hierarchy sums."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from forecomb_db.core.arrays import Bools, Ints


@dataclass(frozen=True)
class Tree:
    """Items and totals each count from 0 in the order of their names, so sums never depend on what came first.

    A *node* is an item, or a total counted on from the last item.
    """

    items: int
    offsets: Ints
    members: Ints
    """Total t sums the items `members[offsets[t] : offsets[t + 1]]`, which rise."""

    @property
    def totals(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def owners(self) -> Ints:
        """The total of each of `members`."""
        return np.arange(self.totals).repeat(np.diff(self.offsets))

    @cached_property
    def matrix(self) -> Any:
        """Total × item, sparse."""
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(self.members)), self.members, self.offsets), (self.totals, self.items))

    def within(self, total: int) -> Ints:
        return self.members[self.offsets[total] : self.offsets[total + 1]]

    def over(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """By total: the least, the greatest or the like of its items' values. No total may be empty."""
        return operation.reduceat(values[self.members], self.offsets[:-1]) if self.totals else values[:0]

    def holding(self, items: Bools) -> Bools:
        """By total: whether it has any of these items."""
        return self.over(np.logical_or, items)

    def under(self, totals: Bools) -> Bools:
        """By item: whether it is in any of these totals."""
        found = np.zeros(self.items, bool)
        found[self.members[totals[self.owners]]] = True
        return found
