"""What a job gets for the keys that it leaves out. docs/accuracy.md gives the evidence."""

from dataclasses import dataclass
from typing import Any

from forecomb_db.combiners.auto import Auto
from forecomb_db.job.spec import Method

TBATS: Method = {"method": "tbats", "average": True, "quick": True}
SLOW: dict[str, Any] = {"method": "slow", "intermittent_only": True}
USUAL_MODELS: list[Method] = ["es", "arima", TBATS, "theta", "pooled", SLOW]
DAILY_MODELS: list[Method] = ["es", {"method": "arima", "quick": True}, TBATS, "theta", "pooled", SLOW]
YEARLY_MODELS: list[Method] = [TBATS, "theta", "pooled"]
DRIVER_MODELS: list[Method] = ["regression", "boosted"]
LEADERS = (*DRIVER_MODELS, "arx")
WITHIN_DAY_MODELS: list[Method] = [
    "arima",
    TBATS,
    "arx",
    {"method": "snaive", "season": "longest"},
    "pooled",
    SLOW,
]
# One more period barely moves the parameters of a long series.
REFIT_EVERY = {"yearly": 1, "quarterly": 1, "monthly": 6, "weekly": 13, "daily": 14, "business_daily": 10}
SEARCH_EVERY = {"yearly": 24, "quarterly": 24, "monthly": 48, "weekly": 26, "daily": 91, "business_daily": 65}
MAX_TRAIN = {"daily": 728, "business_daily": 520}
WITHIN_DAY_MAX_TRAIN, FEWEST_CYCLES = 2016, 4
# Smoothing forgets sooner, and gets half. Other members cost the same on any length, or need the distant past.
WINDOW_SHARES = {"arima": 1.0, "tbats": 1.0, "es": 0.5, "theta": 0.5}


@dataclass(frozen=True)
class Defaults:
    models: list[Method]
    combiners: list[Method]
    min_train: int
    backfill: int
    refit_every: int
    search_every: int
    max_train: dict[str, int]
    """By method. One that is not here sees the whole history."""

    def aimed_at(self, point: str) -> list[Method]:
        """The models, for a job with this `point`."""
        return [
            SLOW | {"median": True} if model == SLOW and point == "median" else model for model in self.models
        ]


def defaults_for(frequency: str, seasons: tuple[float, ...], horizon: int, driven: bool = False) -> Defaults:
    """A `driven` job has regressors or holidays."""
    cycle = round(seasons[0]) if seasons else 1
    if frequency == "yearly":
        # A short window keeps the weights near equal: a yearly member's record says little about its future.
        models, window = YEARLY_MODELS, 6
    elif frequency in REFIT_EVERY:
        models, window = DAILY_MODELS if frequency in MAX_TRAIN else USUAL_MODELS, Auto.default_window
    else:
        models, window = WITHIN_DAY_MODELS, 48
    auto: Method = (
        "auto" if window == Auto.default_window else {"method": "auto", "window": window, "name": "auto"}
    )
    refit_every = REFIT_EVERY.get(frequency, max(48, 2 * cycle))
    longest = MAX_TRAIN.get(frequency, 0) if frequency in REFIT_EVERY else WITHIN_DAY_MAX_TRAIN
    cycles = round(FEWEST_CYCLES * max(seasons, default=1))
    return Defaults(
        models=[*models, *DRIVER_MODELS] if driven else models,
        combiners=[auto, "mean"],
        min_train=max(8, min(2 * cycle, 48)),
        backfill=window + horizon,
        refit_every=refit_every,
        search_every=SEARCH_EVERY.get(frequency, 7 * refit_every),
        max_train={
            method: max(round(share * longest), cycles) for method, share in WINDOW_SHARES.items() if longest
        },
    )
