"""The least-squares step that every method shares.

With errors of covariance W, and C = [-A, I] taking items and totals to each total less the sum of its items, the
items move by -W C' (C W C')⁻¹ C y. That is a system in the totals alone. W is a diagonal plus a product U U' of
past errors, so the system is a sparse one plus a correction of low rank, and nothing is ever item × item.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from forecomb_db.core.arrays import Floats

MOST_DENSE = 600
MOST_ITERATIONS = 2000
RIDGE = 1e-12
"""Beside the variance of its gap, the least that a total has. Without it, two equal totals would be singular."""


@dataclass(frozen=True)
class Projection:
    matrix: Any
    """Total × item, sparse."""
    variances: Floats
    """The diagonal, by node: items, then totals."""
    tolerance: float = 1e-9
    """For many totals, whose system is solved by iteration. Totals add up exactly whatever it is."""

    def moves(self, solved: Floats) -> Floats:
        """By item, for gaps that `solve` has been through."""
        return self.variances[: self.matrix.shape[1], None] * (self.matrix.T @ solved)

    def solve(self, gaps: Floats) -> Floats:
        """(C D C')⁻¹ times each column."""
        system, roots = self._system
        if len(gaps) <= MOST_DENSE:
            return np.linalg.solve(system.toarray(), gaps * roots) * roots
        return _conjugate_gradients(system, gaps * roots, self.tolerance) * roots

    @cached_property
    def _system(self) -> tuple[Any, Floats]:
        """With a unit diagonal, and the factors that made it so. A total with nothing to move is left out."""
        from scipy.sparse import diags_array

        of_items, of_totals = np.split(self.variances, [self.matrix.shape[1]])
        below = self.matrix @ of_items
        own = np.maximum(of_totals, RIDGE * below)
        roots = np.where(below > 0, 1 / np.sqrt(np.where(below > 0, own + below, 1)), 0)
        scaled = diags_array(roots) @ self.matrix @ diags_array(np.sqrt(of_items))
        return (scaled @ scaled.T + diags_array(np.where(below > 0, own * roots**2, 1))).tocsr(), roots[
            :, None
        ]


def _conjugate_gradients(system: Any, given: Floats, tolerance: float) -> Floats:
    """All columns at once, which scipy's solver cannot do. A factorisation would fill in where levels cross."""
    solution, residual, direction = np.zeros_like(given), given.copy(), given.copy()
    sizes = np.einsum("ij,ij->j", residual, residual)
    enough = tolerance**2 * sizes
    for _ in range(MOST_ITERATIONS):
        going = sizes > enough
        if not going.any():
            break
        image = system @ direction
        lengths = np.divide(sizes, np.einsum("ij,ij->j", direction, image), np.zeros_like(sizes), where=going)
        solution += lengths * direction
        image *= lengths
        residual -= image
        before, sizes = sizes, np.einsum("ij,ij->j", residual, residual)
        direction *= np.divide(sizes, before, np.zeros_like(sizes), where=going)
        direction += residual
    return solution
