"""Propose transformations and numbers of harmonics, with starting values, by linear regression.

With fixed seasons, a fixed slope and given ω and α, TBATS is a regression of the smoothed series on smoothed
Fourier terms. One Cholesky factor then gives the likelihood of every number of harmonics.
"""

from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.tbats.fit import Sample
from forecomb_db.models.tbats.form import (
    ALPHA,
    GAMMAS,
    LEAST_VARIANCE,
    LEVEL,
    OMEGA,
    SLOPE,
    Form,
    angles_of,
    has_sine,
)
from forecomb_db.models.tbats.kernels import smoothing_errors

ALPHAS = (0.05, 0.2, 0.5, 1.0)
OMEGAS = (1.0, 0.5, 0.0)
FEWEST_CYCLES = 1.5
MOST_PROPOSALS = 6
PROPOSAL_MARGIN = 16.0
"""How far a proposal's AICc may lie behind the best."""


class Proposal(NamedTuple):
    form: Form
    start: Floats


def propose(sample: Sample, seasons: tuple[float, ...]) -> list[Proposal]:
    """The most promising forms, best first. They have no trend yet, but their starts include a slope."""
    regression = _Regression(sample, seasons)
    settled: tuple[int, ...] = ()
    for _ in seasons[:-1]:
        settled += (int(regression.scores(settled).min(axis=(0, 2)).argmin()),)
    scores = regression.scores(settled)
    proposals: dict[Form, Proposal] = {}
    for position in np.argsort(scores, axis=None, kind="stable").tolist():
        if len(proposals) == MOST_PROPOSALS or scores.flat[position] > scores.min() + PROPOSAL_MARGIN:
            break
        alpha, count, omega = map(int, np.unravel_index(position, scores.shape))
        form = Form(seasons, (*settled, count) if seasons else (), box_cox=omega > 0)
        if form not in proposals:
            proposals[form] = Proposal(form, regression.start(form.harmonics, alpha, omega))
    return list(proposals.values())


class _Regression:
    """Cross products, for each α, of a constant, time, the Fourier terms and each transform."""

    def __init__(self, sample: Sample, seasons: tuple[float, ...]) -> None:
        self.size = size = len(sample.values)
        self.angles = [
            angles[: size // 4 if size >= FEWEST_CYCLES * season else 0]
            for season, angles in zip(seasons, angles_of(seasons), strict=True)
        ]
        angles = np.concatenate([[], *self.angles])
        self.width = width = 2 + 2 * len(angles)
        self.omegas = np.array(OMEGAS if sample.positive else OMEGAS[:1])
        self.jacobians = np.exp(2 * (1 - self.omegas) * sample.logs.mean())

        time = np.arange(size)
        phases = np.outer(time, angles)
        columns = np.empty((size, width + len(self.omegas)))
        columns[:, 0], columns[:, 1] = 1.0, (time + 1) / size
        columns[:, 2:width:2], columns[:, 3:width:2] = np.cos(phases), np.sin(phases) * has_sine(angles)
        for at, omega in enumerate(self.omegas, width):
            columns[:, at] = (sample.values**omega - 1) / omega if omega else sample.logs
        self.products = np.array([e.T @ e for e in (smoothing_errors(columns, alpha) for alpha in ALPHAS)])
        self.counted = np.count_nonzero(columns, axis=0) > 0
        # The ridge makes a column of zeros harmless.
        self.products[:, range(width), range(width)] += 1e-12

    def scores(self, settled: tuple[int, ...]) -> Floats:
        """AICc by α, number of harmonics and ω, for the season that follows the settled ones."""
        following = [len(angles) for angles in self.angles[len(settled) :]][:1]
        used = self._columns((*settled, *following))
        rows = self.products[:, used]
        projections = np.linalg.solve(np.linalg.cholesky(rows[:, :, used]), rows[:, :, self.width :])
        totals = self.products.diagonal(axis1=1, axis2=2)[:, None, self.width :]
        ends = slice(1 + 2 * sum(settled), None, 2)
        # What lies below the rounding error of this subtraction counts as exact.
        squares = np.maximum(totals - np.cumsum(projections**2, axis=1)[:, ends], 1e-11 * totals)
        counts = np.cumsum(self.counted[used])[ends, None] + (self.omegas < 1) + 2
        counts[1:] += 1  # the season's gamma
        deviances = self.size * np.log(np.maximum(squares * self.jacobians / self.size, LEAST_VARIANCE))
        return deviances + 2 * counts * self.size / np.maximum(self.size - counts - 1, 1e-3)

    def start(self, harmonics: tuple[int, ...], alpha: int, omega: int) -> Floats:
        """The parameter vector of one regression, given by its positions in ALPHAS and OMEGAS."""
        used = self._columns(harmonics)
        rows = self.products[alpha, used]
        seeds = np.linalg.solve(rows[:, used], rows[:, self.width + omega])
        x = np.concatenate([np.zeros(GAMMAS + len(harmonics)), seeds[2:]])
        x[OMEGA], x[ALPHA], x[LEVEL], x[SLOPE] = OMEGAS[omega], ALPHAS[alpha], seeds[0], seeds[1] / self.size
        return x

    def _columns(self, harmonics: tuple[int, ...]) -> list[int]:
        used, first = [0, 1], 2
        for angles, count in zip(self.angles, harmonics, strict=False):
            used += range(first, first + 2 * count)
            first += 2 * len(angles)
        return used
