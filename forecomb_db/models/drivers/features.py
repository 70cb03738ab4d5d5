"""What the boosted model knows of one series at one origin and step.

Values are on a scale where effects add up. Each case has a base, the recent mean of periods like its target, and
the model learns the departure from it, so that all series look alike.
"""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.jit import kernel

ABSENT = -1e30
"""Stands for a feature that a case does not have. It sorts before all others."""
ALIKE = 26
"""How many earlier periods at the same point of the cycle are looked at."""
DISCOUNT = 0.85
OWN, PER_REGRESSOR = 21, 5
LAST_YEAR = 19
"""The feature that holds last year's value, grown as the series has since."""
LIKELY_RECURRENCE, CYCLES_OF_DOUBT = 0.4, 8


@kernel
def mean_of(sums: Floats, first: int, last: int) -> float:
    """Of the known values from `first` to `last`, given running sums and counts; NaN if there is none."""
    first, last = max(first, 0), max(last, -1)
    count = sums[last + 1, 1] - sums[first, 1] if last >= first else 0.0
    return (sums[last + 1, 0] - sums[first, 0]) / count if count > 0 else np.nan


@kernel
def usual_at(z: Floats, latest: int, cycle: int) -> float:
    """The discounted mean of the known values at `latest` and whole cycles before it."""
    total, weights, weight, found = 0.0, 0.0, 1.0, 0
    for t in range(latest, -1, -cycle):
        if not np.isnan(z[t]):
            total, weights, weight, found = (
                total + weight * z[t],
                weights + weight,
                weight * DISCOUNT,
                found + 1,
            )
            if found == ALIKE:
                break
    return total / weights


@kernel
def value_at(z: Floats, t: int, origin: int) -> float:
    return z[t] if 0 <= t <= origin else np.nan


@kernel
def describe(
    z: Floats, sums: Floats, x: Floats, origins: Ints, steps: Ints, cycle: int, year: int, rows: Floats
) -> Floats:
    """Writes case × feature, and returns the bases. `x` is period × regressor, and `z` has NaN in its gaps."""
    bases, width = np.empty(len(origins)), x.shape[1]
    places, weights = np.empty(ALIKE, np.int64), np.empty(ALIKE)
    for case in range(len(origins)):
        row, origin, step = rows[case], origins[case], steps[case]
        target = origin + step
        latest = origin - (-step) % cycle
        found, weight, total, base = 0, 1.0, 0.0, 0.0
        for t in range(latest, -1, -cycle):
            if not np.isnan(z[t]):
                places[found], weights[found] = t, weight
                base, total, weight, found = (
                    base + weight * z[t],
                    total + weight,
                    weight * DISCOUNT,
                    found + 1,
                )
                if found == ALIKE:
                    break
        base = base / total if found else mean_of(sums, origin - ALIKE * cycle, origin)
        bases[case] = base

        spread = near = near_weights = explained = 0.0
        for at in range(found):
            distance = 0.0
            for column in range(width):
                distance += min((x[places[at], column] - x[target, column]) ** 2, 4.0)
            likeness = np.sqrt(weights[at]) / (0.1 + distance) ** 2
            near, near_weights = near + likeness * z[places[at]], near_weights + likeness
            spread += weights[at] * abs(z[places[at]] - base)
        for column in range(width):
            centre = products = squares = 0.0
            for at in range(found):
                centre += weights[at] * x[places[at], column] / total
            for at in range(found):
                departure = x[places[at], column] - centre
                products += np.sqrt(weights[at]) * departure * (z[places[at]] - base)
                squares += np.sqrt(weights[at]) * departure**2
            change, first = x[target, column] - centre, OWN + PER_REGRESSOR * column
            effect = change * products / (squares + 1.0)
            explained += effect
            row[first], row[first + 1] = change, effect
            row[first + 2] = x[target, column] - x[target - 1, column]
            row[first + 3] = x[target, column] - x[places[0] if found else origin, column]
            row[first + 4] = x[target, column] - x[target - year, column] if target >= year else np.nan

        level = mean_of(sums, origin + 1 - 4 * cycle, origin)
        row[0], row[1], row[2], row[3] = step, spread / total, near / near_weights - base, explained
        for at in range(3):
            row[4 + at] = z[places[at]] - base if at < found else np.nan
        row[7] = value_at(z, origin - (-step) % (7 * cycle), origin) - base if cycle > 7 else level - base
        row[8] = mean_of(sums, origin + 1 - max(cycle, 2), origin) - level
        row[9] = mean_of(sums, origin + 1 - 13 * cycle, origin) - level
        row[10] = mean_of(sums, origin + 1 - year, origin) - level
        row[11] = z[origin] - usual_at(z, origin - cycle, cycle)
        row[12] = value_at(z, origin - 1, origin) - usual_at(z, origin - 1 - cycle, cycle)
        row[13] = base - mean_of(sums, origin + 1 - 13 * cycle, origin)
        for years in (1, 2):
            then, first = target - years * year, 12 + 2 * years
            before = usual_at(z, latest - years * year, cycle)
            row[first] = value_at(z, then, origin) - before
            row[first + 1] = mean_of(sums, then - cycle, min(then + cycle, origin)) - mean_of(
                sums, origin - years * year + 1 - 8 * cycle, origin - years * year
            )
        # Last year's value, grown as the series has since. With under a year of history, just as it was.
        last_year = value_at(z, target - year, origin)
        growth = mean_of(sums, max(origin + 1 - 13 * cycle, year), origin) - mean_of(
            sums, origin + 1 - year - 13 * cycle, origin - year
        )
        row[18], row[19] = last_year - base, last_year + growth - base
        row[20] = (
            last_year
            - (value_at(z, target - year - cycle, origin) + value_at(z, target - year + cycle, origin)) / 2
        )
    return bases


@kernel
def yearly_recurrence(z: Floats, sums: Floats, cycle: int, year: int) -> Floats:
    """By origin: how much of a departure from the recent level has come back a year later."""
    departures, shares = np.empty(len(z)), np.empty(len(z))
    products = squares = count = 0.0
    doubt = CYCLES_OF_DOUBT * cycle
    for t in range(len(z)):
        departures[t] = mean_of(sums, t + 1 - cycle, t) - mean_of(sums, t + 1 - 14 * cycle, t - cycle)
        if t >= year and not np.isnan(departures[t] + departures[t - year]):
            products, count = products + departures[t] * departures[t - year], count + 1
            squares += (departures[t] ** 2 + departures[t - year] ** 2) / 2
        shares[t] = (count * products / (squares + 1e-12) + LIKELY_RECURRENCE * doubt) / (count + doubt)
    return shares
