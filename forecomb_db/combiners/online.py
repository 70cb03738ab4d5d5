"""Online aggregation rules. Each starts from equal weights and is replayed through the window."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from forecomb_db.combiners.base import Fit, Trained, Training
from forecomb_db.combiners.weights import squared_error
from forecomb_db.core.arrays import Floats

RATES = np.exp2(np.arange(-6.0, 3.0))


class _Online(Trained):
    default_window: ClassVar[int] = 48


def _unit_errors(training: Training) -> Floats:
    """Errors in units of the best member's root mean square, so that a rate means the same on any data."""
    units = np.sqrt(squared_error(training.errors).min(axis=1) / training.counts)
    # The updates amplify differences in the last bits, which a change of the data's units would cause.
    return (training.errors / units[:, None, None]).astype(np.float32).astype(float)


def _exponential(training: Training, share: float) -> Fit:
    from forecomb_db.combiners.online_kernels import exponential_weights

    weights, rates = exponential_weights(_unit_errors(training), training.known, RATES, share)
    return Fit(weights, parameters=rates)


class ExponentialWeights(_Online):
    """The exponentially weighted average, at the learning rate that did best."""

    def fit(self, training: Training) -> Fit:
        return _exponential(training, 0.0)


class FixedShare(_Online):
    """Exponential weights that give a share back to all members each period, to follow a change."""

    share: float = Field(0.05, ge=0, le=1, description="weight spread equally after each update")

    def fit(self, training: Training) -> Fit:
        return _exponential(training, self.share)


class PolynomialPotential(_Online):
    """Weights in proportion to positive regret, with a learning rate for each member (ML-Poly)."""

    def fit(self, training: Training) -> Fit:
        from forecomb_db.combiners.online_kernels import polynomial_weights

        return Fit(polynomial_weights(_unit_errors(training)))


class Bernstein(_Online):
    """Bernstein online aggregation, with a learning rate for each member."""

    def fit(self, training: Training) -> Fit:
        from forecomb_db.combiners.online_kernels import bernstein_weights

        return Fit(bernstein_weights(_unit_errors(training)))
