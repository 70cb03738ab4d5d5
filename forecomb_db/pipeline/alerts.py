"""What deserves a look, judged from a series' latest one-step published forecasts."""

from dataclasses import dataclass

import numpy as np

from forecomb_db.arrays import Floats

LOOKBACK = 36


@dataclass(frozen=True, slots=True)
class Recent:
    """The last LOOKBACK periods up to the last actual, oldest first; NaN where a value is missing."""

    actuals: Floats
    forecasts: Floats
    naive: Floats
    """The value that the forecast's origin had."""


def find_alerts(recent: Recent) -> list[tuple[int, str, str]]:
    """Each alert as (periods before the last actual, kind, message)."""
    errors = recent.actuals - recent.forecasts
    known = ~np.isnan(errors)
    errors, naive_errors = errors[known], (recent.actuals - recent.naive)[known]
    sizes, found = np.abs(errors), []
    if len(errors) > 12 and known[-1] and sizes[-1] > max(6 * sizes[:-1].mean(), sizes[:-1].max()):
        found.append(
            (
                0,
                "outlier",
                f"actual {recent.actuals[-1]:.6g} against a forecast of {recent.forecasts[-1]:.6g}",
            )
        )
    if len(errors) >= 24 and np.median(sizes[-8:]) > 3 * sizes[:-8].mean() > 0:
        found.append((0, "drift", "the last 8 errors are typically over 3 times the earlier ones"))
    if len(errors) >= 12 and abs(errors[-12:].mean()) > 0.95 * sizes[-12:].mean():
        found.append(
            (0, "bias", f"the last 12 forecasts were too {'low' if errors[-12:].mean() > 0 else 'high'}")
        )
    if len(errors) >= 24 and sizes[-24:].mean() > 1.3 * np.abs(naive_errors[-24:]).mean():
        found.append(
            (0, "worse_than_naive", "the last 24 errors are over 30% larger than the naive forecast's")
        )
    return found
