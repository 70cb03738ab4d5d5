"""Complex exponential smoothing, with variances from its impulse response."""

from typing import Any

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of

SHORTEST = 5
SEASONALITIES = "NSF"  # none, simple, full: SCUM's three. The library's own search adds a partial kind.
PARAMETERS = ("alpha_0", "alpha_1", "beta_0", "beta_1")


class Ces(Model):
    """Complex exponential smoothing, with the kind of season chosen by AICc."""

    seasonal: bool = Field(True, description="False leaves out the seasonal kinds.")

    state_version = 2

    def forecast(self, task: Task) -> Forecast:
        from statsforecast.ces import forecast_ces

        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        unit = unit_of(task.y)
        # The seasonal kinds have up to five degrees of freedom.
        seasonal = self.seasonal and task.season > 1 and len(task.y) >= max(7, 2 * task.season)
        kinds, fixed = SEASONALITIES if seasonal else "N", {}
        if task.state is not None:
            kinds = SEASONALITIES[int(task.state[0])]
            if not task.refit:
                fixed = dict(zip(PARAMETERS, task.state[1:], strict=False))
        y = in_units(task.y, unit)
        fit = _best_fit(y, task.season, kinds, fixed)
        # Parameters at the edge of stability can suit one length of the series and explode on the next.
        if fixed and fit["sigma2"] > 2 * np.mean(np.diff(y) ** 2):
            fit = _best_fit(y, task.season, kinds, {})
        parameters = np.array([fit["par"][name] for name in PARAMETERS])
        response = impulse_response(fit["seasontype"], parameters, fit["m"], task.horizon)
        return Forecast(
            unit * forecast_ces(fit, task.horizon)["mean"],
            unit**2 * fit["sigma2"] * np.cumsum(response**2),
            np.append(SEASONALITIES.index(fit["seasontype"]), parameters[np.isfinite(parameters)]),
        )


def _best_fit(y: Floats, season: int, kinds: str, fixed: dict[str, float]) -> dict[str, Any]:
    from statsforecast.ces import auto_ces

    fits = []
    for kind in kinds:
        try:
            fits.append(auto_ces(y, season, model=kind, nmse=1, **fixed))
        except Exception as error:
            if "no model able to be fitted" not in str(error):
                raise
    if not fits:
        raise Unsuitable("has no finite likelihood here, as on a series that repeats exactly")
    return min(fits, key=lambda fit: fit["aicc"])


def impulse_response(seasonality: str, parameters: Floats, season: int, horizon: int) -> Floats:
    """How far an error of 1 moves the series 0, 1, 2, … periods later."""
    alpha_0, alpha_1, beta_0, beta_1 = parameters.tolist()
    response = _complex_response(alpha_0, alpha_1, season if seasonality == "S" else 1, horizon)
    if seasonality == "F":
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
