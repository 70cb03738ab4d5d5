"""The multiple aggregation prediction algorithm (Kourentzes, Petropoulos and Trapero 2014)."""

from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, pack, unpack
from forecomb_db.models.ets.forms import LEVEL, PHI, SEASONS, SLOPE, Season, family

if TYPE_CHECKING:
    from forecomb_db.models.ets.fitting import Selection

FEWEST_BLOCKS = 4
LONGEST_BLOCK = 52


class Mapa(Model):
    """Exponential smoothing at every level of temporal aggregation, combined component by component."""

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select

        y, horizon = task.y, task.horizon
        longest = max(1, min(max(task.season, 2), LONGEST_BLOCK, len(y) // FEWEST_BLOCKS))
        earlier = dict(enumerate(unpack(task.state), 1)) if task.state is not None else {}
        states, trends, seasons = [], [], []
        for block in range(1, longest + 1):
            period = task.season // block if task.season % block == 0 else 1
            forms = family((period,))
            # Blocks end at the origin, so all of them move whenever the series grows.
            selection = select(_block_means(y, block), forms, earlier.get(block), task.refit, moved=block > 1)
            states.append(selection.state())
            trend, season = _components(selection, block, horizon)
            trends.append(trend)
            if period > 1:
                seasons.append(season)
        combined = sum(trends) / len(trends) + sum(seasons) / max(len(seasons), 1)
        # The paper's hybrid: the plain forecast has half the weight.
        plain = trends[0] + (seasons[0] if seasons else 0.0)
        return Forecast((combined + plain) / 2, state=pack(states))


def _block_means(y: Floats, block: int) -> Floats:
    return y[len(y) % block :].reshape(-1, block) @ np.full(block, 1 / block)


def _components(selection: "Selection", block: int, horizon: int) -> tuple[Floats, Floats]:
    """The best form's level with its trend, and its additive seasonal effect, at each original period."""
    fit = selection.fits[0]
    final = selection.final_states(fit)
    level, slope, phi = final[LEVEL], final[SLOPE], final[PHI]
    steps = np.arange(horizon) // block
    trend = (
        level + slope * (steps + 1 if phi == 1 else phi * (1 - phi ** (steps + 1)) / (1 - phi))
    ) * selection.unit
    if fit.form.season is Season.NONE:
        return trend, np.zeros(horizon)
    # The seasonal states are not centred: their mean belongs to the level.
    indices, centre = final[SEASONS + steps % fit.form.period], final[SEASONS:].mean()
    if fit.form.season is Season.MULTIPLICATIVE:
        return trend * centre, trend * (indices - centre)
    return trend + centre * selection.unit, (indices - centre) * selection.unit
