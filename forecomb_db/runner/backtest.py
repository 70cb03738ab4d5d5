"""A run's forecasts for a DataFrame, with no database."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from logging import getLogger
from typing import Any, Literal

import numpy as np
import pandas as pd

from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.core.arrays import Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.progress import Progress
from forecomb_db.core.series import Grid, Series, by_step
from forecomb_db.engine.combining import Members, collect_job_errors
from forecomb_db.engine.forecasting import origins_due
from forecomb_db.engine.learning import Learnt, learn_in_memory, learners
from forecomb_db.engine.sample import job_sample
from forecomb_db.errors import InputError
from forecomb_db.job.job import load_spec
from forecomb_db.job.plan import Plan, make_plan
from forecomb_db.job.spec import JobSpec, Method
from forecomb_db.runner.workers import LocalWorkers, make_shards, series_weight
from forecomb_db.sources.intake import MOST_EMPTY_PERIODS, Spool
from forecomb_db.sources.reader import read_frame

log = getLogger(__name__)


@dataclass(frozen=True)
class Replayed:
    """A series with what each model of the plan issued for it."""

    series: Series
    origins: Ints
    grid: Grid
    problems: Counter[tuple[str, str]]

    def members(self, plan: Plan) -> Members:
        return Members.guarded(plan, self.series, self.grid)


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
    every, places = [], {}
    for number, own in rows.groupby("series"):
        periods = own["period"].to_numpy()
        name, actuals = names[number], np.full(np.ptp(periods) + 1, np.nan)
        places[name] = np.zeros(len(actuals), np.int64)
        actuals[periods - periods.min()], places[name][periods - periods.min()] = (
            own["value"],
            own["line"] - 1,
        )
        every.append(plan.series(name, int(periods.min()), actuals))
    with closing(LocalWorkers(workers)) as pool:
        replayed = replay_models(pool, plan, every)
        job_errors = job_errors_of(plan, replayed)
        cases = _in_shards(pool, "combine", _combine, plan, every, replayed, job_errors)
    for (model, kind), count in sum((each.problems for each in replayed), Counter()).items():
        log.warning("%s gave no forecast at %d origins (%s).", model, count, kind)
    targets = np.concatenate(
        [places[series.name][case[0]] for series, case in zip(every, cases, strict=True)]
    )
    cutoffs = np.concatenate(
        [places[series.name][case[1]] for series, case in zip(every, cases, strict=True)]
    )
    known = df.iloc[targets].reset_index(drop=True)
    head = known[["unique_id", "ds"]].assign(cutoff=df["ds"].iloc[cutoffs].array, y=known["y"])
    methods = [*plan.members, *(spec.name for spec in plan.combiners)]
    return pd.concat(
        [head, pd.DataFrame(np.concatenate([case[2] for case in cases]), columns=methods)], axis=1
    )


def replay_models(pool: LocalWorkers, plan: Plan, every: list[Series]) -> list[Replayed]:
    """The forecast stage of a first run on these series."""
    learnt = {model.name: pool.call(learn_in_memory, plan, model, every) for model in learners(plan)}
    return _in_shards(pool, "forecast", _replay, plan, every, every, learnt)


def job_errors_of(plan: Plan, replayed: list[Replayed]) -> JobErrors | None:
    if not any(spec.uses_job_errors for spec in plan.combiners):
        return None
    names, starts = [each.series.name for each in replayed], [each.series.start for each in replayed]
    sample = [replayed[at] for at in job_sample(names, np.array(starts), plan.horizon)]
    return collect_job_errors(plan, ((each.series, each.grid) for each in sample))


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


def _in_shards(
    pool: LocalWorkers,
    task: str,
    function: Any,
    plan: Plan,
    every: list[Series],
    items: list[Any],
    shared: Any,
) -> list[Any]:
    """The function's result for each item, in the items' order."""
    weights = [
        series_weight(len(origins_due(plan, each, None)), len(each.actuals), plan.horizon) for each in every
    ]
    shards, progress, results = make_shards(items, weights, pool.count), Progress(task, len(items)), {}
    for shard, result in pool.map(function, plan, shards, shared):
        results[id(shard)] = result
        progress.advance(len(shard.series))
    return [result for shard in shards for result in results[id(shard)]]


def _replay(plan: Plan, shard: list[Series], learnt: Learnt) -> list[Replayed]:
    results = []
    for series in shard:
        origins = origins_due(plan, series, None)
        first, problems = int(origins[0]), Counter[tuple[str, str]]()
        grid = Grid.empty(first, series.newest - first + 1, plan.horizon, len(plan.models))
        for column, model in enumerate(plan.models):
            outcomes = model.replay.run(
                series.filled,
                origins.tolist(),
                start=series.start,
                series=series.name,
                learnt=learnt.get(model.name),
            )
            for outcome in outcomes:
                if outcome.forecast is not None:
                    grid.values[outcome.origin - first, :, column] = outcome.forecast.mean
                    grid.spreads[outcome.origin - first, :, column] = outcome.forecast.spread
                elif outcome.problem is not None:
                    problems[model.name, outcome.problem[0]] += 1
        results.append(Replayed(series, origins, grid, problems))
    return results


def _combine(plan: Plan, shard: list[Replayed], job_errors: JobErrors | None) -> list[tuple[Any, Any, Any]]:
    """For each series, by case: the target's and the origin's place in the series, and each method's forecast."""
    results = []
    for replayed in shard:
        series, origins = replayed.series, replayed.origins
        members = replayed.members(plan)
        grid = members.grid
        combined = [members.combine(spec, origins, job_errors).values[..., None] for spec in plan.combiners]
        forecasts = np.concatenate([grid.values[origins - grid.start], *combined], axis=-1)
        places = origins - series.start
        at, step = np.nonzero(~np.isnan(by_step(series.actuals, plan.horizon)[places]))
        results.append((places[at] + step + 1, places[at], forecasts[at, step]))
    return results
