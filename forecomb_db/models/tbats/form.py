"""The structure of a TBATS candidate, and the layout and bounds of its parameter vector."""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats

# Every parameter vector starts with these. One gamma for each season follows, then the partial
# autocorrelations of the AR and MA parts, then two seed states for each harmonic.
OMEGA, ALPHA, BETA, PHI, LEVEL, SLOPE, GAMMAS = range(7)
# The columns of a table of harmonics.
COSINE, SINE, SEASON, SHARE = range(4)

MOST_HARMONICS = 26
LARGEST_PARTIAL = 0.99
LEAST_VARIANCE = 1e-20
"""Below this a fit counts as exact, so that the simplest exact fit wins."""


class Trend(IntEnum):
    NONE = 0
    DAMPED = 1
    LINEAR = 2


class Form(NamedTuple):
    seasons: tuple[float, ...]
    harmonics: tuple[int, ...]
    """How many each season has; 0 leaves it out."""
    box_cox: bool = False
    trend: Trend = Trend.NONE
    ar: int = 0
    ma: int = 0

    @property
    def first_ar(self) -> int:
        return GAMMAS + len(self.seasons)


class Layout(NamedTuple):
    """A form as the kernels take it. A parameter that the form lacks has equal bounds."""

    harmonics: Floats
    orders: tuple[int, int, int]
    """The numbers of seasons, AR terms and MA terms."""
    lower: Floats
    upper: Floats
    estimated: int


@lru_cache(maxsize=64)
def angles_of(seasons: tuple[float, ...]) -> tuple[Floats, ...]:
    """Each season's harmonics in radians a period, without those that a shorter season already has."""
    found: list[Floats] = []
    for season in seasons:
        angles = 2 * np.pi * np.arange(1, int(season / 2) + 1) / season
        for taken in found:
            angles = angles[~np.isclose(angles[:, None], taken).any(axis=1)]
        found.append(angles[:MOST_HARMONICS])
    return tuple(found)


def has_sine(angles: Floats) -> Floats:
    """0 for a harmonic of two periods, whose sine vanishes at every observation; else 1."""
    return (angles < np.pi - 1e-9).astype(float)


@lru_cache(maxsize=64)
def waves_of(seasons: tuple[float, ...]) -> Floats:
    """Season × harmonic × its COSINE and SINE."""
    waves = np.zeros((len(seasons), MOST_HARMONICS, 2))
    for own, angles in zip(waves, angles_of(seasons), strict=True):
        own[: len(angles)] = np.column_stack([np.cos(angles), np.sin(angles) * has_sine(angles)])
    return waves


@lru_cache(maxsize=1024)
def layout_of(form: Form) -> Layout:
    fixed, free = (0.0, 0.0), (-np.inf, np.inf)
    bounds = [
        (0.0, 1.0) if form.box_cox else (1.0, 1.0),
        (0.0, 1.5),
        (0.0, 0.5) if form.trend else fixed,
        (0.8, 0.98) if form.trend == Trend.DAMPED else (1.0, 1.0),
        free,
        free if form.trend else fixed,
        *((0.0, 1.0) if count else fixed for count in form.harmonics),
        *[(-LARGEST_PARTIAL, LARGEST_PARTIAL)] * (form.ar + form.ma),
    ]
    rows = []
    for season, (angles, count) in enumerate(zip(angles_of(form.seasons), form.harmonics, strict=True)):
        for angle, paired in zip(angles[:count], has_sine(angles), strict=False):
            # With these shares, all the harmonics of a whole season learn as Holt-Winters' indices do.
            rows.append((np.cos(angle), np.sin(angle) * paired, season, (1 + paired) / (2 * count)))
            bounds += [free, free if paired else fixed]
    lower, upper = np.array(bounds).T.copy()
    orders = (len(form.seasons), form.ar, form.ma)
    return Layout(np.array(rows).reshape(-1, 4), orders, lower, upper, int((lower < upper).sum()))
