import sys

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

from forecomb_db import InputError, forecast, plot
from tests.regressors.support import shops
from tests.support import monthly

matplotlib.use("agg")
DATA = monthly(series=4)


@pytest.fixture(scope="module")
def forecasts():
    yield forecast(DATA, 6, models=["snaive"])
    pyplot.close("all")


def test_the_largest_series_are_drawn_with_their_own_numbers(forecasts):
    figure = plot(pl.from_pandas(DATA), pl.from_pandas(forecasts), 2)
    assert [axes.get_title("left") for axes in figure.axes] == ["s3", "s2"]
    (past, future), own = figure.axes[1].lines, forecasts[forecasts.unique_id == "s2"]
    np.testing.assert_array_equal(past.get_ydata(), DATA.value[DATA.series == "s2"])
    np.testing.assert_array_equal(future.get_ydata()[1:], own.value)
    np.testing.assert_array_equal(future.get_xdata()[1:], own.ds)
    assert figure.axes[1].collections[1].get_paths()[0].vertices[:, 1].max() == own.hi_95.max()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["actual", "forecast", "80%", "95%"]


def test_a_frame_with_regressors_needs_no_keywords_and_a_name_is_plain_text(tmp_path):
    data = shops(names=["$a^$"])
    figure = plot(data, forecast(data, 3, regressors=["price", "promo"], models=["naive"]), "$a^$")
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), data.units.dropna())
    figure.savefig(tmp_path / "plot.png", dpi=20)


def test_what_cannot_be_drawn_is_explained(forecasts, monkeypatch):
    with pytest.raises(InputError, match=r"no forecast of 's11'\. Did you mean 's1'"):
        plot(DATA, forecasts, ["s11"])
    with pytest.raises(InputError, match="keywords that `forecast` had"):
        plot(DATA.assign(series="x" + DATA.series), forecasts)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"forecomb-db\[plot\]"):
        plot(DATA, forecasts)
