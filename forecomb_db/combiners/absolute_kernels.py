"""Least absolute deviations by descent along the edges of the linear programme (Bloomfield and Steiger).

A general solver spends milliseconds on setting up a problem that takes microseconds here.
"""

import numpy as np

from forecomb_db.combiners.weights import ROUNDING
from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import kernel

TOLERANCE = 1e-9


@kernel
def median_regression(design: Floats, targets: Floats, nudges: Floats) -> Floats:
    """Coefficients for a case × row × column design whose columns are orthonormal or zero; NaN on failure.

    The descent follows `targets + nudges`, where no residuals tie and so no vertex is visited twice. The
    coefficients are those of its last vertex for the targets themselves.
    """
    cases, rows, width = design.shape
    coefficients = np.full((cases, width), np.nan)
    # Lines: the edges, the nudged residuals, the true ones. The extra entries track minus the coefficients.
    tableau = np.empty((width + 2, rows + width))
    for case in range(cases):
        tableau.fill(0.0)
        for j in range(width):
            tableau[j, rows + j] = 1.0
        for i in range(rows):
            for j in range(width):
                tableau[j, i] = design[case, i, j]
            tableau[width, i] = targets[case, i] + nudges[case, i]
            tableau[width + 1, i] = targets[case, i]
        for move in range(width + 20 * rows):
            edge = move if move < width else _steepest_edge(tableau, rows)
            if edge < 0:
                for j in range(width):
                    coefficients[case, j] = -tableau[width + 1, rows + j]
                break
            row = _weighted_median(tableau[width], tableau[edge], rows)
            if row >= 0:
                _pivot(tableau, edge, row)
    return coefficients


@kernel
def _steepest_edge(tableau: Floats, rows: int) -> int:
    """The edge on which the other rows gain most over the one that it lets go; −1 at the minimum."""
    width = len(tableau) - 2
    best, steepest = -1, 1.0
    for j in range(width):
        slope = 0.0
        for i in range(rows):
            slope += np.sign(tableau[width, i]) * tableau[j, i]
        if abs(slope) > steepest + TOLERANCE:
            best, steepest = j, abs(slope)
    return best


@kernel
def _weighted_median(residuals: Floats, edge: Floats, rows: int) -> int:
    """The row that is fitted exactly at the lowest point of an edge; −1 if the edge moves nothing."""
    total, best, lowest = 0.0, -1, np.inf
    crossings = np.full(rows, np.inf)
    for i in range(rows):
        if abs(edge[i]) > TOLERANCE:
            crossings[i] = residuals[i] / edge[i]
            total += abs(edge[i])
    for i in range(rows):
        if crossings[i] < lowest:
            passed = 0.0
            for other in range(rows):
                if crossings[other] <= crossings[i]:
                    passed += abs(edge[other])
            if 2.0 * passed >= total * (1.0 - ROUNDING):
                best, lowest = i, crossings[i]
    return best


@kernel
def _pivot(tableau: Floats, edge: int, row: int) -> None:
    size = tableau[edge, row]
    for i in range(tableau.shape[1]):
        tableau[edge, i] /= size
    for line in range(len(tableau)):
        if line != edge:
            multiple = tableau[line, row]
            for i in range(tableau.shape[1]):
                tableau[line, i] -= multiple * tableau[edge, i]
