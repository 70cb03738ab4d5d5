"""Quantiles from a centre and a spread. The last axis of a result runs over the rising probabilities."""

from statistics import NormalDist

import numpy as np

from forecomb_db.core.arrays import Bools, Floats

SKEW = 0.4
COARSEST_DISPERSION = 8
"""Lumpier sales are counted in packs, which bounds the terms that are summed."""
GAMMA_FROM = 30
"""From this mean, in packs, the negative binomial is as good as a gamma."""


def normal_quantiles(probabilities: Floats) -> Floats:
    return np.array([NormalDist().inv_cdf(probability) for probability in probabilities.tolist()])


def skewed(
    medians: Floats, deviations: Floats, tails: Floats, signed: Bools, probabilities: Floats
) -> Floats:
    """Heavy-tailed, and skewed to the right as far as the spread is large beside a median that cannot be negative."""
    z, tails = normal_quantiles(probabilities), tails[..., None]
    skews = np.where(signed | (deviations == 0), 0, SKEW * deviations / (np.abs(medians) + deviations))[
        ..., None
    ]
    bent = np.where(skews > 0, np.expm1(skews * z) / skews, z)
    # The tails leave the 80% interval as it is.
    return medians[..., None] + deviations[..., None] * bent * (1 + tails * z * z) / (1 + 1.64 * tails)


def negative_binomial(means: Floats, dispersions: Floats, whole: Bools, probabilities: Floats) -> Floats:
    """For flat arrays of means and of variances over means. Amounts that are not `whole` come in packs of any size."""
    packs = dispersions / COARSEST_DISPERSION
    packs = np.where(whole, np.maximum(np.ceil(packs), 1), np.maximum(packs, 1e-9 * means + 1e-300))
    means, dispersions = means / packs, np.maximum(dispersions / packs, 1 + 1e-6)
    quantiles, large = np.zeros((len(means), len(probabilities))), means > GAMMA_FROM
    # Wilson and Hilferty's approximation.
    ninth = (dispersions[large] / means[large] / 9)[:, None]
    quantiles[large] = (
        means[large, None] * (1 - ninth + normal_quantiles(probabilities) * np.sqrt(ninth)) ** 3
    )

    cases = np.flatnonzero(~large & (means > 0))
    shapes, odds = means[cases] / (dispersions[cases] - 1), 1 - 1 / dispersions[cases]
    mass = np.exp(-shapes * np.log(dispersions[cases]))
    below, count = mass.copy(), 0
    while len(cases) and count < 100 * GAMMA_FROM:
        short = below[:, None] < probabilities
        quantiles[cases] += short
        going = short[:, -1]
        cases, shapes, odds = cases[going], shapes[going], odds[going]
        mass = mass[going] * (shapes + count) / (count + 1) * odds
        below, count = below[going] + mass, count + 1
    return quantiles * packs[:, None]
