"""Each series' history, and the fan of its forecast."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ACTUAL, FORECAST, OVERRIDE = "#333333", "#2a6fb0", "#d9730d"
HORIZONS_SHOWN, FEWEST_SHOWN, MOST_SERIES = 8, 60, 48


def draw(history: pd.DataFrame, forecasts: pd.DataFrame, show: Sequence[Any] | str | int) -> "Figure":
    """`history` has `unique_id`, `ds`, `y` and `name`."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise InputError("`plot` needs matplotlib: pip install 'forecomb-db[plot]'") from None
    if "unique_id" not in forecasts:
        forecasts = forecasts.rename(columns={"series": "unique_id", "period": "ds"})
    if lacking := [name for name in ("unique_id", "ds", "value") if name not in forecasts]:
        raise InputError(f"the forecasts lack {', '.join(lacking)}. Give what `forecast` returned.")
    if forecasts.duplicated(["unique_id", "ds"]).any():
        raise InputError("the forecasts have several rows for one series and period. Give one job's latest.")
    names = dict(zip(history["unique_id"].unique().tolist(), history["name"].unique().tolist(), strict=True))
    forecasts = forecasts.assign(name=[names.get(own, str(own)) for own in forecasts["unique_id"].tolist()])
    chosen = _chosen(forecasts, show, names)
    columns = 1 if len(chosen) < 3 else 2
    rows = math.ceil(len(chosen) / columns)
    figure = pyplot.figure(figsize=(11, 0.5 + (3.4 if rows == 1 else 2.5) * rows), layout="constrained")
    legend: dict[str, Any] = {}
    for at, name in enumerate(chosen, 1):
        axes = figure.add_subplot(rows, columns, at)
        _draw_series(
            axes, history[history["name"] == name], forecasts[forecasts["name"] == name].sort_values("ds")
        )
        axes.set_title(name, loc="left", fontsize=11, parse_math=False)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend), frameon=False)
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)  # a notebook shows what is returned, and would show it twice
    return figure


def _chosen(forecasts: pd.DataFrame, show: Sequence[Any] | str | int, names: dict[Any, str]) -> list[str]:
    sizes = forecasts["value"].abs().groupby(forecasts["name"], sort=False).sum()
    if isinstance(show, int):
        chosen = sizes.nlargest(max(show, 0)).index.tolist()
    else:
        chosen = [names.get(own, str(own)) for own in ([show] if isinstance(show, str) else show)]
    for name in chosen:
        if name not in sizes:
            raise InputError(f"there is no forecast of {name!r}. {suggestion(name, sizes.index[:200])}")
    if not 0 < len(chosen) <= MOST_SERIES:
        raise InputError(f"`plot` draws 1 to {MOST_SERIES} series, not {len(chosen)}")
    if not set(sizes.index) & set(names.values()):
        raise InputError(
            f"the frame has series such as {next(iter(names.values()))!r}, and the forecasts such as "
            f"{sizes.index[0]!r}. Give `plot` the keywords that `forecast` had."
        )
    return chosen


def _draw_series(axes: "Axes", past: pd.DataFrame, future: pd.DataFrame) -> None:
    from matplotlib import dates, ticker

    past = past.tail(max(FEWEST_SHOWN, HORIZONS_SHOWN * len(future)))
    before, after = _clock(past["ds"]), _clock(future["ds"])
    if len(past):
        lone = (past["y"].shift().isna() & past["y"].shift(-1).isna()).tolist()
        axes.plot(before, past["y"], color=ACTUAL, linewidth=1.2, marker=".", markevery=lone, label="actual")
    # The fan opens from the last actual, so that a single step has a width too.
    last = past["y"].to_numpy()[before < after[0]][-1:] if len(past) else np.empty(0)
    times = np.concatenate([before[before < after[0]][-1:], after]) if len(last) else after

    def from_last(column: str) -> np.ndarray:
        return np.concatenate([last, future[column].to_numpy(float)])

    marker = "." if len(future) <= 24 else None
    axes.plot(
        times,
        from_last("value"),
        color=FORECAST,
        marker=marker,
        markevery=slice(len(last), None),
        label="forecast",
    )
    levels = [name[3:] for name in future if re.fullmatch(r"lo_[\d.]+", name) and f"hi{name[2:]}" in future]
    for at, level in enumerate(sorted(levels, key=float)):
        bounds = from_last(f"lo_{level}"), from_last(f"hi_{level}")
        axes.fill_between(
            times, *bounds, color=FORECAST, alpha=0.22 / (1 + at), linewidth=0, label=f"{level}%"
        )
    if {"overridden", "model_value"} <= set(future) and (own := future["overridden"].to_numpy(bool)).any():
        axes.plot(after[own], future["value"][own], "D", color=OVERRIDE, markersize=5, label="overridden")
        axes.plot(
            after[own], future["model_value"][own], "o", color=FORECAST, fillstyle="none", label="before"
        )
    if after.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set(
            major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False)
        )
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)


def _clock(labels: pd.Series) -> np.ndarray:
    """Times as their own zone reads them, or whole numbers."""
    if pd.api.types.is_integer_dtype(labels):
        return labels.to_numpy()
    times = labels.dt.to_timestamp() if isinstance(labels.dtype, pd.PeriodDtype) else pd.to_datetime(labels)
    return times.dt.tz_localize(None).to_numpy("datetime64[s]")
