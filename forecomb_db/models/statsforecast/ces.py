"""Complex exponential smoothing, with variances from its impulse response."""

import numpy as np

from forecomb_db.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of

SHORTEST = 5
SEASONALITIES = "NSPF"  # none, simple, partial, full
PARAMETERS = ("alpha_0", "alpha_1", "beta_0", "beta_1")


class Ces(Model):
    """Complex exponential smoothing, with the kind of season chosen by AICc."""

    def forecast(self, task: Task) -> Forecast:
        from statsforecast.ces import auto_ces, forecast_ces

        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        unit = unit_of(task.y)
        seasonality, fixed = "Z", {}
        if task.state is not None:
            seasonality = SEASONALITIES[int(task.state[0])]
            if not task.refit:
                fixed = dict(zip(PARAMETERS, task.state[1:], strict=False))
        # The seasonal kinds have up to five degrees of freedom.
        season = task.season if len(task.y) > 6 else 1
        try:
            fit = auto_ces(in_units(task.y, unit), season, model=seasonality, nmse=1, **fixed)
        except Exception as error:
            if "no model able to be fitted" not in str(error):
                raise
            raise Unsuitable("has no finite likelihood here, as on a series that repeats exactly") from None
        parameters = np.array([fit["par"][name] for name in PARAMETERS])
        response = impulse_response(fit["seasontype"], parameters, fit["m"], task.horizon)
        return Forecast(
            unit * forecast_ces(fit, task.horizon)["mean"],
            unit**2 * fit["sigma2"] * np.cumsum(response**2),
            np.append(SEASONALITIES.index(fit["seasontype"]), parameters[np.isfinite(parameters)]),
        )


def impulse_response(seasonality: str, parameters: Floats, season: int, horizon: int) -> Floats:
    """How far an error of 1 moves the series 0, 1, 2, … periods later."""
    alpha_0, alpha_1, beta_0, beta_1 = parameters.tolist()
    response = _complex_response(alpha_0, alpha_1, season if seasonality == "S" else 1, horizon)
    if seasonality == "P":
        response[season::season] += beta_0
    elif seasonality == "F":
        response += _complex_response(beta_0, beta_1, season, horizon)
    response[0] = 1.0
    return response


def _complex_response(real: float, imaginary: float, lag: int, horizon: int) -> Floats:
    response = np.zeros(horizon)
    level, potential = real - imaginary, real + imaginary
    for step in range(lag, horizon, lag):
        response[step] = level
        level, potential = level - (1 - imaginary) * potential, level + (1 - real) * potential
    return response
