"""Whether a series has a repeating pattern, and of what kind, by marginal likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.effects.level import Level

# The variances tried: of a step of the level, and of the pattern.
WANDERINGS = (0.003, 0.04, 0.5, 10.0)
STRENGTHS = np.exp(np.arange(-5.0, 13.0, 0.5))
# The pattern's spectrum falls with the frequency to one of these powers.
SMOOTHNESSES = (0.0, 1.5, 3.0)
# A lone peak is looked for beside the steadiest levels only: a quicker one would hide how the years differ.
STEADY_LEVELS = 2
# Two years in three must be within this share of its height.
PEAK_AGREEMENT = 0.4


class Prior(NamedTuple):
    wandering: float
    strength: float
    smoothness: float
    scale: int


@dataclass(frozen=True)
class Evidence:
    """Each level is of a column for each place, and then the series on each scale. There is one by wandering."""

    places: Ints
    length: int
    weights: Floats
    jacobians: Floats | float
    least: Floats
    """By scale: a sum of squares that no pattern can explain."""

    def of_none(self, level: Level) -> Floats:
        """The log-likelihood without a pattern, by scale."""
        return self._likelihoods(level, 0.0, 0.0)

    def best_shape(self, levels: Sequence[Level], needed: float) -> Prior | None:
        """The likeliest prior for a whole pattern, if it reaches the log-likelihood `needed`."""
        rough, middling, smooth = SMOOTHNESSES
        by_level = np.array([self._of_shape(level, middling) for level in levels])
        at = int(by_level.max(axis=(1, 2)).argmax())
        found = np.array(
            [self._of_shape(levels[at], rough), by_level[at], self._of_shape(levels[at], smooth)]
        )
        if found.max() < needed:
            return None
        shape, strength, scale = np.unravel_index(found.argmax(), found.shape)
        return Prior(WANDERINGS[at], STRENGTHS[strength], SMOOTHNESSES[shape], int(scale))

    def best_peak(self, levels: Sequence[Level], needed: float) -> Prior | None:
        """The same for a peak or a dip at one place, which the flat rest of the year would outvote."""
        found = np.array([self._of_peak(level) for level in levels[:STEADY_LEVELS]])
        if found.max() - np.log(self.length) < needed:
            return None
        at, strength, place, scale = map(int, np.unravel_index(found.argmax(), found.shape))
        products, coefficients = levels[at].products, np.zeros(len(levels[at].products))
        height = products[place, self.length + scale] / products[place, place]
        coefficients[[place, self.length + scale]] = -height, 1.0
        misses = levels[at].split(coefficients)[0][(self.places == place) & (self.weights > 0)]
        if np.count_nonzero(np.abs(misses) < PEAK_AGREEMENT * abs(height)) < max(2, len(misses) * 2 / 3):
            return None
        return Prior(WANDERINGS[at], STRENGTHS[strength] / 2, 0.0, int(scale))

    def _of_shape(self, level: Level, smoothness: float) -> Floats:
        """Strength × scale."""
        length, root = self.length, prior_root(self.length, smoothness)
        sizes, axes = np.linalg.eigh(root.T @ level.products[:length, :length] @ root)
        sizes, along = np.maximum(sizes, 0.0), axes.T @ (root.T @ level.products[:length, length:])
        explained = (1 / (1 / STRENGTHS[:, None] + sizes)) @ along**2
        complexity = np.log1p(STRENGTHS[:, None] * sizes).sum(axis=1, keepdims=True)
        return self._likelihoods(level, explained, complexity)

    def _of_peak(self, level: Level) -> Floats:
        """Strength × place × scale."""
        length, strengths = self.length, STRENGTHS[:, None, None]
        sizes = np.maximum(level.products.diagonal()[:length, None], 0.0)
        explained = level.products[:length, length:] ** 2 / (1 / strengths + sizes)
        return self._likelihoods(level, explained, np.log1p(strengths * sizes))

    def _likelihoods(self, level: Level, explained: Floats | float, complexity: Floats | float) -> Floats:
        """With the noise's variance at its best."""
        left = np.maximum(level.products.diagonal()[self.length :] - explained, 0.0) + self.least
        freedom = np.count_nonzero(self.weights) - 2
        return self.jacobians - (freedom * np.log(left) + level.log_determinant + complexity) / 2


@cache
def prior_root(length: int, smoothness: float) -> Floats:
    """A square root of the covariance of a pattern with unit variance, which is the same at every place."""
    frequencies = np.fft.rfftfreq(length, 1 / length)
    amplitudes = np.append(0.0, frequencies[1:] ** (-smoothness / 2))
    first = np.fft.irfft(amplitudes, length)
    places = np.arange(length)
    return first[(places[:, None] - places) % length] / np.linalg.norm(first)
