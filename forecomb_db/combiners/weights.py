"""Small operations on losses and weights, whose last axis is the member or the candidate."""

from functools import cache

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints

# Losses this close are a tie, so that the rounding in a change of units cannot pick the winner.
TIE = 1e-9
# A difference this small beside the values themselves is rounding, and counts as none.
ROUNDING = 1e-13


def normalised(shares: Floats | Bools) -> Floats:
    return shares / shares.sum(axis=-1, keepdims=True)


def at_most(losses: Floats, limit: Floats) -> Bools:
    return losses <= limit * (1.0 + TIE)


def least(losses: Floats) -> Bools:
    """The least loss and those tied with it."""
    return at_most(losses, losses.min(axis=-1, keepdims=True))


def first_least(losses: Floats) -> Ints:
    return least(losses).argmax(axis=-1)


def best_few(losses: Floats, count: int) -> Bools:
    """The `count` least losses and those tied with the last of them."""
    return at_most(losses, np.sort(losses, axis=-1)[..., :count][..., -1:])


def squared_error(errors: Floats) -> Floats:
    """Sum case × row × member errors over the rows."""
    return (errors * errors).sum(axis=1)


def smape(actuals: Floats, forecasts: Floats) -> Floats:
    """M4's, from 0 to 200, for each pair; 0 against 0 is 0."""
    size = np.maximum(np.abs(actuals) + np.abs(forecasts), np.finfo(float).tiny)
    return 200.0 * (np.abs(actuals - forecasts) / size)


def shared_among_equals(weights: Floats, keys: Floats) -> Floats:
    """Give members whose keys are equal the mean of their weights."""
    same = keys[:, :, None] == keys[:, None, :]
    return (same * weights[:, None, :]).sum(axis=2) / same.sum(axis=2)


def shared_among_twins(weights: Floats, errors: Floats) -> Floats:
    """Give members with the same error in every row the mean of their weights. The fit is unchanged."""
    return shared_among_equals(weights, (errors * fingerprint(errors.shape[1])).sum(axis=1))


@cache
def fingerprint(rows: int) -> Floats:
    """Row × 1: fixed numbers with no simple relation between them."""
    return np.random.default_rng(0).uniform(1.0, 2.0, (rows, 1))
