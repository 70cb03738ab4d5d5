"""`backtest` and `forecast`: a first run's numbers for a DataFrame, with no database."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np
import pandas as pd

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.engine.pending import Stage
from forecomb_db.errors import InputError
from forecomb_db.job.job import load_spec
from forecomb_db.job.source import SourceSpec
from forecomb_db.job.spec import CombineSpec, ForecastSpec, JobSpec, Method, quantile_name
from forecomb_db.runner.in_memory import Part
from forecomb_db.runner.replay import Replay, Replayed
from forecomb_db.sources.frames import read_frame

COLUMNS = ("unique_id", "ds", "y")
_TABLES = {"forecast": ForecastSpec, "combine": CombineSpec, "source": SourceSpec}
_FREQUENCIES = {1: "yearly", 4: "quarterly", 5: "business_daily", 7: "daily", 24: "hourly", 52: "weekly"}
"""By season. Whole numbers in `ds` get the defaults of that frequency, or else the monthly ones."""
LARGEST_COUNT = 2_000_000


def backtest(
    df: pd.DataFrame,
    models: Sequence[Method] | None = None,
    combiners: Sequence[Method] | None = None,
    horizon: int = 1,
    min_train: int | None = None,
    backfill: int | Literal["all"] | None = None,
    *,
    workers: int | None = None,
    **keys: Any,
) -> pd.DataFrame:
    """Replay models and combiners over `df`, which has the columns `unique_id`, `ds` and `y`.

    The arguments are a job file's keys. Returns `unique_id`, `ds`, `cutoff`, `y` and one column for each
    method, with a row for each forecast that has an actual. A model that gave no forecast has NaN. With
    `quantiles`, those of the published method follow, as `q10`, `q20` and so on.
    """
    _check_frame(df)
    if missing := [column for column in COLUMNS if column not in df.columns]:
        raise InputError(f"the frame needs the columns unique_id, ds and y, and lacks {', '.join(missing)}")
    given = {"models": models, "combiners": combiners, "min_train": min_train, "backfill": backfill}
    job = _job(df, keys | given | {"horizon": horizon})
    with_quantiles = "quantiles" in job.combine.model_fields_set
    replayed = _replay(df, job, Stage.PUBLISH if with_quantiles else Stage.COMBINE, workers, None)
    plan, panel = replayed.plan, replayed.panel
    cases = [_cases(replayed, part) for part in replayed.parts]
    targets, cutoffs, numbers = map(np.concatenate, zip(*cases, strict=True))
    if job.source.missing == "zero" or job.source.duplicates != "refuse":
        # Such a period may have no row of the frame, or several.
        ds, cutoff = (_labels(df, replayed, panel.spans.periods[rows]) for rows in (targets, cutoffs))
        y = panel.targets[targets]
    else:
        ds, cutoff, y = (
            df[column].array.take(replayed.lines[rows] - 1)
            for column, rows in (("ds", targets), ("ds", cutoffs), ("y", targets))
        )
    head = pd.DataFrame(
        {"unique_id": _ids(df, replayed, panel.spans.series[targets]), "ds": ds, "cutoff": cutoff, "y": y}
    )
    columns = [*plan.methods, *(map(quantile_name, plan.quantiles) if with_quantiles else ())]
    return pd.concat([head, pd.DataFrame(numbers, columns=columns)], axis=1)


def forecast(df: pd.DataFrame, horizon: int = 1, *, workers: int | None = None, **keys: Any) -> pd.DataFrame:
    """The newest forecasts that a first run on `df` would publish. Its columns are inferred, as a file's are.

    The keywords are a job file's keys. Returns `unique_id`, `ds`, `value`, the bounds, and the quantiles.
    """
    _check_frame(df)
    replayed = _replay(df, _job(df, keys | {"horizon": horizon}), Stage.SCORE, workers, datetime.now(UTC))
    plan, panel, newest = replayed.plan, replayed.panel, []
    for part in replayed.parts:
        published = part.publication
        assert published is not None
        numbers = np.concatenate([published.numbers, published.quantiles], axis=-1)
        newest.append(numbers[~part.shard.replayed[published.rows]].reshape(-1, numbers.shape[-1]))
    series, periods = np.arange(len(panel)).repeat(horizon), panel.newest[:, None] + np.arange(1, horizon + 1)
    head = pd.DataFrame(
        {"unique_id": _ids(df, replayed, series), "ds": _labels(df, replayed, periods.ravel())}
    )
    bounds = [f"{side}_{level:g}" for level in plan.levels for side in ("lo", "hi")]
    columns = ["value", *bounds, *map(quantile_name, plan.quantiles)]
    return pd.concat([head, pd.DataFrame(np.concatenate(newest), columns=columns)], axis=1)


def _check_frame(df: object) -> None:
    if not isinstance(df, pd.DataFrame):
        kind = f"{type(df).__module__.partition('.')[0]}.{type(df).__name__}".removeprefix("builtins.")
        raise InputError(f"expected a pandas DataFrame, not {kind}")


def _job(df: pd.DataFrame, keys: Mapping[str, Any]) -> JobSpec:
    """A key of `[forecast]`, `[combine]` or `[source]` may be given without its table."""
    tables, inner = {}, {"source.table": "frame"}
    for key, value in keys.items():
        of_columns = key == "regressors" and all(isinstance(each, str) for each in value or ())
        homes = [name for name, table in _TABLES.items() if key in table.model_fields]
        if value is not None and homes and (of_columns or key not in JobSpec.model_fields):
            inner[f"{homes[0]}.{key}"] = value
        elif value is not None:
            tables[key] = value
    if set(COLUMNS) <= set(df.columns):
        named = dict(zip(("series", "period", "value"), COLUMNS, strict=True))
        tables["source"] = named | dict(tables.get("source", {}))
    return load_spec(None, {"name": "frame", "timezone": "UTC"} | tables | inner)


def _replay(
    df: pd.DataFrame, job: JobSpec, last: Stage, workers: int | None, now: datetime | None
) -> Replayed:
    if not _counts_periods(df):
        return Replay(job, last, workers, now).of(read_frame(df, job.source))
    # Whole numbers count periods, as in statsforecast. They are read as days, and get their season's defaults.
    if df["ds"].abs().max() > LARGEST_COUNT:
        raise InputError(f"whole numbers in ds count periods, up to {LARGEST_COUNT:,}. Give dates instead.")
    seasons = [season for season in np.atleast_1d(job.season or 1) if season > 1]
    calendar = Calendar(job.frequency or _FREQUENCIES.get(round(min(seasons, default=1)), "monthly"))
    as_days = job.model_copy(update={"frequency": "daily"})
    reading = read_frame(df.assign(ds=Calendar("daily").starts(df["ds"])), job.source)
    return Replay(as_days, last, workers, counted_as=calendar).of(reading)


def _counts_periods(df: pd.DataFrame) -> bool:
    return "ds" in df.columns and pd.api.types.is_integer_dtype(df["ds"])


def _cases(replayed: Replayed, part: Part) -> tuple[Ints, Ints, Floats]:
    """For each forecast that has an actual: the panel's rows of its period and origin, and its numbers."""
    shard, published = part.shard, part.publication
    rows = shard.origins(shard.spans.starts)
    at, steps = np.nonzero(~np.isnan(shard.spans.ahead(shard.targets, rows, replayed.plan.horizon)))
    rows = rows[at]
    origins = replayed.panel.spans.rows(part.series[shard.spans.series[rows]], shard.spans.periods[rows])
    quantiles = [] if published is None else [published.quantiles[published.rows.searchsorted(rows), steps]]
    return origins + steps + 1, origins, np.hstack([shard.values[rows, steps], *quantiles])


def _ids(df: pd.DataFrame, replayed: Replayed, series: Ints) -> Any:
    """The frame's own, where it has them, or else the series' names."""
    if set(COLUMNS) <= set(df.columns):
        return df["unique_id"].array.take(replayed.lines[replayed.panel.spans.offsets[series]] - 1)
    return np.array(replayed.panel.names, object)[series]


def _labels(df: pd.DataFrame, replayed: Replayed, periods: Ints) -> Any:
    return periods if _counts_periods(df) else replayed.plan.calendar.starts(periods).astype("datetime64[us]")
