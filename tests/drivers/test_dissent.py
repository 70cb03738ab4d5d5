import numpy as np
import pandas as pd

from forecomb_db import forecast


def test_the_interval_widens_where_the_models_disagree():
    """`ma` does not know the promotion, and the errors that set the spread have seen none."""
    time = np.arange(203)
    promo = 1.0 * (((time < 120) & (time % 5 == 0)) | (time == 201))
    y = np.where(time < 200, 100 + 40 * promo + np.random.default_rng(0).normal(0, 2, 203), np.nan)
    frame = pd.DataFrame({"ds": pd.date_range("2023-01-01", periods=203), "y": y, "promo": promo})
    widths = {}
    for leaders in (None, []):
        keys = {"models": ["regression", "ma"], "combiners": [{"method": "auto", "leaders": leaders}]}
        found = forecast(frame.assign(unique_id="a"), 3, regressors=["promo"], workers=1, **keys)
        widths[leaders is None] = (found.hi_80 - found.lo_80).to_numpy()
    assert widths[True][1] > 2 * widths[True][[0, 2]].max()
    assert widths[False][1] < 1.5 * widths[False][[0, 2]].max()
