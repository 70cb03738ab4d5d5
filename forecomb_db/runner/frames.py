"""`backtest` and `forecast`: a first run's numbers for a DataFrame, with no database."""

import logging
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np
import pandas as pd

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.stages import Stage
from forecomb_db.job.spec import Method, quantile_name
from forecomb_db.runner.frame_job import FrameJob
from forecomb_db.runner.frame_labels import Labels
from forecomb_db.runner.in_memory import Part
from forecomb_db.runner.overrides.in_memory import with_overrides
from forecomb_db.runner.replay import Replayed
from forecomb_db.sources.batch import UnsettledError

log = logging.getLogger(__name__)


def backtest(
    df: Any,
    models: Sequence[Method] | None = None,
    combiners: Sequence[Method] | None = None,
    horizon: int = 1,
    min_train: int | None = None,
    backfill: int | Literal["all"] | None = None,
    *,
    frequency: str | None = None,
    season: float | list[float] | None = None,
    workers: int | None = None,
    **keys: Any,
) -> Any:
    """Replay models and combiners over a pandas or polars frame, whose columns are inferred as a file's are.

    The arguments are a job file's keys. Returns the same kind of frame, with `unique_id`, `ds`, `cutoff`, `y` and
    one column for each method, and a row for each forecast that has an actual. A model that gave no forecast
    has NaN. With `quantiles`, those of the published method follow, as `q10`, `q20` and so on.
    """
    given: dict[str, Any] = {
        "models": models,
        "combiners": combiners,
        "min_train": min_train,
        "backfill": backfill,
    }
    given |= {"horizon": horizon, "frequency": frequency, "season": season}
    job = FrameJob.of(df, keys | given, {"timezone": "UTC"})
    with_quantiles = "quantiles" in job.spec.combine.model_fields_set
    labels = job.replay(Stage.PUBLISH if with_quantiles else Stage.COMBINE, workers)
    replayed = labels.replayed
    plan, panel, source = replayed.plan, replayed.panel, job.spec.source
    cases = [_cases(replayed, part, with_quantiles) for part in replayed.parts]
    targets, cutoffs, numbers = map(np.concatenate, zip(*cases, strict=True))
    period, value, lines = labels.column("period"), labels.column("value"), replayed.lines
    # Otherwise a period may have no row of the frame, or several.
    has_own_rows = source.duplicates == "refuse" and lines[targets].all() and lines[cutoffs].all()
    if period is not None and value is not None and value.dtype.kind in "iuf" and has_own_rows:
        ds, cutoff = (period.array.take(lines[rows] - 1) for rows in (targets, cutoffs))
        y = value.array.take(lines[targets] - 1)
    else:
        ds, cutoff = (labels.times(panel.spans.periods[rows]) for rows in (targets, cutoffs))
        y = panel.targets[targets]
    names = [*plan.methods, *(map(quantile_name, plan.quantiles) if with_quantiles else ())]
    head = {"ds": ds, "cutoff": cutoff, "y": y}
    return _result(df, labels, panel.spans.series[targets], head, pd.DataFrame(numbers, columns=names))


def forecast(df: Any, horizon: int = 1, *, workers: int | None = None, **keys: Any) -> Any:
    """The newest forecasts that a first run on a pandas or polars frame would publish.

    Its columns are inferred as a file's are, and the keywords are a job file's keys. Returns the same kind of
    frame, with `unique_id`, `ds`, `value`, the bounds and the quantiles.
    """
    labels = FrameJob.of(df, keys | {"horizon": horizon}).replay(Stage.SCORE, workers, datetime.now(UTC))
    plan, panel = labels.replayed.plan, labels.replayed.panel
    bounds = [f"{side}_{level:g}" for level in plan.levels for side in ("lo", "hi")]
    names = ["value", *bounds, *map(quantile_name, plan.quantiles)]
    numbers = np.full((len(panel), plan.horizon, len(names)), np.nan)
    for part in labels.replayed.parts:
        if (published := part.publication) is not None:
            newest = ~part.shard.replayed[published.rows]
            own = part.series[part.shard.spans.series[published.rows[newest]]]
            numbers[own] = np.concatenate([published.numbers[newest], published.quantiles[newest]], axis=-1)
    periods = panel.newest[:, None] + np.arange(1, plan.horizon + 1)
    more = {}
    if labels.replayed.overrides:
        more["model_value"] = numbers[..., 0].ravel()
        numbers, overridden = with_overrides(labels.replayed, numbers)
        more["overridden"] = overridden.ravel()
    body = pd.DataFrame(numbers.reshape(-1, len(names)), columns=names).assign(**more)
    series = np.arange(len(panel)).repeat(plan.horizon)
    return _result(df, labels, series, {"ds": labels.times(periods.ravel())}, body)


def history(df: Any, keys: Mapping[str, Any]) -> pd.DataFrame:
    """`unique_id`, `ds`, `y` and the series' `name`: the frame's actuals as `forecast` reads them, NaN in a gap."""
    try:
        labels = FrameJob.of(df, keys).replay(None, now=datetime.now(UTC))
    except UnsettledError as error:
        if not (likely := {key: value for key, value in error.likely.items() if key not in keys}):
            raise
        if "source.regressors" not in likely:
            chosen = ", ".join(f"{key.rpartition('.')[2]}={value!r}" for key, value in likely.items())
            log.warning(
                "The frame is read with %s. If that is wrong, give the keywords of `forecast`.", chosen
            )
        return history(df, {**keys, **likely})
    panel = labels.replayed.panel
    series = panel.spans.series
    columns = {"unique_id": labels.ids(series), "ds": labels.times(panel.spans.periods), "y": panel.targets}
    return pd.DataFrame(columns | {"name": np.array(panel.names, object)[series]})


def _cases(replayed: Replayed, part: Part, with_quantiles: bool) -> tuple[Ints, Ints, Floats]:
    """For each forecast that has an actual: the panel's rows of its period and origin, and its numbers."""
    shard, published = part.shard, part.publication
    rows = shard.origins(shard.spans.starts)
    at, steps = np.nonzero(~np.isnan(shard.spans.ahead(shard.targets, rows, replayed.plan.horizon)))
    rows = rows[at]
    origins = replayed.panel.spans.rows(part.series[shard.spans.series[rows]], shard.spans.periods[rows])
    quantiles = []
    if with_quantiles:
        # A total is not published where an item has no forecast.
        every = np.full((shard.spans.size, replayed.plan.horizon, len(replayed.plan.quantiles)), np.nan)
        if published is not None:
            every[published.rows] = published.quantiles
        quantiles = [every[rows, steps]]
    return origins + steps + 1, origins, np.hstack([shard.values[rows, steps], *quantiles])


def _result(df: Any, labels: Labels, series: Ints, head: dict[str, Any], body: pd.DataFrame) -> Any:
    result = pd.concat([pd.DataFrame({"unique_id": labels.ids(series), **head}), body], axis=1)
    more, replayed = labels.keys(series), labels.replayed
    if replayed.grouping is not None:
        levels = {
            "level": np.array(replayed.levels, object)[series],
            "is_total": series >= replayed.grouping.tree.items,
        }
        more = levels | {name: values for name, values in more.items() if name not in levels}
    return labels.in_kind_of(
        df, result.assign(**{name: own for name, own in more.items() if name not in result})
    )
