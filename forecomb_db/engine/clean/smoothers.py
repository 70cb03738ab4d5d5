"""Exponential smoothers that run side by side: three speeds, with no season and with each season."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.jit import kernel

ALPHAS = (0.15, 0.5, 1.0)
"""The last smoother also has a slope."""
SECOND_SEASON_FAVOUR = 0.8
"""A weekend that is missed costs little one hour ahead, but would pass for a change of level."""
# A row of `states` is one cycle's three levels, their three losses, and then:
LOSSES, TREND, CYCLE_SUM, SLOT = 3, 6, 7, 8
STATE_COLUMNS = 9
# `slots` is cycle × (these) × slot of the cycle.
EFFECT, TIMES_SEEN, LATEST = range(3)


@kernel
def learn(
    states: Floats,
    slots: Floats,
    cycles: Ints,
    t: int,
    x: float,
    accepted: bool,
    recurs_at: float,
    jump: float,
) -> int:
    """Take in period `t`. Returns the smoother with the least loss, as 3 × cycle + speed.

    A value that is not accepted moves no level, but one that recurs at a cycle's length teaches that cycle.
    `jump` is a change of level that has just been confirmed.
    """
    best, least, forgetting = 0, np.inf, 1 / max(24, 3 * cycles[-1])
    for kind in range(len(cycles)):
        cycle, slot = cycles[kind], int(states[kind, SLOT])
        effect, miss = slots[kind, EFFECT, slot], 0.0
        expected = states[kind, 1] + jump + effect
        favour = SECOND_SEASON_FAVOUR if kind == 2 and t + 2 >= 2 * cycle else 1.0
        for speed in range(3):
            level = states[kind, speed] + jump
            miss = x - level - effect
            if accepted or recurs_at:
                states[kind, LOSSES + speed] += abs(miss) - forgetting * states[kind, LOSSES + speed]
            states[kind, speed] = level + ALPHAS[speed] * miss if accepted else level
            if favour * states[kind, LOSSES + speed] < least and t >= cycle - (cycle == 1):
                best, least = 3 * kind + speed, favour * states[kind, LOSSES + speed]
        states[kind, TREND] = (
            0.98 * states[kind, TREND] + 0.1 * miss if accepted else 0.8 * states[kind, TREND]
        )
        states[kind, 2] += states[kind, TREND]
        if cycle == 1:
            continue

        if jump:
            for earlier in range(min(t, cycle)):
                slots[kind, LATEST, earlier] += jump
                states[kind, CYCLE_SUM] += jump
        taught = abs(recurs_at - cycle) < 1
        if taught:
            slots[kind, EFFECT, slot] += x - expected
        elif accepted and t >= cycle:
            rate = max(1 / (slots[kind, TIMES_SEEN, slot] + 1), 0.2)
            slots[kind, EFFECT, slot] += rate * (x - states[kind, CYCLE_SUM] / cycle - effect)
        value = x if accepted or taught else expected
        slots[kind, TIMES_SEEN, slot] += accepted or taught
        states[kind, CYCLE_SUM] += value - slots[kind, LATEST, slot]
        slots[kind, LATEST, slot] = value
        states[kind, SLOT] = slot + 1 if slot + 1 < cycle else 0
        if t + 1 == cycle:
            mean = states[kind, CYCLE_SUM] / cycle
            for slot in range(cycle):
                slots[kind, EFFECT, slot] = (slots[kind, LATEST, slot] - mean) * slots[kind, TIMES_SEEN, slot]
            # The new season starts a little behind the shorter one, and must earn its place.
            for speed in range(3):
                states[kind, speed], states[kind, LOSSES + speed] = (
                    mean,
                    1.02 * states[kind - 1, LOSSES + speed],
                )
            states[kind, TREND] = 0.0
    return best
