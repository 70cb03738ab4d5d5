"""A repeating pattern beside a wandering level, shrunk by its evidence.

The model is `value = level + drift × time + pattern[place] + noise`, where the level is a random walk and the
pattern has a Gaussian prior. Variances are in units of the noise's, and are chosen by marginal likelihood.
"""

from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.effects.evidence import SMOOTHNESSES, WANDERINGS, Evidence, Prior, prior_root
from forecomb_db.numerics.effects.level import Level

# The logarithm of the Bayes factor that a pattern needs. Eight quarters can give little, so they need less.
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
    values = values - values.mean(axis=0)
    columns = np.column_stack([np.eye(length)[places], values])
    least = rounding + LEAST_NOISE * (values**2).sum(axis=0)
    evidence = Evidence(places, length, weights, jacobians, least)
    levels = [Level(columns, weights, np.full(len(values) - 1, 1 / each)) for each in WANDERINGS]
    needed = max(evidence.of_none(level).max() for level in levels) + min(LEAST_EVIDENCE, length / 2)
    prior = evidence.best_shape(levels, needed) or evidence.best_peak(levels, needed)
    if prior is None:
        return None
    chosen = columns[:, [*range(length), length + prior.scale]]
    pattern, parameters = _refined(chosen, weights, prior, least[prior.scale])
    return Cycle(pattern - pattern.mean(), prior.scale, parameters / np.count_nonzero(weights))


def _refined(columns: Floats, weights: Floats, start: Prior, least: float) -> tuple[Floats, float]:
    """The pattern and its effective number of parameters, with heavy tails throughout.

    The pattern is a smooth part plus a peak at each place, and each peak has its own variance (MacKay's updates).
    So a sharp peak does not make the quiet weeks follow their noise, and what happened once is left out.
    """
    length, freedom = columns.shape[1] - 1, np.count_nonzero(weights) - 2
    wandering, strength, smoothness, _ = start
    root = prior_root(length, max(smoothness, SMOOTHNESSES[1]))
    kernel, identity = root @ root.T, np.eye(length)
    smooth = strength / 2
    usual = strength / 2 * length ** (-smoothness / 2)
    peaks = np.full(length, usual)
    trust, stiffness = weights, np.full(len(weights) - 1, 1 / wandering)
    for _ in range(ROUNDS):
        level = Level(columns, trust, stiffness)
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
