"""What a job gets for the keys that it leaves out."""

from dataclasses import dataclass

from forecomb_db.jobs.spec import Method


@dataclass(frozen=True)
class Defaults:
    models: list[Method]
    combiners: list[Method]
    min_train: int
    backfill: int
    refit_every: int


def defaults_for(frequency: str, seasons: tuple[float, ...], horizon: int) -> Defaults:
    cycle = round(seasons[0]) if seasons else 1
    return Defaults(
        models=["ets", "arima", "tbats", "theta"],
        combiners=["var_24", "mean"],
        min_train=max(8, min(2 * cycle, 48)),
        backfill=35 + horizon,
        refit_every=1,
    )
