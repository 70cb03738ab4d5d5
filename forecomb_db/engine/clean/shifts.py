"""Abrupt changes of level: those that last, and shocks that end."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.clean.reasons import KEPT, OUTLIER, SHOCK
from forecomb_db.engine.clean.recurrence import has_moved, is_repeat, may_be_season, values_in
from forecomb_db.engine.clean.track import (
    BACK,
    DEVIATIONS,
    DEVIATIONS_IF_LARGE,
    ERROR,
    GROSS,
    LARGE,
    OFF_SEASON,
    SCALE,
    SD_OVER_MEAN,
    SEASON,
)
from forecomb_db.numerics.jit import kernel

# Rows of the table of values compared: the sum of those before, the period, and the zeros kept so far.
TOTAL, PERIOD, ZEROS = range(3)
DEVIATIONS_IF_LASTING = 2.8


@kernel
def mean(table: Floats, start: int, end: int) -> float:
    return (table[TOTAL, end] - table[TOTAL, start]) / (end - start)


@kernel
def tabulate(
    x: Floats, y: Floats, logs: bool, track: Floats, year: float, reasons: Ints, table: Floats
) -> int:
    """Writes the seasonally adjusted values to the table, and counts them."""
    count = zeros = 0
    for t in range(len(x)):
        zeros += logs and y[t] <= 0 and reasons[t] == KEPT and track[SEASON, t] > OFF_SEASON
        counts = reasons[t] == KEPT and not np.isnan(x[t])
        if reasons[t] == OUTLIER and (abs(track[ERROR, t]) < 1.5 * GROSS or not logs):
            # An outlier with others like it close by may be part of a change.
            for other in range(max(t - 2, 0), min(t + 3, len(x))):
                counts |= other != t and 0.4 < track[ERROR, other] / track[ERROR, t] < 2.5
        if counts and not (logs and abs(track[ERROR, t]) > BACK and has_moved(track, t, len(x), year)):
            table[TOTAL, count + 1] = table[TOTAL, count] + x[t] - track[SEASON, t]
            table[PERIOD, count], table[ZEROS, count] = t, zeros
            count += 1
    return count


@kernel
def change_at(x: Floats, track: Floats, adjusted: bool, middle: int, before: int, after: int) -> float:
    """The mean of the `after` periods from `middle` on, less that of the `before` periods."""
    left = right = lefts = rights = 0.0
    for t in range(max(middle - before, 0), min(middle + after, len(x))):
        if not np.isnan(x[t]):
            value = x[t] - adjusted * track[SEASON, t]
            left, lefts = left + value * (t < middle), lefts + (t < middle)
            right, rights = right + value * (t >= middle), rights + (t >= middle)
    return right / rights - left / lefts


@kernel
def change_recurs(
    x: Floats,
    track: Floats,
    short_cycles: Ints,
    adjusted: bool,
    t: int,
    before: int,
    after: int,
    repeats: Floats,
    logs: bool,
) -> bool:
    """Whether the series changes as much at the same point of other years, months, weeks or days."""
    size = change_at(x, track, adjusted, t, before, after)
    for cycle in short_cycles:
        # The season as it was learnt may be out of date, so the same slots are also compared as they are.
        total = pairs = 0.0
        for later in range(t, t + after):
            earlier = t - cycle + (later - t) % cycle
            if earlier >= 0 and not np.isnan(x[later] - x[earlier]):
                total, pairs = total + x[later] - x[earlier], pairs + 1
        if not total / pairs / size > BACK:
            return True
    for row in range(len(repeats)):
        lag, slack, found = repeats[row, 0], int(repeats[row, 1]), 0
        for turns in range(-2, 3):
            centre, matched = t + int(np.rint(turns * lag)), False
            for middle in range(max(centre - slack, 1), min(centre + slack + 1, len(x))):
                other = change_at(x, track, adjusted, middle, before, after)
                matched |= is_repeat(abs(size), other if size > 0 else -other, repeats[row, 2], logs)
            found += matched and turns != 0 and lag >= max(before, after)
        if found >= repeats[row, 2]:
            return True
    return False


@kernel
def is_abrupt(table: Floats, count: int, since: int, at: int, short: int, size: float) -> bool:
    """Whether the change of `size` happens at value `at`, rather than gradually or a little later."""
    edge, best = max(2, short // 2), 0.0
    if (mean(table, at, min(at + edge, count)) - mean(table, max(at - edge, since), at)) / size < 0.6:
        return False
    if (mean(table, at, at + 1) - mean(table, max(at - short, since), at)) / size < BACK:
        return False
    if (mean(table, at, min(at + edge, count)) - mean(table, at - 1, at)) / size < BACK / 2:
        return False
    # Coming down from a peak that was kept is no change.
    start = max(at - 2 * short, since)
    middle = (start + at + 1) // 2
    if middle < at and (mean(table, start, middle) - mean(table, middle, at)) / size > 0.8:
        return False
    for rival in range(at, min(at + short + 1, count)):
        after = mean(table, rival, min(rival + short, count)) + mean(
            table, rival, min(rival + 2 * short, count)
        )
        score = (after - 2 * mean(table, max(rival - 2 * short, since), rival)) / size
        score *= np.sqrt(min(count - rival, short))
        if rival > at and score > best:
            return False
        best = max(best, score)
    return True


@kernel
def least_believed(usual: float, few_values: bool, has_lasted: bool) -> float:
    """The smallest change of level that is not put down to chance. Of a large one in few values less is asked."""
    if not few_values:
        return DEVIATIONS * usual
    deviations = DEVIATIONS_IF_LASTING if has_lasted else DEVIATIONS_IF_LARGE
    return min(DEVIATIONS * usual, max(deviations * usual, 0.7 * LARGE))


@kernel
def end_of_shock(table: Floats, count: int, at: int, short: int, level: float, sd: float) -> int:
    """The first value after `at` that is back at `level` and stays there, or 0."""
    for end in range(at + 1, min(count, at + 4 * short + 1)):
        depth = abs(mean(table, at, end) - level)
        left = max(
            abs(mean(table, end, end + 1) - level), abs(mean(table, end, min(end + short, count)) - level)
        )
        if left < BACK * depth and (
            count - end >= min(short, 3) or depth * np.sqrt(end - at) > DEVIATIONS_IF_LARGE * sd
        ):
            return end
    return 0


@kernel
def find_shifts(
    x: Floats,
    y: Floats,
    logs: bool,
    track: Floats,
    table: Floats,
    short_cycles: Ints,
    repeats: Floats,
    adjusted: bool,
    year: float,
    lasting: int,
    ending: int,
    reach: int,
    least: float,
    least_shock: float,
    reasons: Ints,
    shifts: Floats,
) -> bool:
    """Marks shocks in `reasons`, writes each lasting change to `shifts`, and says if there was either."""
    count, found = tabulate(x, y, logs, track, year, reasons, table), False
    drift = spread = 0.0
    compared = since = 0
    for at in range(3, count):
        t = int(table[PERIOD, at])
        short = values_in(lasting, at, t)
        wide = 2 * short
        if at - wide >= since + short:
            # Only changes that were complete before this one say how large a change is usual.
            change = mean(table, at - wide, at) - mean(table, max(at - 2 * wide, since), at - wide) - drift
            compared += 1
            if compared > wide and spread:
                change = max(-3 * spread, min(change, 3 * spread))
            drift += change / min(compared + short, 10 * wide)
            spread += (abs(change) - spread) / min(compared, 10 * wide)
        start, stop = max(at - wide, since), min(at + wide, count)
        if at - start < min(short, 3):
            continue
        level, span = mean(table, start, at), table[PERIOD, stop - 1] + 1 - table[PERIOD, start]
        near, far = mean(table, at, min(at + short, count)) - level, mean(table, at, stop) - level
        smallest = least if logs else least * abs(level)
        if max(abs(near), abs(far)) <= smallest:
            continue

        sign, sd, gap = 1.0 if near + far > 0 else -1.0, track[SCALE, t], t - table[PERIOD, at - 1] - 1
        stretch = 1 + 2 * gap / (span - gap) if gap >= ending else 1.0
        trend = drift * stretch * (stop - start) / (2 * wide)
        size = max(sign * near * np.sqrt(min(stop - at, short) / (stop - at)), sign * far) - max(
            sign * trend, 0.0
        )
        noise = sd * np.sqrt(1 / (at - start) + 1 / (stop - at))
        usual = max(noise, SD_OVER_MEAN * spread * min(1.0, compared / wide) * np.sqrt(stretch))
        if (
            size <= max(least_believed(usual, logs and short <= 8, stop - at == wide), smallest)
            or table[ZEROS, stop - 1] - table[ZEROS, start] > 0.3 * wide
            or not is_abrupt(table, count, since, at, short, sign * size)
        ):
            continue
        before = t - int(table[PERIOD, start])
        if change_recurs(x, track, short_cycles, adjusted, t, before, int(span) - before, repeats, logs):
            continue

        end = end_of_shock(table, count, at, short, level, sd)
        if end:
            depth = mean(table, at, end) - level
            if abs(depth) > max(least_shock * smallest / least, DEVIATIONS * sd / np.sqrt(end - at)) and not (
                logs and may_be_season(depth, t, len(x), year)
            ):
                for inside in range(at, end):
                    reasons[int(table[PERIOD, inside])] = SHOCK
            since, found = end, True
        elif (stop - at >= short or gap >= ending) and sign * (
            mean(table, stop - 1, stop) - level
        ) > BACK * size:
            # After a slump, the older past is nearer to the new level as it is than if it were scaled.
            older = max(start - 3 * wide, since)
            lag = (at - older) / (2 * wide)
            recovery = (
                start - older >= short and sign * (mean(table, older, start) + drift * lag - level) > size / 2
            )
            since, found = at, True
            # In steps, because each new estimate makes the models search afresh.
            step = short // 2 if 4 < short <= stop - at else 1
            stop = at + (stop - at) // step * step
            # The models have long caught up with an old change, so it must be beyond doubt.
            age = len(x) - t
            if not recovery and (age <= reach or (age <= 2 * reach and size > 2 * DEVIATIONS * usual)):
                shifts[t] = mean(table, at, stop) - level - drift * stretch * (stop - start) / (2 * wide)
            for inside in range(at, stop):
                # These were doubted beside the old level.
                if abs(mean(table, inside, inside + 1) - level - far) < max(
                    size / 2, DEVIATIONS_IF_LARGE * sd
                ):
                    reasons[int(table[PERIOD, inside])] = KEPT
    return found
