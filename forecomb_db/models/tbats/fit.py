"""Estimate one TBATS candidate, and carry a set of them from one origin to the next."""

import math
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import in_units
from forecomb_db.models.tbats import kernels
from forecomb_db.models.tbats.form import BETA, GAMMAS, LEAST_VARIANCE, Form, Trend, layout_of

REFIT_ITERATIONS = 6
NEGLIGIBLE_GAIN = 0.05
"""Estimation stops when a step improves the AICc by less."""


class Sample(NamedTuple):
    values: Floats
    logs: Floats
    positive: bool
    unit: float

    @classmethod
    def of(cls, y: Floats, unit: float) -> "Sample":
        values = in_units(y, unit)
        positive = values.item(values.argmin()) > 0
        return cls(values, np.log(values) if positive else np.zeros(len(y)), positive, unit)


class Fit(NamedTuple):
    form: Form
    x: Floats
    aicc: float

    def stored(self) -> Floats:
        form = self.form
        return np.concatenate(
            [(self.aicc, form.box_cox, form.trend, form.ar, form.ma, *form.harmonics), self.x]
        )

    @classmethod
    def restored(cls, stored: Floats, seasons: tuple[float, ...]) -> "Fit":
        first_parameter = 5 + len(seasons)
        box_cox, trend, ar, ma, *harmonics = map(int, stored[1:first_parameter].tolist())
        form = Form(seasons, tuple(harmonics), bool(box_cox), Trend(trend), ar, ma)
        return cls(form, stored[first_parameter:], stored.item(0))


def fit_form(sample: Sample, form: Form, start: Floats, iterations: int) -> Fit:
    """Maximum likelihood from `start`, among forecastable parameters. The AICc is infinite on failure."""
    layout, size = layout_of(form), len(sample.values)
    count = layout.estimated + 1
    if size <= count + 1:
        return Fit(form, start, math.inf)
    data = (sample.values, sample.logs, layout.harmonics, layout.orders)
    x, upper = np.maximum(start, layout.lower), layout.upper
    # Each retry caps the gains of slope and seasons lower. Without them every form is forecastable.
    for shrinkage in (0.5, 0.25, 0.0, 0.0):
        np.minimum(x, upper, out=x)
        squares = kernels.estimate(data, x, layout.lower, upper, iterations, NEGLIGIBLE_GAIN / size)
        if not math.isfinite(squares):
            break
        if kernels.forecastable(layout.harmonics, x):
            deviance = size * math.log(max(squares / size, LEAST_VARIANCE))
            return Fit(form, x, deviance + 2 * count * size / (size - count - 1))
        gains = [BETA, *range(GAMMAS, form.first_ar)]
        upper = upper.copy()
        upper[gains] = shrinkage * x[gains]
    return Fit(form, start, math.inf)


def ranked(fits: list[Fit]) -> list[Fit]:
    """The fits that succeeded, best first."""
    return sorted((fit for fit in fits if math.isfinite(fit.aicc)), key=lambda fit: fit.aicc)


def resume(sample: Sample, seasons: tuple[float, ...], stored: list[Floats], refit: bool) -> list[Fit]:
    """The stored candidates that still suit the sample, re-estimated if asked, best first."""
    fits = [Fit.restored(part, seasons) for part in stored]
    if any(len(fit.x) != len(layout_of(fit.form).lower) for fit in fits):
        return []
    fits = [fit for fit in fits if sample.positive or not fit.form.box_cox]
    return ranked([fit_form(sample, fit.form, fit.x, REFIT_ITERATIONS) for fit in fits]) if refit else fits
