"""The `arima` model: its options and its state. The mathematics is in `forecomb_db.numerics.arima`."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of

if TYPE_CHECKING:
    from forecomb_db.numerics.arima.fitting import Arma, Differenced

Order = Annotated[int, Field(ge=0, le=24)]
SeasonalOrder = Annotated[int, Field(ge=0, le=4)]
Differences = Annotated[int, Field(ge=0, le=2)]

SHORTEST = 2
QUICKLY_SEARCHED = 364
# The state: d, D, the five orders, then the parameters, with the constant in the data's own units.
ORDERS, PARAMETERS = slice(2, 7), slice(7, None)


class Arima(Model):
    """Seasonal ARIMA by exact maximum likelihood, with orders from the Hyndman–Khandakar stepwise search."""

    compiled: ClassVar[bool] = True

    order: tuple[Order, Differences, Order] | None = Field(
        None, description="Fixed [p, d, q]. There are then no seasonal terms but those of seasonal_order."
    )
    seasonal_order: tuple[SeasonalOrder, Differences, SeasonalOrder] | None = Field(
        None, description="Fixed [P, D, Q] at the shortest season."
    )
    seasonal: bool = Field(True, description="False leaves out seasonal terms and seasonal differences.")
    differences: Differences | None = Field(
        None, description="Fixed d, with p and q still searched. By default the KPSS test chooses it."
    )
    quick: bool = Field(
        False,
        description=f"Choose orders on the latest {QUICKLY_SEARCHED} values, and test differences only then.",
        exclude_if=lambda quick: not quick,
    )

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.seasonal_order is not None and not self.seasonal:
            raise ValueError("seasonal_order cannot go with seasonal = false")
        if self.order is not None and self.differences is not None:
            raise ValueError("order already fixes the differences: leave one of the two out")
        return self

    def objection(self, frequency: str, seasons: tuple[float, ...]) -> str | None:
        if any(self.seasonal_order or ()) and not seasons:
            return "seasonal_order needs a season, and the job has none"
        return None

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.numerics.arima.forecasting import forecast

        if self.seasonal_order and (reason := self.objection(task.frequency, task.seasons)):
            raise Unsuitable(reason)
        season = task.season if self.seasonal and (self.seasonal_order or not self.order) else 1
        state = task.state if task.state is None or _is_whole(task.state) else None
        if state is None or task.refit:
            state = self._estimate(task.y, season, state)
        else:
            _require_length(len(task.y), int(state[0]), int(state[1]), season)
        return Forecast(*forecast(task.y, state, season, task.horizon), state)

    @np.errstate(all="ignore")
    def _estimate(self, history: Floats, season: int, state: Floats | None) -> Floats:
        from forecomb_db.numerics.arima.fitting import Arma, Differenced

        unit = unit_of(history)
        y = in_units(history, unit)
        stored = None if state is None else (int(state[0]), int(state[1]))
        differences, start = stored if stored and self.quick else self._differences(y, season), None
        _require_length(len(y), *differences, season)
        if state is not None and differences == stored:
            start = Arma(state[ORDERS].astype(np.int64), state[PARAMETERS]).scaled(1 / unit)
        arma = self._fit(Differenced.of(y, *differences, season), start)
        return np.concatenate([differences, arma.orders, arma.scaled(unit).x])

    def _differences(self, y: Floats, season: int) -> tuple[int, int]:
        from forecomb_db.numerics.arima.differencing import differences_needed, seasonal_differences_needed

        seasonal_d = self.seasonal_order[1] if self.seasonal_order else seasonal_differences_needed(y, season)
        d = self.order[1] if self.order else self.differences
        if d is None:
            for _ in range(seasonal_d):
                y = y[season:] - y[:-season]
            d = differences_needed(y)
        return d, seasonal_d

    def _fit(self, series: "Differenced", start: "Arma | None") -> "Arma":
        """Re-estimate `start`; search if there is none, or if it no longer suits."""
        from forecomb_db.numerics.arima.fitting import (
            LONGEST_SEARCH,
            SMALLEST_ROOT,
            order_limits,
            reestimate,
            select,
        )

        limits = order_limits(len(series.y), series.season, len(series.lags))
        if self.order:
            limits[:, :2] = self.order[::2]
        if self.seasonal_order:
            limits[:, 2:4] = self.seasonal_order[::2]
        # Orders that the user fixed have no rival to give way to when a root nears the unit circle.
        smallest_root = 1.0 if self.order or self.seasonal_order else SMALLEST_ROOT
        arma = None
        if start is not None and ((limits[0] <= start.orders) & (start.orders <= limits[1])).all():
            arma = reestimate(series, start)
        longest = QUICKLY_SEARCHED if self.quick else LONGEST_SEARCH
        arma = arma or select(series, limits, smallest_root, longest=longest)
        if arma is None:
            raise Unsuitable("has too few observations for these orders")
        return arma


def _is_whole(state: Floats) -> bool:
    return len(state) == PARAMETERS.start + sum(state[ORDERS].tolist())


def _require_length(size: int, d: int, seasonal_d: int, season: int) -> None:
    if size < d + seasonal_d * season + SHORTEST:
        raise Unsuitable(f"needs {d + seasonal_d * season + SHORTEST} observations")
