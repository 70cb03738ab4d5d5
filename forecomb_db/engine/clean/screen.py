"""One pass over a series that compares each value with what its past led one to expect."""

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.clean.recurrence import recurs_at, values_in
from forecomb_db.engine.clean.smoothers import ALPHAS, EFFECT, SLOT, TREND, learn
from forecomb_db.engine.clean.track import (
    BACK,
    DEVIATIONS,
    DEVIATIONS_IF_LARGE,
    ERROR,
    EXPECTED,
    GROSS,
    LARGE,
    LEVEL,
    SCALE,
    SD_OVER_MEAN,
    SEASON,
    SLOPE,
    SMOOTHING,
)
from forecomb_db.numerics.jit import kernel

FOR_GOOD = 2**62
YOUNG_CYCLES = 3
INTERMITTENT = 0.15
"""The share of sales that follow a zero, from which sizes are expected to vary widely."""
DEVIATIONS_IF_SIGNED = 8.0
MATERIAL = 0.25
"""Of the series' usual size. Smaller departures do no harm, however unusual."""


@kernel
def limit_of(sd: float, over_peak: float, size: float, intermittent: bool, least: float, logs: bool) -> float:
    """The largest error that is believed. `over_peak` is how far the value lies above the recent highest."""
    if not logs:
        return max(DEVIATIONS_IF_SIGNED * sd, least * size)
    if intermittent:
        return max(1.4 * GROSS, least) if over_peak > 0.7 * GROSS else np.inf
    limit = max(min(DEVIATIONS * sd, max(DEVIATIONS_IF_LARGE * sd, LARGE)), least)
    return min(limit, 0.85 * GROSS) if over_peak > 0.5 * GROSS else limit


@kernel
def median_error(track: Floats, first: int, last: int) -> float:
    """The error with the least distance from the others. Runs are short, so no sort is needed."""
    best, least = 0.0, np.inf
    for candidate in range(first, last + 1):
        distance = 0.0 if not np.isnan(track[ERROR, candidate]) else np.inf
        for other in range(first, last + 1):
            if not np.isnan(track[ERROR, other]):
                distance += abs(track[ERROR, other] - track[ERROR, candidate])
        if distance <= least:
            best, least = track[ERROR, candidate], distance
    return best


@kernel
def screen(
    x: Floats,
    y: Floats,
    clock: Ints,
    factors: Floats,
    logs: bool,
    scale: float,
    caution: float,
    states: Floats,
    slots: Floats,
    slot_scales: Floats,
    cycles: Ints,
    repeats: Floats,
    lasting: int,
    ending: int,
    reach: int,
    least: float,
    track: Floats,
    suspect_until: Ints,
    doubted_at_once: Bools,
) -> bool:
    """Writes the last three, and says if any value was suspect. `x` is `y` or its log; NaN is passed over.

    A suspect is kept from the smoothers. Once `lasting` of them in a row make a new level they are suspects no
    more, and `suspect_until` has the length of the series at which that happened. Seasons follow `clock`.
    If there are `factors`, they are a known season that `x` no longer has, and `caution` widens the limits.
    """
    shortest, longest, peak = cycles[min(1, len(cycles) - 1)], cycles[-1], states[0, 0]
    size, whole, stops = abs(np.exp(peak) if logs else peak), logs, 0.0
    best = count = length = first = previous = 0
    shift, shifted_at, any_suspect = 0.0, 0, False
    for t in range(len(x)):
        if t and clock[t] != clock[t - 1] + 1:
            for kind in range(len(cycles)):
                states[kind, SLOT] = clock[t] % cycles[kind]
        kind, speed, slot = best // 3, best % 3, int(states[-1, SLOT])
        level, season = states[kind, speed], slots[kind, EFFECT, int(states[kind, SLOT])]
        error = x[t] - level - season
        sd = caution * SD_OVER_MEAN * max(scale * (1 + 3 / (count + 3)), 0.8 * slot_scales[slot])
        track[LEVEL, t], track[SEASON, t], track[ERROR, t], track[SCALE, t] = level, season, error, sd
        track[SMOOTHING, t], track[SLOPE, t], track[EXPECTED, t] = (
            ALPHAS[speed],
            states[kind, TREND],
            level + season,
        )
        cycle = longest if t >= YOUNG_CYCLES * shortest else shortest
        if t < YOUNG_CYCLES * cycle and (t + 1) % cycle == 0:
            # The first cycles were met with no season, and get the one that is known by now.
            for earlier in range(t + 1):
                track[SEASON, earlier] = slots[kind, EFFECT, clock[earlier] % cycles[kind]]
        accepted, lag, jump = not np.isnan(error), 0.0, 0.0
        if not accepted:
            best = learn(states, slots, cycles, t, x[t], accepted, lag, jump)
            continue

        rate = 1 / min(count + 4, max(24, longest))
        factor, was_open = (factors[t], factors[t - 1] > 0) if len(factors) else (1.0, True)
        stops += rate * ((logs and t > 0 and y[t - 1] <= 0 and was_open) - stops)
        whole = whole and y[t] == np.floor(y[t])
        goes_on = length > 0 and error * track[ERROR, previous] > 0
        if abs(error) > DEVIATIONS_IF_LARGE / 2 * sd or abs(error) > GROSS:
            sign, surprise = 1.0 if error > 0 else -1.0, abs(error)
            for rival in range(3 * len(cycles)):
                # A value is believed if any speed expected it, or any season that has no record yet.
                other = rival // 3
                if other == kind or t < 2 * cycles[min(other + 1, len(cycles) - 1)]:
                    effect = slots[other, EFFECT, int(states[other, SLOT])]
                    surprise = min(surprise, sign * (x[t] - states[other, rival % 3] - effect))
            expected = factor * np.exp(level + season) if logs else level + season
            if whole:
                # Counts vary by their root, unless the series has shown itself to be far steadier.
                sd = max(sd, min(3 * sd, 1 / np.sqrt(max(expected, 1.0))))
            limit = limit_of(sd, x[t] - peak, size, stops > INTERMITTENT, least, logs)
            if goes_on and surprise > 0.4 * abs(track[ERROR, previous]):
                accepted = surprise <= limit / 2
            else:
                accepted = surprise <= limit or abs(y[t] - expected) <= MATERIAL * size * factor

        if accepted:
            if goes_on and length > 1 and abs(error) > 0.5 * abs(track[ERROR, previous]):
                # The smoothers will follow this value to a new level.
                suspect_until[t] = t + 1
            length = 0
        else:
            if not goes_on or t - first > 4 * lasting:
                first, length = t, 0
            length, suspect_until[t], any_suspect = length + 1, FOR_GOOD, True
            if t - shifted_at <= 4 * lasting and abs(error + shift) < BACK * abs(shift):
                jump, shift, first = -shift, 0.0, t
            elif t - previous > ending and error < GROSS:
                jump, first = error, t
            else:
                lag = recurs_at(track, t, first, t + 1, repeats, reach, logs)
                if lag:
                    suspect_until[t], length = 0, max(length - 1, 1)
                elif length >= values_in(lasting, count + 1, t + 1):
                    jump = median_error(track, first, t)
                    shift, shifted_at = jump, t
            if jump:
                for earlier in range(first, t + 1):
                    if suspect_until[earlier] and abs(track[ERROR, earlier] - jump) < GROSS:
                        suspect_until[earlier] = t + 1
                accepted, length, peak = suspect_until[t] != FOR_GOOD, 0, peak + jump
                size = size * np.exp(jump) if logs else size
            doubted_at_once[t] = suspect_until[t] == FOR_GOOD

        count, previous = count + 1, t
        scale += rate * (min(abs(error), 3 * scale + (0.01 if logs else 0.01 * size)) - scale)
        if t >= longest > 1:
            slot_scales[slot] += 0.25 * (min(abs(error), 3 * sd) - slot_scales[slot])
        if not doubted_at_once[t]:
            size += rate * (abs(y[t]) / factor - size)
            peak = max(x[t], peak + rate * (level - peak))
        best = learn(states, slots, cycles, t, x[t], accepted, lag, jump)
    return any_suspect
