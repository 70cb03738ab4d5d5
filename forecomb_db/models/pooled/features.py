"""What the pooled model knows of one series at one origin and step.

Each case has a base forecast, by simple smoothing of the seasonally adjusted series, and a unit, which is
the size of error to expect from it. The model learns the base's error in units, so that all series look alike.
"""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.units import in_units, unit_of

GAINS = (1.0, 0.6, 0.3, 0.15, 0.05)
SLOPE_SPANS = (1, 2, 4, 8, 16, 48)
LAGS = 6
MEDIAN_SPAN = 12
CYCLE_DISCOUNT = 0.85
MOVES_PER_SEASON = 7
# A row starts with moves: where a simple rule would put the forecast, in units from the base. Traits follow.
MOVES = len(GAINS) + len(SLOPE_SPANS) + LAGS + 2 + 2 * MOVES_PER_SEASON
FEATURES = MOVES + 12
LARGEST_MOVE = 12.0


def periods_read(longest_season: int) -> int:
    return min(max(240, 6 * longest_season), 5000)


@kernel
def cases(
    y: Floats, ends: Ints, steps: Ints, read: int, short: int, long: int
) -> tuple[Floats, Floats, Floats]:
    """`describe` at several origins. Each has its row of `steps`, which a 0 ends early.

    An origin sees the `read` values before its place in `ends`. Bases and units are in those of `y`.
    """
    rows, bases, units = np.empty((steps.size, FEATURES)), np.empty(steps.size), np.empty(steps.size)
    case = 0
    for origin in range(len(ends)):
        end, count = ends[origin], 0
        while count < steps.shape[1] and steps[origin, count]:
            count += 1
        latest = y[end - read if end > read else 0 : end]
        size = unit_of(latest)
        own_rows, own_bases, own_units = describe(in_units(latest, size), steps[origin][:count], short, long)
        for at in range(count):
            for feature in range(FEATURES):
                rows[case, feature] = own_rows[at, feature]
            bases[case], units[case] = size * own_bases[at], size * own_units[at]
            case += 1
    return rows[:case], bases[:case], units[:case]


@kernel
def describe(y: Floats, steps: Ints, short: int, long: int) -> tuple[Floats, Floats, Floats]:
    """Step × feature, and the base and the unit of each step. Steps count from 1; a season of 1 is none."""
    size = len(y)
    lowest, total, zeros = y[0], 0.0, 0
    for value in y:
        lowest, total, zeros = min(lowest, value), total + abs(value), zeros + (value == 0)
    ratios = lowest > 0.02 * total / size
    adjusted = np.empty(size)
    for t in range(size):
        adjusted[t] = y[t]
    short_pattern, short_strength = _remove_season(adjusted, short, ratios)
    long_pattern, long_strength = _remove_season(adjusted, long if long > short else 1, ratios)
    levels, best = _smooth(adjusted)
    level = levels[best]
    usual, recent = _mean_change(adjusted, size), _mean_change(adjusted, max(6, short))
    # A series that its season explains exactly still needs a unit above rounding noise.
    scale = max((usual + recent) / 2, 1e-3 * _mean_change(y, size), 1e-9 * total / size, 1e-300)
    first_echo, second_echo = _autocorrelation(adjusted, 1), _autocorrelation(adjusted, 2)
    seasonal_echo = _autocorrelation(adjusted, max(short, 3))
    middle = _recent_median(adjusted, MEDIAN_SPAN)

    rows, bases, units = np.zeros((len(steps), FEATURES)), np.empty(len(steps)), np.empty(len(steps))
    for case, step in enumerate(steps):
        row, target, unit = rows[case], size - 1 + step, scale * np.sqrt(step)
        one, other = short_pattern[target % len(short_pattern)], long_pattern[target % len(long_pattern)]
        factor, shift = ((1 + one) * (1 + other), 0.0) if ratios else (1.0, one + other)
        bases[case], units[case] = level * factor + shift, unit * factor
        at = 0
        for smoothed in levels:
            row[at] = smoothed - level
            at += 1
        for span in SLOPE_SPANS:
            back = min(span, size - 1)
            row[at] = (adjusted[size - 1] - adjusted[size - 1 - back]) * step / max(back, step)
            at += 1
        for lag in range(1, LAGS + 1):
            row[at] = adjusted[max(size - 1 - lag, 0)] - level
            at += 1
        row[at], row[at + 1] = middle - level, (level - bases[case]) / factor
        at += 2
        for season in (short, long):
            _earlier_cycles(y, adjusted, step, season, bases[case], factor, row, at)
            at += MOVES_PER_SEASON
        for move in range(MOVES):
            row[move] = min(max(row[move] / unit, -LARGEST_MOVE), LARGEST_MOVE)
        traits = (
            float(step),
            float(size),
            float(best),
            bases[case] / units[case],
            (adjusted[size - 1] - adjusted[0]) / (scale * size),
            recent / scale,
            zeros / size,
            short_strength,
            long_strength,
            first_echo,
            second_echo,
            seasonal_echo,
        )
        for place, trait in enumerate(traits):
            row[MOVES + place] = trait
    return rows, bases, units


@kernel
def _earlier_cycles(
    y: Floats, adjusted: Floats, step: int, season: int, base: float, factor: float, row: Floats, at: int
) -> None:
    """Seven moves from what happened at the same point of earlier cycles; zeros where there was none."""
    last, latest = len(y) - 1, -(-step // season) * season
    if season == 1 or latest > last:
        return
    weight, weights, cycles = 1.0, 0.0, 0
    for back in range(latest, min(last + 1, latest + 8 * season), season):
        then = last - back
        change = adjusted[then + step] - adjusted[then]
        before = 0.0
        for lag in range(4):
            before += adjusted[max(then - lag, 0)] / 4
        if cycles < 2:
            row[at + cycles] = change
        if cycles == 0:
            row[at + 2] = (y[then + step] - base) / factor
            row[at + 3] = (y[last] + y[then + step] - y[then] - base) / factor
        row[at + 4] += weight * change
        row[at + 5] += weight * (adjusted[then + step] - before)
        row[at + 6] += weight * (y[then + step] - base) / factor
        weight, weights, cycles = weight * CYCLE_DISCOUNT, weights + weight, cycles + 1
    for move in range(at + 4, at + 7):
        row[move] /= weights


@kernel
def _remove_season(y: Floats, season: int, ratios: bool) -> tuple[Floats, float]:
    """Adjust `y` in place by a classical decomposition that favours late cycles.

    Returns the pattern, as departures from none, and the share of it that is not noise, by which it was shrunk.
    """
    size, half = len(y), season // 2
    pattern = np.zeros(season)
    if season == 1 or size < 2 * season + half + 2:
        return pattern, 0.0
    running = np.zeros(size + 1)
    for t in range(size):
        running[t + 1] = running[t] + y[t]
    weights, squared_weights = np.zeros(season), np.zeros(season)
    weight, decay, squares = 1.0, CYCLE_DISCOUNT ** (1 / season), 0.0
    for t in range(size - 1 - half, half - 1, -1):
        window = running[t + half + 1] - running[t - half]
        if season % 2 == 0:
            window -= (y[t - half] + y[t + half]) / 2
        departure = y[t] * season / window - 1 if ratios else y[t] - window / season
        place = t % season
        pattern[place] += weight * departure
        weights[place] += weight
        squared_weights[place] += weight * weight
        squares += weight * departure * departure
        weight *= decay
    explained = freedom = dilution = centre = signal = 0.0
    for place in range(season):
        pattern[place] /= weights[place]
        explained += weights[place] * pattern[place] ** 2
        freedom += weights[place] - squared_weights[place] / weights[place]
        dilution += squared_weights[place] / weights[place] ** 2
        centre += pattern[place] / season
    for place in range(season):
        signal += (pattern[place] - centre) ** 2
    noise = max(squares - explained, 0.0) / freedom * dilution
    strength = 1 - noise / signal if signal > noise else 0.0
    for place in range(season):
        pattern[place] = strength * (pattern[place] - centre)
        if ratios:
            pattern[place] = max(pattern[place], -0.99)
    for t in range(size):
        y[t] = y[t] / (1 + pattern[t % season]) if ratios else y[t] - pattern[t % season]
    return pattern, strength


@kernel
def _smooth(y: Floats) -> tuple[Floats, int]:
    """The last level under each gain, and the gain with the least squared error."""
    levels, best, least = np.empty(len(GAINS)), 0, np.inf
    for at, gain in enumerate(GAINS):
        level, loss = y[0], 0.0
        for t in range(1, len(y)):
            error = y[t] - level
            level, loss = level + max(gain, 1 / (t + 1)) * error, loss + error * error
        levels[at] = level
        if loss < least * (1 - 1e-9):
            best, least = at, loss
    return levels, best


@kernel
def _mean_change(y: Floats, periods: int) -> float:
    first, total = max(1, len(y) - periods), 0.0
    for t in range(first, len(y)):
        total += abs(y[t] - y[t - 1])
    return total / (len(y) - first)


@kernel
def _autocorrelation(y: Floats, lag: int) -> float:
    """Of the changes, about zero, so that a steady drift counts."""
    products, squares = 0.0, 1e-300
    for t in range(1, len(y)):
        squares += (y[t] - y[t - 1]) ** 2
        if t > lag:
            products += (y[t] - y[t - 1]) * (y[t - lag] - y[t - lag - 1])
    return products / squares


@kernel
def _recent_median(y: Floats, periods: int) -> float:
    """The upper median of the last values, by counting, which compiles far quicker than a sort."""
    first, median = max(0, len(y) - periods), np.inf
    for candidate in range(first, len(y)):
        at_most = 0
        for t in range(first, len(y)):
            at_most += y[t] <= y[candidate]
        if 2 * at_most > len(y) - first:
            median = min(median, y[candidate])
    return median
