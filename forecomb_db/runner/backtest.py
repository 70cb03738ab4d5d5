"""A run's forecasts for a DataFrame, with no database."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from logging import getLogger
from typing import Literal

import numpy as np
import pandas as pd

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import Spans
from forecomb_db.engine.pending import Stage
from forecomb_db.errors import InputError
from forecomb_db.job.job import load_spec
from forecomb_db.job.plan import make_plan
from forecomb_db.job.spec import JobSpec, Method
from forecomb_db.runner.in_memory import Part, first_run
from forecomb_db.runner.workers import LocalWorkers
from forecomb_db.sources.frames import read_frame
from forecomb_db.sources.intake import MOST_EMPTY_PERIODS, Spool

log = getLogger(__name__)


def backtest(
    df: pd.DataFrame,
    models: Sequence[Method] | None = None,
    combiners: Sequence[Method] | None = None,
    horizon: int = 1,
    min_train: int | None = None,
    backfill: int | Literal["all"] | None = None,
    *,
    frequency: str | None = None,
    season: float | list[float] | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Replay models and combiners over `df`, which has the columns `unique_id`, `ds` and `y`.

    The arguments are those of a job file. Returns `unique_id`, `ds`, `cutoff`, `y` and one column for each
    method, with a row for each forecast that has an actual. A model that gave no forecast has NaN.
    """
    forecast = {"models": models, "min_train": min_train, "backfill": backfill}
    keys = {"name": "backtest", "source": {"table": "frame"}, "horizon": horizon, "timezone": "UTC"}
    keys |= {
        "frequency": frequency,
        "season": season,
        "forecast": forecast,
        "combine": {"combiners": combiners},
    }
    job = load_spec(None, keys)
    calendar, names, rows = _on_calendar(df, job)
    plan = make_plan(job, calendar)
    series, periods = np.unique(rows["series"], return_inverse=True), rows["period"].to_numpy()
    edges = rows.groupby("series")["period"].agg(["min", "max"])
    spans = Spans.between(edges["min"], edges["max"])
    actuals, lines = np.full(spans.size, np.nan), np.zeros(spans.size, np.int64)
    actuals[spans.rows(series[1], periods)], lines[spans.rows(series[1], periods)] = (
        rows["value"],
        rows["line"] - 1,
    )
    panel = plan.panel([names[at] for at in series[0]], spans, actuals)
    with closing(LocalWorkers(workers)) as pool:
        parts = first_run(plan, panel, pool, Stage.COMBINE)
    for (model, kind), count in sum((part.problems for part in parts), Counter()).items():
        log.warning("%s gave no forecast at %d origins (%s).", model, count, kind)
    targets, cutoffs, forecasts = map(
        np.concatenate, zip(*(_cases(panel, part) for part in parts), strict=True)
    )
    known = df.iloc[lines[targets]].reset_index(drop=True)
    head = known[["unique_id", "ds"]].assign(cutoff=df["ds"].iloc[lines[cutoffs]].array, y=known["y"])
    return pd.concat([head, pd.DataFrame(forecasts, columns=list(plan.methods))], axis=1)


def _cases(panel: Panel, part: Part) -> tuple[Ints, Ints, Floats]:
    """For each forecast that has an actual: the panel's rows of its period and origin, and each method's value."""
    shard = part.shard
    rows = shard.origins(shard.spans.starts)
    at, steps = np.nonzero(~np.isnan(shard.spans.ahead(shard.targets, rows, shard.values.shape[1])))
    origins = panel.spans.rows(part.series[shard.spans.series[rows[at]]], shard.spans.periods[rows[at]])
    return origins + steps + 1, origins, shard.values[rows[at], steps]


def _on_calendar(df: pd.DataFrame, job: JobSpec) -> tuple[Calendar, list[str], pd.DataFrame]:
    if missing := [column for column in ("unique_id", "ds", "y") if column not in df.columns]:
        raise InputError(f"the frame needs the columns unique_id, ds and y, and lacks {', '.join(missing)}")
    frame = df[["unique_id", "ds", "y"]]
    if pd.api.types.is_integer_dtype(frame["ds"]):
        # Whole numbers count periods, as in statsforecast.
        counted = Calendar(job.frequency or "yearly")
        frame = frame.assign(ds=counted.starts(frame["ds"]))
        job = job.model_copy(update={"frequency": counted.frequency})
    with closing(Spool(read_frame(frame))) as spool:
        calendar = spool.choose_calendar(job, None)
        rows = pd.concat(
            pd.DataFrame(
                {"series": part.series, "period": part.periods, "value": part.values, "line": part.lines}
            )
            for part in spool.on_calendar(calendar)
        ).drop_duplicates(["series", "period", "value"])
    for _, twice in rows[rows.duplicated(["series", "period"], keep=False)].groupby(["series", "period"]):
        first, second = twice.head(2).itertuples()
        name = spool.names[first.series]
        raise spool.conflict(
            calendar, name, first.period, (first.line, second.line), (first.value, second.value)
        )
    for number, first, last, count in (
        rows.groupby("series")["period"].agg(["min", "max", "size"]).itertuples()
    ):
        if last - first - count > max(MOST_EMPTY_PERIODS, 10 * count):
            own = rows[rows["series"] == number]
            line = own["line"].iloc[(own["period"] - own["period"].mean()).abs().argmax()]
            raise spool.stray_date(calendar, line, spool.names[number], first, last, count)
    return calendar, spool.names, rows
