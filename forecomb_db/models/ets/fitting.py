"""Estimate ETS forms by maximum likelihood, rank them by AICc, and carry the best to the next origin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.models.base import Forecast, Unsuitable, in_units, unit_of
from forecomb_db.models.ets import kernels
from forecomb_db.models.ets.forms import ALPHA, LEVEL, PHI, SEASONS, Form, Season, Trend
from forecomb_db.models.seasonal import seasonal_indices

PRECISION = 0.02
"""Among several forms, a fit stops once a step promises less than this much AICc."""
PRECISION_ALONE = 1e-6
CONTENDER_GAP = 8.0
"""Forms further than this behind the best AICc (a weight under 2%) wait for the next search."""
STALE_RATIO = 2.0
"""A mean square that changes by this factor between origins means that the history is another one."""
NOISIEST_UNDAMPED = 0.2
"""Where one-step noise exceeds this share of the level, an undamped trend mostly extrapolates chance."""
EXACT_FIT = 1e-20
"""Mean squares below this are rounding noise, and count as equal."""

# Rows are α, β/α, γ/(1 − α) and φ; each column is tried as a starting point.
_STARTS = np.array(
    [
        [0.1, 0.2, 0.2, 0.4, 0.5, 0.7, 0.9, 0.9],
        [0.05, 0.02, 0.2, 0.02, 0.2, 0.05, 0.02, 0.3],
        [0.05, 0.05, 0.3, 0.05, 0.3, 0.05, 0.05, 0.5],
        [0.97, 0.97, 0.95, 0.97, 0.9, 0.95, 0.95, 0.85],
    ]
)
_NOTHING: Ints = np.empty(0, np.int64)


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
    fits: list[Fit]
    unit: float

    def state(self) -> Floats:
        """The unit and the best mean square, then each contender's number and parameters."""
        values = [self.unit, self.fits[0].mean_square]
        for fit in self.fits:
            values.append(self.forms.index(fit.form))
            values += fit.parameters.tolist()
        return np.array(values)

    def moments(self, fit: Fit, horizon: int) -> tuple[Floats, Floats]:
        return kernels.project(fit.form.switches, fit.final, fit.noise, self.unit, horizon)

    def without_season(self, fit: Fit, horizon: int) -> Floats:
        """The forecasts of level and trend alone."""
        final = fit.final.copy()
        # The seasonal states are not centred: their mean belongs to the level.
        final[SEASONS:] = final[SEASONS:].mean()
        return kernels.project(fit.form.switches, final, fit.noise, self.unit, horizon)[0]

    def best(self, horizon: int) -> Forecast:
        return Forecast(*self.moments(self.fits[0], horizon), self.state())

    def averaged(self, horizon: int) -> Forecast:
        """The mean and variance of the contenders' mixture under Akaike weights."""
        weights = np.exp([(self.fits[0].aicc - fit.aicc) / 2 for fit in self.fits])
        weights /= weights.sum()
        means, variances = np.array([self.moments(fit, horizon) for fit in self.fits]).swapaxes(0, 1)
        mean = weights @ means
        return Forecast(mean, weights @ (variances + (means - mean) ** 2), self.state())


def select(
    y: Floats, forms: Sequence[Form], state: Floats | None = None, refit: bool = True, *, moved: bool = False
) -> Selection:
    """Resume from `state`, an earlier `Selection.state()` over the same forms, or else search them all.

    `moved` says that the series starts elsewhere now, so that its initial states are estimated even
    without `refit`.
    """
    if state is not None and (resumed := _resume(y, forms, state, refit, moved)):
        return resumed
    unit = unit_of(y)
    scaled = in_units(y, unit)
    fits = _contenders(scaled, _search(scaled, forms))
    if not fits:
        raise Unsuitable("no form of exponential smoothing has a finite likelihood")
    return Selection(forms, fits, unit)


def _resume(y: Floats, forms: Sequence[Form], state: Floats, refit: bool, moved: bool) -> Selection | None:
    unit, mean_square = state[:2].tolist()
    scaled = in_units(y, unit)
    positive = y.min() > 0
    fits, position = [], 2
    while position < len(state):
        form = forms[int(state[position])]
        end = position + 1 + SEASONS + form.period
        if len(y) < form.shortest or (form.error and not positive):
            return None
        free = form.free if refit else form.free_states if moved else _NOTHING
        fits.append(_fit(scaled, form, state[position + 1 : end].copy(), free, alone=len(forms) == 1))
        position = end
    ranked = _contenders(scaled, fits)
    if not ranked or not 1 / STALE_RATIO < ranked[0].mean_square / mean_square < STALE_RATIO:
        return None
    return Selection(forms, ranked, unit)


def _search(y: Floats, forms: Sequence[Form]) -> list[Fit]:
    if len(y) < forms[0].shortest:
        raise Unsuitable(f"needs {forms[0].shortest} observations, has {len(y)}")
    positive = y.min() > 0
    # The AICc exists only with three observations to spare. Failing that, the simplest form stands alone.
    usable = [
        form
        for form in forms
        if len(y) >= max(form.shortest, form.estimated + 3) and (positive or not form.error)
    ] or [forms[0]]
    fits: list[Fit] = []
    residuals = np.empty((len(y), _STARTS.shape[1]))
    for previous, form in zip([None, *usable], usable, strict=False):
        if previous is None or (previous.season, previous.period) != (form.season, form.period):
            flat, sloping = _initial_states(y, form)
        starts = np.empty((SEASONS + form.period, _STARTS.shape[1]))
        starts[:LEVEL] = _smoothing_starts(form)
        starts[LEVEL:] = (sloping if form.trend else flat)[:, None]
        kernels.residuals(y, form.switches, starts.copy(), residuals)
        start = np.fmin(np.einsum("ij,ij->j", residuals, residuals), np.inf).argmin()
        fits.append(_fit(y, form, starts[:, start].copy(), form.free, alone=len(forms) == 1))
    return fits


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


def _fit(y: Floats, form: Form, parameters: Floats, free: Ints, alone: bool) -> Fit:
    size, counted = len(y), form.estimated + 1
    tolerance = (PRECISION_ALONE if alone else PRECISION) / size
    squares = kernels.optimise(y, form.switches, parameters, free, tolerance)
    mean_square = max(squares / size, EXACT_FIT)
    penalty = 2 * counted * size / max(size - counted - 1, 1)
    final, noise = kernels.advance(y, form.switches, parameters)
    aicc = size * math.log(mean_square) + penalty
    return Fit(form, parameters, mean_square, aicc, final, noise / (size - form.estimated))


def _contenders(y: Floats, fits: list[Fit]) -> list[Fit]:
    kept: list[Fit] = []
    for fit in sorted((fit for fit in fits if math.isfinite(fit.aicc)), key=lambda fit: fit.aicc):
        if kept and fit.aicc > kept[0].aicc + CONTENDER_GAP:
            break
        if fit.form.trend is not Trend.ADDITIVE or not _too_noisy(y, fit):
            kept.append(fit)
    return kept


def _too_noisy(y: Floats, fit: Fit) -> bool:
    if fit.form.error:
        return fit.noise > NOISIEST_UNDAMPED**2
    level = fit.final[LEVEL] + sum(fit.final[SEASONS:].tolist()) / fit.form.period
    # A share of the level means nothing for data that cross zero.
    return fit.noise > (NOISIEST_UNDAMPED * level) ** 2 and y.min() >= 0
