"""The multilayer perceptron of the NN3 study."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from forecomb_db.models.base import Forecast, Model, Task, pack, unpack
from forecomb_db.models.networks.lagged import Lagged, seasonal_lags
from forecomb_db.models.networks.perceptrons import Perceptrons

FEWEST_CASES = 4


class Mlp(Model):
    """The mean of neural networks with one hidden layer, on the last season's observations."""

    hidden: PositiveInt = Field(12, description="Units in the hidden layer.")
    repeats: PositiveInt = Field(10, description="Networks averaged.")
    multistep: Literal["iterated", "direct"] = Field(
        "iterated", description="Feed forecasts back, or train other networks for each step."
    )

    def forecast(self, task: Task) -> Forecast:
        series, lags = Lagged(task.y), seasonal_lags(task)
        reach = len(task.y) - int(lags[-1]) - FEWEST_CASES + 1
        steps = min(task.horizon, reach) if self.multistep == "direct" else 1
        stored = dict(enumerate([] if task.state is None else unpack(task.state), start=1))
        ensembles = []
        for step in range(1, steps + 1):
            networks = Perceptrons(
                len(lags) + 1, self.hidden, self.repeats, task.seed + step, stored.get(step)
            )
            if task.refit or not networks.is_warm:
                networks.train(*series.cases(lags, step))
            ensembles.append(networks)
        if self.multistep == "direct":
            reached = [networks.predict(series.latest(lags)) for networks in ensembles]
            # Steps beyond the reach of the history repeat the last one within it.
            mean = series.restored(np.pad(reached, (0, task.horizon - steps), "edge"))
        else:
            mean = series.iterate(ensembles[0].predict, lags, task.horizon)
        return Forecast(mean, state=pack([networks.weights.astype(float) for networks in ensembles]))
