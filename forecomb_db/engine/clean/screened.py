"""Start the smoothers, and run `screen` over a series."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.clean.rhythm import Rhythm
from forecomb_db.engine.clean.screen import YOUNG_CYCLES, screen
from forecomb_db.engine.clean.smoothers import STATE_COLUMNS
from forecomb_db.engine.clean.track import TRACK_ROWS

FEWEST_TO_START, MOST_TO_START = 8, 24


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


def screened(y: Floats, clock: Ints, logs: bool, all_positive: bool, rhythm: Rhythm) -> Screened:
    x = y if not logs else np.log(y if all_positive else np.where(y > 0, y, np.nan))
    cycles, count = rhythm.cycles, len(y)
    wanted = max(FEWEST_TO_START, min(rhythm.shortest_cycle, MOST_TO_START))
    known = range(min(wanted, count)) if all_positive else np.flatnonzero(~np.isnan(x))[:wanted].tolist()
    first = x[: known[-1] + 1].tolist()
    first = [first[at] for at in known]
    states = np.zeros((len(cycles), STATE_COLUMNS))
    states[:, :3] = median(first[:3])
    scale = median([abs(after - before) for before, after in pairwise(first)] or [0.0])
    slots, slot_scales = np.zeros((len(cycles), 3, rhythm.longest_cycle)), np.zeros(rhythm.longest_cycle)
    track, until, at_once = np.empty((TRACK_ROWS, count)), np.zeros(count, np.int64), np.zeros(count, bool)
    limits = rhythm.lasting, rhythm.ending, rhythm.reach, rhythm.least_outlier
    any_suspect = screen(
        x,
        y,
        clock,
        logs,
        scale,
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
    return Screened(x, track, until, at_once, any_suspect, started, settled)
