"""How often each alert fires on M3 monthly series as they are, and after a shift is injected.

    python -m benchmarks.alerts DATA_FOLDER [--half tuning]

The forecast is `var_24` over `ets` and `theta`, one step ahead. Shifts are sized in the series' own mean
absolute error before them. The thresholds were chosen on the tuning half.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import set_aside, thesis_series
from benchmarks.measure import print_markdown
from forecomb_db import backtest
from forecomb_db.core.arrays import Floats
from forecomb_db.core.calendar import Calendar
from forecomb_db.engine.alerts import find_alerts, fresh_periods, lookback

KINDS = ("outlier", "drift", "bias", "worse_than_naive")
WINDOW, FRESH = lookback(Calendar("monthly")), fresh_periods(Calendar("monthly"))
WATCHED = 12
Series = dict[str, Floats]


def forecasts_of(series: Series) -> Series:
    frame = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": range(len(y)), "y": y}) for name, y in series.items()
    )
    result = backtest(
        frame, ["ets", "theta"], ["var_24"], backfill=WINDOW + WATCHED, frequency="monthly", workers=1
    )
    return {str(name): rows.to_numpy() for name, rows in result.groupby("unique_id")["var_24"]}


def kinds_by_month(y: Floats, forecasts: Floats) -> list[set[str]]:
    """The alerts on show at each of the last WATCHED months."""
    actuals, naive = y[-len(forecasts) :], y[-len(forecasts) - 1 : -1]
    windows = (slice(end - WINDOW, end) for end in range(len(forecasts) - WATCHED + 1, len(forecasts) + 1))
    tables = np.array([(actuals[at], forecasts[at], naive[at]) for at in windows]).swapaxes(0, 1)
    alerts = list(find_alerts(*tables, FRESH))
    return [{alert.kind for alert in alerts if alert.series == month} for month in range(WATCHED)]


def shares(counts: Counter[str], total: int) -> list[str]:
    return [f"{counts[kind] / total:.1%}" for kind in KINDS]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder that holds m3_monthly.csv.gz")
    parser.add_argument("--half", choices=["set_aside", "tuning"], default="set_aside")
    parser.add_argument("--sample", type=int, help="use only so many series, to try the benchmark")
    options = parser.parse_args()
    wanted = options.half == "set_aside"
    series = {
        name: y
        for name, y in thesis_series(options.data, options.sample).items()
        if set_aside(name) == wanted
    }
    plain, random = forecasts_of(series), np.random.default_rng(0)
    usual = {
        name: np.abs(y[-len(plain[name]) :] - plain[name])[:-WATCHED].mean() for name, y in series.items()
    }

    def shifted(values: Series, shift: Floats | None = None, noise: float = 0.0) -> Series:
        """With `shift` and noise added over the watched months."""
        added = {name: (0 if shift is None else shift) + random.normal(0, noise, WATCHED) for name in values}
        return {
            name: np.append(y[:-WATCHED], y[-WATCHED:] + usual[name] * added[name])
            for name, y in values.items()
        }

    stepped, noisy = shifted(series, np.full(WATCHED, 8.0)), shifted(series, noise=5.0)
    cases = {
        "nothing": (series, plain),
        "the level steps up by 8 errors": (stepped, forecasts_of(stepped)),
        "noise with a deviation of 5 errors is added": (noisy, forecasts_of(noisy)),
        "the forecast is 2 errors too high": (series, shifted(plain, np.full(WATCHED, 2.0))),
        "the forecast gets noise of 5 errors": (series, shifted(plain, noise=5.0)),
    }
    quiet = Counter(
        kind for name, y in series.items() for kinds in kinds_by_month(y, plain[name]) for kind in kinds
    )
    rows = [["on show in a month, with nothing injected", *shares(quiet, WATCHED * len(series))]]
    for label, (actuals, forecasts) in cases.items():
        fired = Counter(
            kind for name in series for kind in set().union(*kinds_by_month(actuals[name], forecasts[name]))
        )
        rows.append([f"within {WATCHED} months of: {label}", *shares(fired, len(series))])
    print_markdown([f"share of {len(series)} series", *KINDS], rows)


if __name__ == "__main__":
    main()
