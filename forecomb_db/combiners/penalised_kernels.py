"""Exact elastic-net paths by an active-set method.

Members are nearly collinear, where coordinate descent needs thousands of sweeps. From the solution at the
previous penalty, an active set needs one or two small linear solves.
"""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.jit import kernel

# Keeps the active members' matrix invertible when they are collinear or outnumber the rows.
LEAST_RIDGE = 1e-11
TOLERANCE = 1e-9


@kernel
def cross_validate(
    data: Floats, folds: Ints, fold_count: int, penalties: Floats, l1_ratio: float
) -> tuple[Floats, Floats]:
    """Each case's slopes and penalty. `data` is case × row × column, with the target in the last column."""
    cases, rows, columns = data.shape
    members = columns - 1
    slopes, chosen = np.empty((cases, members)), np.empty(cases)
    path, losses = np.empty((len(penalties), members)), np.empty(len(penalties))
    products = np.empty((fold_count + 1, columns + 1, columns + 1))
    covariance, means = np.empty((columns, columns)), np.empty(columns)
    for case in range(cases):
        _sum_products(data[case], folds[case], products)
        for at in range(len(penalties)):
            losses[at] = 0.0
        for fold in range(fold_count):
            _moments_without(products, fold, covariance, means)
            _trace_path(covariance, penalties, l1_ratio, path)
            for row in range(rows):
                if folds[case, row] == fold:
                    for at in range(len(penalties)):
                        error = data[case, row, members] - means[members]
                        for j in range(members):
                            error -= path[at, j] * (data[case, row, j] - means[j])
                        losses[at] += error * error
        best = 0
        for at in range(len(penalties)):
            if losses[at] < losses[best] * (1.0 - TOLERANCE):
                best = at
        _moments_without(products, fold_count, covariance, means)
        _trace_path(covariance, penalties[: best + 1], l1_ratio, path)
        chosen[case] = penalties[best]
        for j in range(members):
            slopes[case, j] = path[best, j]
    return slopes, chosen


@kernel
def _sum_products(data: Floats, folds: Ints, products: Floats) -> None:
    """For each fold, the lower triangle of Z'Z, where Z is its rows and a last column of ones."""
    columns = data.shape[1]
    products.fill(0.0)
    for row in range(len(data)):
        fold = folds[row]
        if fold >= 0:
            products[fold, columns, columns] += 1.0
            for i in range(columns):
                products[fold, columns, i] += data[row, i]
                for j in range(i + 1):
                    products[fold, i, j] += data[row, i] * data[row, j]


@kernel
def _moments_without(products: Floats, left_out: int, covariance: Floats, means: Floats) -> None:
    """The covariances and means of the other folds. The last block of `products` is scratch space."""
    total, columns = len(products) - 1, len(means)
    for i in range(columns + 1):
        for j in range(i + 1):
            value = 0.0
            for fold in range(total):
                if fold != left_out:
                    value += products[fold, i, j]
            products[total, i, j] = value
    count = products[total, columns, columns]
    for i in range(columns):
        means[i] = products[total, columns, i] / count
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = products[total, i, j] / count - means[i] * means[j]


@kernel
def _trace_path(covariance: Floats, penalties: Floats, l1_ratio: float, path: Floats) -> None:
    """Row i of `path` minimises half the mean squared error plus the elastic-net term at penalty i."""
    members = len(covariance) - 1
    slopes, signs, proposal = np.zeros(members), np.zeros(members), np.empty(members)
    active, factor = np.empty(members, np.int64), np.empty((members, members))
    for j in range(members):
        active[j] = j
    # The first `count` of `active` are in the model, and `factored` rows of their factor are up to date.
    count, factored = (members if l1_ratio == 0 else 0), 0
    for at in range(len(penalties)):
        l1, l2 = penalties[at] * l1_ratio, penalties[at] * (1.0 - l1_ratio) + LEAST_RIDGE
        if l1_ratio < 1:
            factored = 0
        for _ in range(20 * members):
            for i in range(count):
                proposal[i] = covariance[members, active[i]] - l1 * signs[active[i]]
            _solve(covariance, l2, active, factored, count, factor, proposal)
            factored = count
            # Move towards the proposal, but no further than where a slope would change its sign.
            reach, leaving = 1.0, -1
            for i in range(count):
                if proposal[i] * signs[active[i]] < 0:
                    crossing = slopes[active[i]] / (slopes[active[i]] - proposal[i])
                    if crossing < reach:
                        reach, leaving = crossing, i
            for i in range(count):
                slopes[active[i]] += reach * (proposal[i] - slopes[active[i]])
            if leaving >= 0:
                count, factored = count - 1, leaving
                slopes[active[leaving]] = 0.0
                active[leaving], active[count] = active[count], active[leaving]
                continue
            # Optimal on the active set: admit the member whose gradient most exceeds the penalty.
            steepest, joining = 0.0, -1
            for i in range(count, members):
                gradient = covariance[members, active[i]]
                for j in range(count):
                    gradient -= covariance[active[i], active[j]] * slopes[active[j]]
                if abs(gradient) > max(l1, abs(steepest)) + TOLERANCE:
                    steepest, joining = gradient, i
            if joining < 0:
                break
            signs[active[joining]] = 1.0 if steepest > 0 else -1.0
            active[joining], active[count] = active[count], active[joining]
            count += 1
        for j in range(members):
            path[at, j] = slopes[j]


@kernel
def _solve(
    covariance: Floats, ridge: float, active: Ints, factored: int, count: int, factor: Floats, x: Floats
) -> None:
    """Extend a Cholesky factor, whose diagonal is kept inverted, to `count` rows, and solve in place."""
    for i in range(factored, count):
        for j in range(i + 1):
            value = covariance[active[i], active[j]]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = value * factor[j, j] if j < i else 1.0 / np.sqrt(max(value, 0.0) + ridge)
    for i in range(count):
        value = x[i]
        for k in range(i):
            value -= factor[i, k] * x[k]
        x[i] = value * factor[i, i]
    for i in range(count - 1, -1, -1):
        value = x[i]
        for k in range(i + 1, count):
            value -= factor[k, i] * x[k]
        x[i] = value * factor[i, i]
