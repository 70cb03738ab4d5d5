"""Extreme learning machines: random hidden layers, of which only the output weights are learnt."""

import numpy as np
from pydantic import Field, PositiveInt

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task
from forecomb_db.models.networks.lagged import Lagged, seasonal_lags

PENALTIES = np.logspace(-6, 1, 15)


class Elm(Model):
    """The median of ridge regressions on random hidden layers over the last season's observations."""

    hidden: PositiveInt = Field(100, description="Units in the hidden layer.")
    repeats: PositiveInt = Field(20, description="Networks, of which the median is taken.")

    def forecast(self, task: Task) -> Forecast:
        series, lags = Lagged(task.y), seasonal_lags(task)
        # The state holds the hidden layers as their seed, small enough to be exact as a float.
        seed = task.seed % 2**32 if task.state is None else int(task.state[0])
        shape = (self.repeats, self.hidden, len(lags) + 1)
        layers = np.random.default_rng(seed).uniform(-1, 1, shape) / np.sqrt(shape[2])
        if task.state is not None and not task.refit and task.state[1] == len(lags):
            outputs = task.state[2:].reshape(self.repeats, self.hidden + 1)
        else:
            inputs, targets = series.cases(lags)
            outputs = np.array([ridge(np.tanh(layer @ inputs), targets) for layer in layers])

        def predict(latest: Floats) -> float:
            return float(np.median((np.tanh(layers @ latest) * outputs[:, :-1]).sum(axis=1) + outputs[:, -1]))

        mean = series.iterate(predict, lags, task.horizon)
        return Forecast(mean, state=np.append([seed, len(lags)], outputs))


def ridge(features: Floats, targets: Floats) -> Floats:
    """A weight for each row of `features`, then the intercept. Generalised cross-validation sets the
    penalty.
    """
    size, means = len(targets), features.mean(axis=1)
    centred, deviations = features - means[:, None], targets - targets.mean()
    strengths, directions = np.linalg.eigh(centred @ centred.T)
    projections = directions.T @ (centred @ deviations)
    inverses = 1 / (strengths + size * PENALTIES[:, None])
    squared_errors = deviations @ deviations - (inverses * (2 - strengths * inverses)) @ projections**2
    freedom = size - 1 - inverses @ strengths
    # Near-interpolation makes the criterion 0/0, so it must leave one degree of freedom.
    criterion = np.where(freedom >= 1, squared_errors / np.maximum(freedom, 1) ** 2, np.inf)
    weights = directions @ (inverses[criterion.argmin()] * projections)
    return np.append(weights, targets.mean() - means @ weights)
