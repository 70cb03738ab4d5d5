"""The dynamic optimised Theta model."""

import numpy as np

from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of
from forecomb_db.models.seasonal import is_seasonal, seasonal_indices

SHORTEST = 5
LONGEST = 5000
BURN_IN = 3
# The library's tolerance is absolute: it stops too early on data of size 1, and late on large data.
FITTING_SIZE = 100.0
PARAMETERS = ("initial_smoothed", "alpha", "theta")


class Dotm(Model):
    """Dynamic optimised Theta, on the seasonally adjusted series."""

    def forecast(self, task: Task) -> Forecast:
        from statsforecast.theta import auto_theta, forecast_theta

        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        unit = unit_of(task.y[-LONGEST:]) / FITTING_SIZE
        y = in_units(task.y[-LONGEST:], unit)
        size, total = len(y), len(y) + task.horizon
        factors, offsets = np.ones(total), np.zeros(total)
        if is_seasonal(y, task.season):
            if y.min() > 0 and (ratios := seasonal_indices(y, task.season)).min() >= 0.01:
                factors = np.resize(ratios, total)
            else:
                offsets = np.resize(seasonal_indices(y, task.season, multiplicative=False), total)
        fixed = {}
        if task.state is not None and not task.refit:
            fixed = dict(zip(PARAMETERS, task.state / (unit, 1, 1), strict=True))
        fit = auto_theta((y - offsets[:size]) / factors[:size], 1, model="DOTM", nmse=1, **fixed)
        mean = forecast_theta(fit, task.horizon)["mean"] * factors[size:] + offsets[size:]
        growth = 1 + np.arange(task.horizon) * fit["par"]["alpha"] ** 2
        variance = np.mean(fit["residuals"][BURN_IN:] ** 2) * growth * factors[size:] ** 2
        state = np.array([fit["par"][name] for name in PARAMETERS]) * (unit, 1, 1)
        return Forecast(unit * mean, unit**2 * variance, state)
