"""Regression with automatic non-seasonal ARIMA errors.

The likelihood is maximised over the coefficients (generalised least squares) and the ARMA parameters in
turn. The orders are searched on the least-squares residuals, not with a regression in every candidate.
"""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.arima.differencing import NEGLIGIBLE, differences_needed, moments
from forecomb_db.numerics.arima.filter import whiten
from forecomb_db.numerics.arima.fitting import SMALLEST_ROOT, Arma, Differenced, improve, order_limits, select
from forecomb_db.numerics.arima.polynomials import CONSTANT, expanded, in_every_lane
from forecomb_db.numerics.arima.search import penalty
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.least_squares import LANES

COLLINEAR = 1e-8
"""Among regressors of size 1, a direction smaller than this is no direction."""
MOST_ROUNDS = 8
SETTLED_DEVIANCE = 0.01


def regression_with_arima_errors(
    y: Floats, regressors: Floats, future_regressors: Floats
) -> tuple[Floats, Floats]:
    """Coefficients (k,) and forecasts (h,) from `y` (n,), `regressors` (n, k) and their future (h, k).

    Differences are chosen by KPSS on the least-squares residuals; the mean or drift and the ARMA orders
    by AICc. Collinear regressors get the solution of least norm, each measured in its own mean size.
    Raises LinAlgError if a value is not finite, or no observation is left over for the errors.
    """
    everything = np.column_stack([regressors, y]).astype(float, copy=False)
    sizes = np.abs(everything).sum(axis=0) / max(len(y), 1)
    if len(y) < 2 or not (np.isfinite(sizes).all() and np.isfinite(future_regressors).all()):
        raise np.linalg.LinAlgError("the regression needs two or more observations, all finite")
    sizes[sizes == 0] = 1.0
    everything /= sizes
    levels, target = everything[:, :-1], everything[:, -1]

    design = _Design(levels, target)
    d = differences_needed(design.residuals) if design.spare > 2 else 0
    if d:
        design = _Design(np.diff(levels, d, axis=0), np.diff(target, d))
    if design.spare < 1:
        raise np.linalg.LinAlgError(f"{len(y)} observations are too few for {levels.shape[1]} regressors")
    with_constant = d < 2 and design.constant_pays()
    basis = np.vstack([design.basis, design.constant]) if with_constant else design.basis

    arma, weights = _fit_errors(basis, design.target)
    explained = weights @ basis
    constant = weights[-1] / design.constant.sum() if with_constant else 0.0
    coefficients = design.inverse @ (design.basis @ (explained - constant))
    if with_constant:
        arma = Arma(np.append(arma.orders[:CONSTANT], 1), np.append(arma.x, constant))
    errors, _ = arma.forecast(Differenced.of(target - levels @ coefficients, d), len(future_regressors))
    coefficients *= sizes[-1] / sizes[:-1]
    return coefficients, future_regressors @ coefficients + errors * sizes[-1]


class _Design:
    """An orthonormal basis (in rows) of the regressors, and the direction that a constant adds to it."""

    def __init__(self, regressors: Floats, target: Floats) -> None:
        left, singular, right = np.linalg.svd(regressors, full_matrices=False)
        rank = np.count_nonzero(singular > COLLINEAR * len(target) ** 0.5)
        self.target, self.spare = np.ascontiguousarray(target), len(target) - rank
        self.basis = np.ascontiguousarray(left[:, :rank].T)
        self.inverse = right[:rank].T / singular[:rank]
        constant = 1.0 - self.basis.sum(axis=1) @ self.basis
        # Once more, because regressors such as forecasts of a level nearly span the constant.
        constant -= (self.basis @ constant) @ self.basis
        length = (constant @ constant) ** 0.5
        self.constant = constant / length if length > COLLINEAR * len(target) ** 0.5 else 0.0 * constant
        self.along_constant = self.constant @ target
        self.residuals = target - (self.basis @ target) @ self.basis - self.along_constant * self.constant

    def constant_pays(self) -> bool:
        """Whether it lowers the AICc of the regression with independent errors."""
        n, rank = len(self.target), len(self.basis)
        squares = self.residuals @ self.residuals + n * NEGLIGIBLE**2
        gain = n * np.log1p(self.along_constant**2 / squares)
        return bool(penalty(rank + 1, n) < penalty(rank, n) + gain)


def _fit_errors(basis: Floats, target: Floats) -> tuple[Arma, Floats]:
    """The errors' model, which has no constant, and the weights of the basis."""
    weights = basis @ target
    errors = target - weights @ basis
    deviation, arma = moments(errors)[1], None
    if deviation >= NEGLIGIBLE:
        limits = order_limits(len(target), season=1, differences=2)
        arma = select(Differenced.of(errors, 0), limits, SMALLEST_ROOT, len(basis))
    if arma is None or len(arma.x) == 0:
        return Arma(np.zeros(CONSTANT + 1, np.int64), np.empty(0)), weights
    # Working on what least squares left keeps the numbers of size 1.
    errors /= deviation
    previous = np.inf
    for _ in range(MOST_ROUNDS):
        white = _whitened(basis, errors, arma.orders, arma.x)
        products = white[:-1] @ white.T
        change = np.linalg.solve(products[:, :-1], products[:, -1])
        weights += deviation * change
        errors -= change @ basis
        deviance = improve(errors, arma, 1)
        if previous - deviance < SETTLED_DEVIANCE:
            break
        previous = deviance
    return arma, weights


@kernel
def _whitened(basis: Floats, errors: Floats, orders: Ints, x: Floats) -> Floats:
    """The standardised prediction errors of each row of the basis, and last those of `errors`."""
    ar, ma = expanded(in_every_lane(x), orders, 1)
    rows, n = len(basis) + 1, len(errors)
    white, values = np.empty((rows, n)), np.empty((n, LANES))
    for first in range(0, rows, LANES):
        for lane in range(LANES):
            for t in range(n):
                values[t, lane] = basis[first + lane, t] if first + lane < len(basis) else errors[t]
        whiten(values, ar, ma)
        for lane in range(min(LANES, rows - first)):
            for t in range(n):
                white[first + lane, t] = values[t, lane]
    return white
