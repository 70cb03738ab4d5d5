"""Estimate ETS forms by maximum likelihood, rank them by AICc, and carry the best to the next origin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.models.base import Forecast, Unsuitable, in_units, unit_of
from forecomb_db.models.ets import contenders, kernels
from forecomb_db.models.ets.contenders import (
    AICC,
    EVERYTHING,
    FINAL,
    MEAN_SQUARE,
    NOISE,
    NOTHING,
    NUMBER,
    PLACE,
    STATES,
)
from forecomb_db.models.ets.forms import ALPHA, LEVEL, PHI, SEASONS, Form, Season, Trend, table_of
from forecomb_db.models.seasonal import seasonal_indices

STALE_RATIO = 2.0
"""A mean square that changes by this factor between origins means that the history is another one."""

# Rows are α, β/α, γ/(1 − α) and φ; each column is tried as a starting point.
_STARTS = np.array(
    [
        [0.1, 0.2, 0.2, 0.4, 0.5, 0.7, 0.9, 0.9],
        [0.05, 0.02, 0.2, 0.02, 0.2, 0.05, 0.02, 0.3],
        [0.05, 0.05, 0.3, 0.05, 0.3, 0.05, 0.05, 0.5],
        [0.97, 0.97, 0.95, 0.97, 0.9, 0.95, 0.95, 0.85],
    ]
)


@dataclass(slots=True)
class Fit:
    """One form fitted to a series in units."""

    form: Form
    parameters: Floats
    mean_square: float
    aicc: float
    final: Floats
    """The parameters with the states at the origin, the next period's season first."""
    noise: float
    """σ², which is relative for multiplicative errors."""


@dataclass(slots=True)
class Selection:
    """The forms still in contention for one series, best first."""

    forms: Sequence[Form]
    table: Ints
    stored: Floats
    rows: Floats

    @property
    def unit(self) -> float:
        return self.stored.item(0)

    @property
    def fits(self) -> list[Fit]:
        return [self._fit(row) for row in self.rows]

    @property
    def winner(self) -> Fit:
        return self._fit(self.rows[0])

    def state(self) -> Floats:
        return self.stored

    def moments(self, fit: Fit, horizon: int) -> tuple[Floats, Floats]:
        return kernels.project(fit.form.switches, fit.final, fit.noise, self.unit, horizon)

    def without_season(self, fit: Fit, horizon: int) -> Floats:
        """The forecasts of level and trend alone."""
        final = fit.final.copy()
        # The seasonal states are not centred: their mean belongs to the level.
        final[SEASONS:] = final[SEASONS:].mean()
        return kernels.project(fit.form.switches, final, fit.noise, self.unit, horizon)[0]

    def best(self, horizon: int) -> Forecast:
        return Forecast(*contenders.mixture(self.table, self.rows[:1], self.unit, horizon), self.stored)

    def averaged(self, horizon: int) -> Forecast:
        """The mean and variance of the contenders' mixture under Akaike weights."""
        return Forecast(*contenders.mixture(self.table, self.rows, self.unit, horizon), self.stored)

    def _fit(self, row: Floats) -> Fit:
        scores = row[:FINAL].tolist()
        form, first = self.forms[int(scores[NUMBER])], int(scores[PLACE]) + 1
        count = SEASONS + form.period
        parameters, final = self.stored[first : first + count], row[FINAL : FINAL + count]
        return Fit(form, parameters, scores[MEAN_SQUARE], scores[AICC], final, scores[NOISE])


def select(
    y: Floats, forms: Sequence[Form], state: Floats | None = None, refit: bool = True, *, moved: bool = False
) -> Selection:
    """Resume from `state`, an earlier `Selection.state()` over the same forms, or else search them all.

    `moved` says that the series starts elsewhere now, so that its initial states are estimated even
    without `refit`.
    """
    table = table_of(tuple(forms))
    if state is not None and len(state) > 2:
        estimated = EVERYTHING if refit else STATES if moved else NOTHING
        stored, rows = contenders.fit(y, table, state, estimated)
        if len(rows) and 1 / STALE_RATIO < stored.item(1) / state.item(1) < STALE_RATIO:
            return Selection(forms, table, stored, rows)
    unit = unit_of(y)
    with np.errstate(all="ignore"):
        start = np.concatenate([(unit, 0.0), *_starts(in_units(y, unit), forms)])
    stored, rows = contenders.fit(y, table, start, EVERYTHING)
    if not len(rows):
        raise Unsuitable("no form of exponential smoothing has a finite likelihood")
    return Selection(forms, table, stored, rows)


def _starts(y: Floats, forms: Sequence[Form]) -> Iterator[Floats]:
    """For each form that suits `y`, its number and its best starting parameters."""
    if len(y) < forms[0].shortest:
        raise Unsuitable(f"needs {forms[0].shortest} observations, has {len(y)}")
    positive = y.min() > 0
    # The AICc exists only with three observations to spare. Failing that, the simplest form stands alone.
    usable = [
        form
        for form in forms
        if len(y) >= max(form.shortest, form.estimated + 3) and (positive or not form.error)
    ] or [forms[0]]
    residuals = np.empty((len(y), _STARTS.shape[1]))
    for previous, form in zip([None, *usable], usable, strict=False):
        if previous is None or (previous.season, previous.period) != (form.season, form.period):
            flat, sloping = _initial_states(y, form)
        starts = np.empty((SEASONS + form.period, _STARTS.shape[1]))
        starts[:LEVEL] = _smoothing_starts(form)
        starts[LEVEL:] = (sloping if form.trend else flat)[:, None]
        kernels.residuals(y, form.switches, starts.copy(), residuals)
        start = np.fmin(np.einsum("ij,ij->j", residuals, residuals), np.inf).argmin()
        yield np.concatenate([(forms.index(form),), starts[:, start]])


@cache
def _smoothing_starts(form: Form) -> Floats:
    starts = _STARTS * np.array([[1], [bool(form.trend)], [bool(form.season)], [1]])
    if form.trend is not Trend.DAMPED:
        starts[PHI] = 1.0
    if form.alpha is not None:
        starts[ALPHA] = form.alpha
    return starts


def _initial_states(y: Floats, form: Form) -> tuple[Floats, Floats]:
    """Guesses without and with a trend: a decomposition, then a mean or a line through the first values."""
    multiplicative = form.season is Season.MULTIPLICATIVE
    indices = seasonal_indices(y, form.period, multiplicative) if form.season else np.zeros(1)
    head = y[: max(10, min(2 * form.period, 24))]
    pattern = indices[np.arange(len(head)) % form.period]
    head = head / pattern if multiplicative else head - pattern
    middle, slope = head.mean(), slope_of(head)
    flat = np.concatenate([[middle, 0.0], indices])
    sloping = flat.copy()
    intercept = middle - slope * (len(head) + 1) / 2
    # A line that starts on the other side of zero would trap the multiplicative forms there.
    if intercept * middle > 0:
        sloping[:2] = intercept, slope
    return flat, sloping


def slope_of(y: Floats) -> float:
    """The slope of the least-squares line through two or more values."""
    time = np.arange(len(y)) - (len(y) - 1) / 2
    return float(time @ y / (time @ time))
