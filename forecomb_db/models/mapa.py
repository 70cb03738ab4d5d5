"""The multiple aggregation prediction algorithm (Kourentzes, Petropoulos and Trapero 2014)."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, pack, unpack
from forecomb_db.models.ets.forms import family

FEWEST_BLOCKS = 4
LONGEST_BLOCK = 52
# The fewer blocks a level has, the sooner its best form changes. Up to FEW_BLOCKS it is searched afresh
# whenever it gains one, and up to VERY_FEW_BLOCKS at every refit.
FEW_BLOCKS, VERY_FEW_BLOCKS = 24, 16


class Mapa(Model):
    """Exponential smoothing at every level of temporal aggregation, combined component by component."""

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select

        y, horizon = task.y, task.horizon
        longest = max(1, min(max(task.season, 2), LONGEST_BLOCK, len(y) // FEWEST_BLOCKS))
        earlier = dict(enumerate(unpack(task.state), 1)) if task.state is not None else {}
        periods_ahead = np.arange(horizon)
        states, trends, seasons = [], [], []
        for block in range(1, longest + 1):
            period = task.season // block if task.season % block == 0 else 1
            forms = family((period,))
            blocks, left_over = divmod(len(y), block)
            unsettled = blocks <= (VERY_FEW_BLOCKS if left_over else FEW_BLOCKS)
            state = None if task.refit and unsettled else earlier.get(block)
            # Blocks end at the origin, so all of them move whenever the series grows.
            selection = select(_block_means(y, block), forms, state, task.refit, moved=block > 1)
            states.append(selection.state())
            fit, steps = selection.winner, periods_ahead // block
            whole = selection.moments(fit, horizon)[0][steps]
            trend = selection.without_season(fit, horizon)[steps] if fit.form.season else whole
            trends.append(trend)
            if period > 1:
                seasons.append(whole - trend)
        combined = sum(trends) / len(trends) + sum(seasons) / max(len(seasons), 1)
        # The hybrid form: aggregation blurs the first steps, so the plain forecast keeps half the weight.
        plain = trends[0] + (seasons[0] if seasons else 0.0)
        return Forecast((combined + plain) / 2, state=pack(states))


def _block_means(y: Floats, block: int) -> Floats:
    return y[len(y) % block :].reshape(-1, block).sum(axis=1) / block
