"""Least squares for many small problems at once, singular or not."""

import numpy as np

from forecomb_db.combiners.weights import ROUNDING
from forecomb_db.core.arrays import Bools, Floats

# A direction is dropped if it is this small beside the regressors' spread.
COLLINEAR = 1e-8
# The diagonal of a triangular factor only hints at its rank, so doubt it well before the cut-off.
DOUBT = 100.0


def least_squares(free: Floats, regressors: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Coefficients of `free` and of `regressors`, both case × row × column, for `targets`, case × row.

    The free columns, such as a constant, must have full rank. Among equally good solutions, the other
    coefficients have the least norm, which makes them the same in any units.
    """
    split, end = free.shape[2], free.shape[2] + regressors.shape[2]
    columns = np.concatenate([free, regressors, targets[:, :, None]], axis=2)
    factor = np.asarray(np.linalg.qr(columns, mode="r"))
    triangle, right = factor[:, split:end, split:end], factor[:, split:end, end:]
    cutoff = negligible(triangle, factor[:, :, split:end])
    regular = np.abs(triangle.diagonal(axis1=1, axis2=2)).min(axis=1, initial=np.inf) > DOUBT * cutoff[:, 0]
    solution = np.empty(right.shape)
    solution[regular] = np.linalg.solve(triangle[regular], right[regular])
    if not regular.all():
        solution[~regular] = _least_norm(triangle[~regular], right[~regular], cutoff[~regular])
    left_over = factor[:, :split, end:] - factor[:, :split, split:end] @ solution
    return np.linalg.solve(factor[:, :split, :split], left_over)[:, :, 0], solution[:, :, 0]


def negligible(spread: Floats, level: Floats) -> Floats:
    """Case × 1: the singular value below which a direction of `spread` counts as absent."""
    largest = [np.abs(part).max(axis=(1, 2), initial=0.0) for part in (spread, level)]
    return np.maximum(COLLINEAR * largest[0], ROUNDING * largest[1])[:, None]


def _least_norm(matrices: Floats, right: Floats, cutoff: Floats) -> Floats:
    left, singular, directions = np.linalg.svd(matrices)
    inverse = np.where(singular > cutoff, 1.0 / singular, 0.0)
    return directions.mT @ (inverse[:, :, None] * (left.mT @ right))


def centred(values: Floats, known: Bools) -> tuple[Floats, Floats]:
    """Case × row × column values less their means over the known rows, and those means."""
    means = values.sum(axis=1) / known.sum(axis=1, keepdims=True)
    return (values - means[:, None, :]) * known[:, :, None], means
