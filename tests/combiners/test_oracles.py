"""Values computed in R, and those printed for the ForecastComb package."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.combiners.histories import from_table, run
from tests.data import ORACLES, data_file

METHODS = list(pd.read_csv(ORACLES / "combiners_expected.csv").columns[1:])
TRAINING_ROWS = 84


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("data", ["simulated", "electricity"])
def test_forecasts_match_r(data, method):
    if data == "simulated":
        history, expected = from_table(ORACLES / "combiners_input.csv"), "combiners_expected.csv"
    else:
        history, expected = from_table(data_file("electricity.csv")), "combiners_electricity_expected.csv"
    result = run(method, history, np.arange(24, len(history.actuals) - 1))
    assert not result.fallbacks.any()
    assert_allclose(result.values[:, 0], pd.read_csv(ORACLES / expected)[method], 1e-6)


@pytest.mark.parametrize(
    ("printed_as", "entry"),
    [
        ("simple_average", "mean"),
        *((f"ols_{kind}", "ols_123") for kind in ("static", "dynamic")),
        *((f"eig{n}_{kind}", f"eigen{n}_123") for n in (1, 4) for kind in ("static", "dynamic")),
    ],
)
def test_figures_match_those_printed_for_forecastcomb(printed_as, entry):
    history = from_table(data_file("electricity.csv"))
    actuals, forecasts = history.actuals[1:], history.forecasts[:-1, 0]
    result = run(entry, history, np.arange(TRAINING_ROWS, len(actuals)))
    weights, intercept = result.weights[:, 0], result.intercepts[0, 0]
    values = intercept + forecasts @ weights[0]
    if printed_as.endswith("dynamic"):
        values[TRAINING_ROWS:] = result.values[:, 0]
    printed = pd.read_csv(data_file("electricity_oracle.csv"), dtype=str).query("method == @printed_as")
    assert len(printed)
    for row in printed.itertuples():
        part = slice(TRAINING_ROWS) if row.split == "train" else slice(TRAINING_ROWS, None)
        errors = (actuals - values)[part]
        ours = {
            "intercept": intercept,
            "ME": errors.mean(),
            "MAE": np.abs(errors).mean(),
            "RMSE": np.sqrt((errors**2).mean()),
            "MPE": 100 * (errors / actuals[part]).mean(),
            "MAPE": 100 * np.abs(errors / actuals[part]).mean(),
            **{f"weight_{name}": weights[0, j] for j, name in enumerate(history.members)},
            **{f"mean_weight_{name}": weights[:, j].mean() for j, name in enumerate(history.members)},
        }
        last_digit = 10.0 ** -len(row.value.split(".")[1])
        assert ours[row.what] == pytest.approx(float(row.value), abs=last_digit), row.what
