"""The recursions of the online rules, on case × row × member errors. A row of zeros brings no regret."""

import math

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.numerics.jit import kernel

# Regrets below this are rounding: the errors are of order 1.
NO_REGRET = 1e-12


@kernel
def _regrets(errors: Floats, weights: Floats, regrets: Floats) -> float:
    """Fill in the regrets under the linearised squared loss, and return the mixture's own loss."""
    mixed = 0.0
    for j in range(len(errors)):
        mixed += weights[j] * errors[j]
    for j in range(len(errors)):
        regret = 2.0 * mixed * (mixed - errors[j])
        regrets[j] = regret if abs(regret) > NO_REGRET else 0.0
    return mixed * mixed


@kernel
def _softmax(logs: Floats, weights: Floats) -> None:
    largest, total = -np.inf, 0.0
    for j in range(len(logs)):
        largest = max(largest, logs[j])
    for j in range(len(logs)):
        weights[j] = math.exp(logs[j] - largest)
        total += weights[j]
    for j in range(len(logs)):
        weights[j] /= total


@kernel
def exponential_weights(errors: Floats, known: Bools, rates: Floats, share: float) -> tuple[Floats, Floats]:
    """The final weights under the rate whose mixture had the least loss, and that rate."""
    cases, rows, members = errors.shape
    result, chosen = np.full((cases, members), np.nan), np.full(cases, np.nan)
    weights, logs, regrets = np.empty(members), np.empty(members), np.empty(members)
    for case in range(cases):
        least = np.inf
        for rate in rates:
            loss = 0.0
            logs.fill(0.0)
            weights.fill(1.0 / members)
            for row in range(rows):
                if not known[case, row]:
                    continue
                loss += _regrets(errors[case, row], weights, regrets)
                for j in range(members):
                    logs[j] += rate * regrets[j]
                _softmax(logs, weights)
                if share > 0:
                    for j in range(members):
                        weights[j] = (1.0 - share) * weights[j] + share / members
                        logs[j] = math.log(weights[j])
            if loss < least * (1.0 - 1e-9):
                least, chosen[case] = loss, rate
                for j in range(members):
                    result[case, j] = weights[j]
    return result, chosen


@kernel
def polynomial_weights(errors: Floats) -> Floats:
    cases, rows, members = errors.shape
    result, regrets = np.full((cases, members), 1.0 / members), np.empty(members)
    for case in range(cases):
        weights, totals, squares, largest = result[case], np.zeros(members), np.zeros(members), 0.0
        for row in range(rows):
            _regrets(errors[case, row], weights, regrets)
            for j in range(members):
                totals[j] += regrets[j]
                squares[j] += regrets[j] ** 2
                largest = max(largest, regrets[j] ** 2)
            total = 0.0
            for j in range(members):
                weights[j] = totals[j] / (largest + squares[j]) if totals[j] > 0 else 0.0
                total += weights[j]
            for j in range(members):
                weights[j] = weights[j] / total if total > 0 else 1.0 / members
    return result


@kernel
def bernstein_weights(errors: Floats) -> Floats:
    cases, rows, members = errors.shape
    result, regrets, logs = np.full((cases, members), 1.0 / members), np.empty(members), np.empty(members)
    for case in range(cases):
        weights, totals, squares, largest = result[case], np.zeros(members), np.zeros(members), 0.0
        for row in range(rows):
            _regrets(errors[case, row], weights, regrets)
            for j in range(members):
                squares[j] += regrets[j] ** 2
                largest = max(largest, abs(regrets[j]))
            if largest == 0:
                continue
            for j in range(members):
                rate = min(0.5 / largest, math.sqrt(math.log(members) / squares[j]))
                totals[j] += regrets[j] - rate * regrets[j] ** 2
                logs[j] = math.log(rate) + rate * totals[j]
            _softmax(logs, weights)
    return result
