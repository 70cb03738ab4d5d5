"""Start the smoothers, and run `screen` over a series."""

from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.clean.rhythm import Rhythm
from forecomb_db.engine.clean.screen import FOR_GOOD, YOUNG_CYCLES, screen
from forecomb_db.engine.clean.season import MOST_YEARS, strong_season
from forecomb_db.engine.clean.smoothers import STATE_COLUMNS
from forecomb_db.engine.clean.track import EXPECTED, OFF_SEASON, SEASON, TRACK_ROWS

FEWEST_TO_START, MOST_TO_START = 8, 24
FEWEST_IN_SEASON = 6
QUIET = 0.15
"""Below this share of the year's mean, a zero tells half as much."""


@dataclass(frozen=True, slots=True)
class Screened:
    x: Floats
    """The values or their logs; NaN where there is nothing to compare."""
    track: Floats
    suspect_until: Ints
    doubted_at_once: Bools
    any_suspect: bool
    started: int
    """The smoothers were started from this many periods, so only later ones were met unseen."""
    settled: int
    """From this length on, a part of the series gets the same results as the whole."""
    rhythm: Rhythm
    telling: Floats | None = None
    """By period, if the season is known: how much a zero there counts towards the product's end."""
    holds_for: int = FOR_GOOD
    """The length of the series beyond which its known season is no guide."""


def screened(y: Floats, clock: Ints, logs: bool, all_positive: bool, rhythm: Rhythm) -> Screened:
    x = y if not logs else _logs(y, all_positive)
    return _screened(x, y, clock, logs, all_positive, rhythm, np.empty(0), 1.0)


def season_checkpoint(count: int, rhythm: Rhythm) -> tuple[int, int]:
    """How many of `count` values a yearly season is read from, or 0; and the length at which it is next read."""
    length = round(rhythm.year)
    if not (rhythm.by_years and count >= 1.5 * length):
        return 0, 0
    interval = length if count >= YOUNG_CYCLES * length else max(length // 4, 1)
    first = count - (count - 2 * length) % interval
    return first, first + interval


def beside_season(y: Floats, clock: Ints, all_positive: bool, rhythm: Rhythm, known: int) -> Screened | None:
    """Screened without the yearly season of the first `known` values; None unless that is strong."""
    x, length = _logs(y, all_positive), round(rhythm.year)
    slots = np.rint(np.arange(-known, len(y) - known) * (length / rhythm.year)).astype(np.int64) % length
    fitted, effects = slice(max(known - MOST_YEARS * length, 0), known), np.empty(length)
    if not strong_season(x[fitted].copy(), y[fitted], slots[fitted], effects):
        return None
    season, years = effects[slots], max((known - fitted.start) / length, 2)
    in_season = season > OFF_SEASON
    x = np.where(in_season, x, np.nan)
    if np.count_nonzero(~np.isnan(x[:known])) < FEWEST_IN_SEASON:
        return None
    off = int(np.count_nonzero(effects == OFF_SEASON))
    rhythm = replace(rhythm, cycles=rhythm.cycles[:1], season_known=True, off_season=off)
    # The season was fitted to most of these values, so their errors are smaller than a new one's.
    caution = ((years + 1) / (years - 1)) ** 0.5
    found = _screened(x - season, y, clock, True, all_positive and not off, rhythm, np.exp(season), caution)
    found.track[SEASON] = season
    found.track[EXPECTED] += season * in_season
    quiet = season < np.log(QUIET * np.exp(effects).mean())
    # Nothing is compared in the off season, so a record there must be judged without the season.
    holds_for = FOR_GOOD
    if off and (records := ~in_season & (y > np.exp(np.nanmax(x[:known])))).any():
        holds_for = int(records.argmax())
    return replace(found, x=x, telling=np.where(quiet, 0.5 * in_season, 1.0), holds_for=holds_for)


def _logs(y: Floats, all_positive: bool) -> Floats:
    return np.log(y if all_positive else np.where(y > 0, y, np.nan))


def _screened(
    x: Floats,
    y: Floats,
    clock: Ints,
    logs: bool,
    whole: bool,
    rhythm: Rhythm,
    factors: Floats,
    caution: float,
) -> Screened:
    """`whole` says that `x` has no NaN."""
    cycles, count = rhythm.cycles, len(y)
    wanted = (
        FEWEST_IN_SEASON if len(factors) else max(FEWEST_TO_START, min(rhythm.shortest_cycle, MOST_TO_START))
    )
    known = range(min(wanted, count)) if whole else np.flatnonzero(~np.isnan(x))[:wanted].tolist()
    first = x[: known[-1] + 1].tolist()
    first = [first[at] for at in known]
    states = np.zeros((len(cycles), STATE_COLUMNS))
    states[:, :3] = median(first[:3])
    scale = median([abs(after - before) for before, after in pairwise(first)] or [0.0])
    slots, slot_scales = np.zeros((len(cycles), 3, rhythm.longest_cycle)), np.zeros(rhythm.longest_cycle)
    track, until, at_once = np.empty((TRACK_ROWS, count)), np.zeros(count, np.int64), np.zeros(count, bool)
    limits = rhythm.lasting, rhythm.long_gap, rhythm.reach, rhythm.least_outlier
    any_suspect = screen(
        x,
        y,
        clock,
        factors,
        logs,
        scale,
        caution,
        states,
        slots,
        slot_scales,
        cycles,
        rhythm.repeats,
        *limits,
        track,
        until,
        at_once,
    )
    started = known[-1] + 1 if len(known) == wanted else count
    settled = max(started, YOUNG_CYCLES * rhythm.longest_cycle)
    return Screened(x, track, until, at_once, any_suspect, started, settled, rhythm)
