"""The members of the ETS family (Hyndman et al. 2008), and the layout of their parameters."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property

import numpy as np

from forecomb_db.core.arrays import Ints

# Every form has the same parameter vector: four smoothing parameters, then the initial states. β is held
# as a share of α and γ as a share of 1 − α, which turns the usual parameter region into a box.
ALPHA, BETA_SHARE, GAMMA_SHARE, PHI, LEVEL, SLOPE, SEASONS = range(7)
LOWER = (1e-4, 1e-4, 1e-4, 0.8)
UPPER = (0.9999, 1.0, 1.0, 0.98)

# The columns of `table_of`. From FREE on are the positions of the parameters to optimise, the states last.
MULTIPLICATIVE_ERROR, MULTIPLICATIVE_SEASON, UNDAMPED, PERIOD, ESTIMATED, SHORTEST = range(6)
FREE_STATES, FREE_COUNT, FREE = range(6, 9)

LONGEST_OPTIMISED_SEASON = 24
"""A longer season keeps a classical decomposition's initial states: optimising costs their square."""


class Error(IntEnum):
    ADDITIVE = 0
    MULTIPLICATIVE = 1


class Trend(IntEnum):
    NONE = 0
    ADDITIVE = 1
    DAMPED = 2


class Season(IntEnum):
    NONE = 0
    ADDITIVE = 1
    MULTIPLICATIVE = 2


@dataclass(frozen=True, eq=False)
class Form:
    error: Error = Error.ADDITIVE
    trend: Trend = Trend.NONE
    season: Season = Season.NONE
    period: int = 1
    alpha: float | None = None
    """Holds α at this value."""

    def __str__(self) -> str:
        return f"ETS({'AM'[self.error]},{('N', 'A', 'Ad')[self.trend]},{'NAM'[self.season]})"

    @cached_property
    def switches(self) -> tuple[bool, bool]:
        """All that the kernels need to know: whether the error, and whether the season, is multiplicative."""
        return self.error is Error.MULTIPLICATIVE, self.season is Season.MULTIPLICATIVE

    @cached_property
    def free_states(self) -> Ints:
        """Positions of the initial states to optimise. The level absorbs one seasonal state."""
        seasonal = self.period - 1 if self.period <= LONGEST_OPTIMISED_SEASON else 0
        return np.array([LEVEL, *([SLOPE] if self.trend else []), *range(SEASONS, SEASONS + seasonal)])

    @cached_property
    def free(self) -> Ints:
        """Positions of all the parameters to optimise."""
        used = [self.alpha is None, self.trend, self.season, self.trend is Trend.DAMPED]
        return np.concatenate([np.flatnonzero(used), self.free_states])

    @cached_property
    def estimated(self) -> int:
        """How many parameters are taken from the data, the variance aside."""
        return int((self.free < SEASONS).sum()) + self.period - 1

    @cached_property
    def shortest(self) -> int:
        """The fewest observations that it can be fitted to."""
        return max(self.estimated + 1, 2 * self.period)


@cache
def table_of(forms: tuple[Form, ...]) -> Ints:
    """A row for each form, as the kernels take it."""
    table = np.zeros((len(forms), FREE + max(len(form.free) for form in forms)), np.int64)
    for row, form in zip(table, forms, strict=True):
        traits = (*form.switches, form.trend is Trend.ADDITIVE, form.period, form.estimated, form.shortest)
        row[: FREE + len(form.free)] = (*traits, len(form.free_states), len(form.free), *form.free)
    return table


@cache
def family(seasons: tuple[float, ...], trends: tuple[Trend, ...] = tuple(Trend)) -> tuple[Form, ...]:
    """The candidates, simplest first: 6 without a season, and 9 for each season length.

    Multiplicative trends, and additive errors with a multiplicative season, are unstable and left out.
    """
    periods = sorted({round(season) for season in seasons} - {1})
    kinds = [(Season.NONE, 1)]
    kinds += [(season, period) for period in periods for season in (Season.ADDITIVE, Season.MULTIPLICATIVE)]
    return tuple(
        Form(error, trend, season, period)
        for season, period in kinds
        for trend in trends
        for error in Error
        if error is Error.MULTIPLICATIVE or season is not Season.MULTIPLICATIVE
    )


@cache
def only(trend: Trend = Trend.NONE, period: int = 1, alpha: float | None = None) -> tuple[Form]:
    """A family of one, additive throughout."""
    return (Form(Error.ADDITIVE, trend, Season.ADDITIVE if period > 1 else Season.NONE, period, alpha),)
