"""Regressions of the actuals on the members' forecasts (Granger and Ramanathan, and variants)."""

import itertools
import math
from contextlib import suppress
from functools import cache
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from forecomb_db.combiners.base import FEWEST_ERRORS, Fit, Trained, Training
from forecomb_db.combiners.linear import least_squares
from forecomb_db.combiners.weights import shared_among_twins
from forecomb_db.core.arrays import Floats, Ints

MOST_SUBSETS = 500


class Regression(Trained):
    convex: ClassVar[bool] = False

    def coefficients(self, members: int) -> int:
        return members + 1

    def errors_needed(self, members: int, window: int) -> int:
        # A nearly exact fit forecasts wildly: wait for two errors a coefficient if the window has room.
        count = self.coefficients(members)
        return max(count, min(max(2 * count, FEWEST_ERRORS), window))


def _constant(training: Training) -> Floats:
    return training.known[:, :, None].astype(float)


def _time(training: Training) -> Floats:
    """Row × 1: time 1…q, rescaled to be 0 at the forecast (q + 1) and −1 at time 0."""
    rows = training.known.shape[1]
    return (np.arange(-rows, 0) / (rows + 1))[:, None]


def _with_drift(training: Training) -> Floats:
    """Each member and its product with time. The first half of the coefficients hold at the forecast."""
    return np.concatenate([training.forecasts, training.forecasts * _time(training)], axis=2)


class Ols(Regression):
    """Ordinary least squares with an intercept."""

    def fit(self, training: Training) -> Fit:
        free, weights = least_squares(_constant(training), training.forecasts, training.actuals)
        return Fit(weights, free[:, 0])


class NoConstant(Regression):
    """Least squares without an intercept."""

    def coefficients(self, members: int) -> int:
        return members

    def fit(self, training: Training) -> Fit:
        return Fit(least_squares(training.forecasts[:, :, :0], training.forecasts, training.actuals)[1])


class SumToOne(Regression):
    """Least squares without an intercept, with weights that sum to one (Newbold and Granger)."""

    def coefficients(self, members: int) -> int:
        return max(members - 1, 1)

    def fit(self, training: Training) -> Fit:
        errors, members = training.errors, len(training.members)
        contrasts = _contrasts(members)
        # Taking away the first member changes no contrast, but makes them exactly zero if all are alike.
        differences = (errors - errors[:, :, :1]) @ contrasts
        _, moves = least_squares(errors[:, :, :0], differences, -errors.mean(axis=2))
        return Fit(1.0 / members + (contrasts @ moves[:, :, None])[:, :, 0])


@cache
def _contrasts(members: int) -> Floats:
    """An orthonormal basis of the changes to weights that keep their sum."""
    return np.linalg.qr(np.ones((members, 1)), mode="complete").Q[:, 1:].copy()


class TimeVaryingOls(Regression):
    """Least squares whose intercept and weights are linear in time."""

    def coefficients(self, members: int) -> int:
        return 2 * members + 2

    def fit(self, training: Training) -> Fit:
        constant = _constant(training)
        line = np.concatenate([constant, constant * _time(training)], axis=2)
        free, slopes = least_squares(line, _with_drift(training), training.actuals)
        return Fit(slopes[:, : len(training.members)], free[:, 0])


class TimeVaryingNoConstant(Regression):
    """Least squares with weights linear in time, and a trend that has no constant."""

    def coefficients(self, members: int) -> int:
        return 2 * members + 1

    def fit(self, training: Training) -> Fit:
        trend = _constant(training) * (1.0 + _time(training))
        free, slopes = least_squares(trend, _with_drift(training), training.actuals)
        return Fit(slopes[:, : len(training.members)], free[:, 0])


class ArimaErrors(Regression):
    """Regression with automatically chosen ARIMA errors."""

    def coefficients(self, members: int) -> int:
        return members + 2

    def _design(self, training: Training) -> tuple[Floats, Floats]:
        """The regressors in the window and at the forecast, the members first."""
        return training.forecasts, training.latest

    def fit(self, training: Training) -> Fit:
        from forecomb_db.numerics.arima.regression import regression_with_arima_errors

        past, future = self._design(training)
        weights, values = np.full(training.latest.shape, np.nan), np.full(len(past), np.nan)
        # The errors are forecast from the last known row, which may lie before the origin.
        distances = training.steps + 1 + training.known[:, ::-1].argmax(axis=1)
        for case, known in enumerate(training.known):
            ahead = np.tile(future[case], (distances[case], 1))
            with suppress(np.linalg.LinAlgError):
                slopes, path = regression_with_arima_errors(
                    training.actuals[case, known], past[case, known], ahead
                )
                weights[case], values[case] = slopes[: len(training.members)], path[-1]
        return Fit(weights, values - (weights * training.latest).sum(axis=1))


class TimeVaryingArimaErrors(ArimaErrors):
    """Regression with weights linear in time and automatically chosen ARIMA errors."""

    default_window: ClassVar[int] = 36

    def coefficients(self, members: int) -> int:
        return 2 * members + 3

    def _design(self, training: Training) -> tuple[Floats, Floats]:
        past = np.concatenate([_with_drift(training), _constant(training) * _time(training)], axis=2)
        future = np.zeros((len(past), past.shape[2]))
        future[:, : len(training.members)] = training.latest
        return past, future


class CompleteSubsets(Regression):
    """The mean of the least-squares fits on every subset of members of one size."""

    size: PositiveInt = Field(2, description="members in each regression")

    def coefficients(self, members: int) -> int:
        return min(self.size, members) + 1

    def fit(self, training: Training) -> Fit:
        members = len(training.members)
        subsets = _subsets(members, min(self.size, members))
        weights, intercepts = np.empty(training.latest.shape), np.empty(len(training.latest))
        for case, known in enumerate(training.known):
            regressors = training.forecasts[case, known][:, subsets].transpose(1, 0, 2)
            actuals = np.broadcast_to(training.actuals[case, known], regressors.shape[:2])
            free, slopes = least_squares(np.ones((*actuals.shape, 1)), regressors, actuals)
            weights[case] = np.bincount(subsets.ravel(), slopes.ravel(), members) / len(subsets)
            intercepts[case] = free.mean()
        return Fit(shared_among_twins(weights, training.errors), intercepts)


@cache
def _subsets(members: int, size: int) -> Ints:
    if math.comb(members, size) <= MOST_SUBSETS:
        return np.array(list(itertools.combinations(range(members), size)))
    return np.random.default_rng(0).random((MOST_SUBSETS, members)).argsort(axis=1)[:, :size]
