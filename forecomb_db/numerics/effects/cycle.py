"""A repeating pattern beside a wandering level, shrunk by its evidence.

The model is `value = level + drift × time + pattern[place] + noise`, where the level is a random walk and the
pattern has a Gaussian prior. Variances are in units of the noise's, and are chosen by marginal likelihood.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from forecomb_db.core.arrays import Floats, Ints

# The variances tried: of a step of the level, and of the pattern.
WANDERINGS = (0.003, 0.04, 0.5, 10.0)
STRENGTHS = np.exp(np.arange(-5.0, 13.0, 0.5))
# The pattern's spectrum falls with the frequency to one of these powers.
SMOOTHNESSES = (0.0, 1.5, 3.0)
# The logarithm of the Bayes factor that a pattern needs.
LEAST_EVIDENCE = 3.0
ROUNDS = 6
# Degrees of freedom of Student's t: for the noise and the level's steps, and for the pattern's peaks.
NOISE_TAILS, PEAK_TAILS = 6.0, 1.0
# No series is taken to repeat itself more exactly than this share of its variance.
LEAST_NOISE = 1e-6


@dataclass(frozen=True, slots=True)
class Cycle:
    pattern: Floats
    """By place; it averages zero."""
    scale: int
    """The column of the values that it was found in."""
    flexibility: float
    """Its effective number of parameters, for each observation."""


def find_cycle(
    values: Floats,
    weights: Floats,
    places: Ints,
    length: int,
    jacobians: Floats | float = 0.0,
    rounding: Floats | float = 0.0,
) -> Cycle | None:
    """The pattern of `length` places, or None if noise explains the values about as well.

    A weight of zero leaves an observation out. Each column of `values` is the series on another scale. By
    scale, `jacobians` make the log-likelihoods comparable, and `rounding` is a sum of squares that no pattern
    can explain.
    """
    freedom = np.count_nonzero(weights) - 2
    values = values - values.mean(axis=0)
    columns = np.column_stack([np.eye(length)[places], values])
    least = rounding + LEAST_NOISE * (values**2).sum(axis=0)

    def likelihoods(level: _Level, smoothness: float) -> tuple[Floats, Floats]:
        """Without a pattern, by scale; and with one, as strength × scale."""
        root = _prior_root(length, smoothness)
        sizes, axes = np.linalg.eigh(root.T @ level.products[:length, :length] @ root)
        sizes = np.maximum(sizes, 0.0)
        along = axes.T @ (root.T @ level.products[:length, length:])
        total = level.products.diagonal()[length:]
        left = total - (1 / (1 / STRENGTHS[:, None] + sizes)) @ along**2
        complexity = np.log1p(STRENGTHS[:, None] * sizes).sum(axis=1, keepdims=True)
        shared = jacobians - level.log_determinant / 2
        return (
            shared - freedom / 2 * np.log(np.maximum(total, 0.0) + least),
            shared - freedom / 2 * np.log(np.maximum(left, 0.0) + least) - complexity / 2,
        )

    levels = [_Level(columns, weights, np.full(len(values) - 1, 1 / each)) for each in WANDERINGS]
    without, fitted = map(
        np.array, zip(*(likelihoods(level, SMOOTHNESSES[1]) for level in levels), strict=True)
    )
    wandering = int(fitted.max(axis=(1, 2)).argmax())
    rough, smooth = (likelihoods(levels[wandering], each)[1] for each in SMOOTHNESSES[::2])
    shapes = np.array([rough, fitted[wandering], smooth])
    if shapes.max() - without.max() < LEAST_EVIDENCE:
        return None
    shape, strength, scale = np.unravel_index(shapes.argmax(), shapes.shape)
    chosen = columns[:, [*range(length), length + scale]]
    pattern, parameters = _refined(
        chosen, weights, WANDERINGS[wandering], STRENGTHS[strength], SMOOTHNESSES[shape], least[scale]
    )
    return Cycle(pattern - pattern.mean(), int(scale), parameters / (freedom + 2))


class _Level:
    """Takes the random walk and its drift out of some columns, by generalised least squares."""

    def __init__(self, columns: Floats, weights: Floats, stiffness: Floats) -> None:
        """`stiffness` is the inverse variance of each of the level's steps."""
        both = np.column_stack([columns, np.linspace(-1.0, 1.0, len(columns))])
        diagonal = weights.copy()
        diagonal[1:] += stiffness
        diagonal[:-1] += stiffness
        pivots, multipliers, _ = dpttrf(diagonal, -stiffness)
        weighted = weights[:, None] * both
        self._levels = dpttrs(pivots, multipliers, weighted)[0]
        self._departures = both - self._levels
        products = weighted.T @ self._departures
        self._drifts = products[-1, :-1] / products[-1, -1]
        self.products = products[:-1, :-1] - np.outer(self._drifts, products[-1, :-1])
        self.log_determinant = np.log(pivots).sum() - np.log(stiffness).sum() + np.log(products[-1, -1])

    def split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The noise and the level's steps in a combination of the columns."""
        mixed = np.append(coefficients, -self._drifts @ coefficients)
        return self._departures @ mixed, np.diff(self._levels @ mixed)


def _refined(
    columns: Floats, weights: Floats, wandering: float, strength: float, smoothness: float, least: float
) -> tuple[Floats, float]:
    """The pattern and its effective number of parameters, with heavy tails throughout.

    The pattern is a smooth part plus a peak at each place, and each peak has its own variance (MacKay's updates).
    So a sharp peak does not make the quiet weeks follow their noise, and what happened once is left out.
    """
    length, freedom = columns.shape[1] - 1, np.count_nonzero(weights) - 2
    root = _prior_root(length, max(smoothness, SMOOTHNESSES[1]))
    kernel, identity = root @ root.T, np.eye(length)
    smooth = strength / 2
    usual = strength / 2 * length ** (-smoothness / 2)
    peaks = np.full(length, usual)
    trust, stiffness = weights, np.full(len(weights) - 1, 1 / wandering)
    for _ in range(ROUNDS):
        level = _Level(columns, trust, stiffness)
        gram, moments = level.products[:length, :length], level.products[:length, length]
        prior = smooth * kernel + np.diag(peaks)
        solved = np.linalg.solve(identity + gram @ prior, level.products[:length])
        precision, dual = solved[:, :length], solved[:, length]
        pattern = prior @ dual
        variance = (max(level.products[-1, -1] - moments @ pattern, 0.0) + least) / freedom
        noise, steps = level.split(np.append(-pattern, 1.0))
        trust = weights * _student_weights(weights * noise**2 / variance)
        stiffness = _student_weights(steps**2 / (wandering * variance)) / wandering
        smooth *= (dual @ kernel @ dual) / (variance * (precision * kernel).sum())
        determined, squares = peaks * precision.diagonal(), peaks * dual**2 / variance
        usual *= squares.sum() / determined.sum()
        peaks = (peaks * squares + PEAK_TAILS * usual) / (determined + PEAK_TAILS)
    return pattern, float((precision * prior).sum())


def _student_weights(squares: Floats) -> Floats:
    return np.minimum(1.0, (NOISE_TAILS + 1) / (NOISE_TAILS + squares))


@cache
def _prior_root(length: int, smoothness: float) -> Floats:
    """A square root of the covariance of a pattern with unit variance, which is the same at every place."""
    frequencies = np.fft.rfftfreq(length, 1 / length)
    amplitudes = np.append(0.0, frequencies[1:] ** (-smoothness / 2))
    first = np.fft.irfft(amplitudes, length)
    places = np.arange(length)
    return first[(places[:, None] - places) % length] / np.linalg.norm(first)
