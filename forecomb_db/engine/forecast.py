"""Each model forecasts at each origin that is due, and carries its state from one to the next."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.spans import AFTER_ALL
from forecomb_db.engine.clean.shards import newest_cleaned
from forecomb_db.engine.drivers.shown import Views
from forecomb_db.engine.history import Shown, show
from forecomb_db.engine.learn import Learnt
from forecomb_db.engine.limits import Limits, largest_sizes, why_absurd
from forecomb_db.engine.pending import Due
from forecomb_db.engine.shard import Issues, ModelState, Problem, Shard
from forecomb_db.job.plan import Plan
from forecomb_db.models.base import NOT_NEEDED
from forecomb_db.models.replay import learnt_by


def forecast(plan: Plan, shard: Shard, due: Due, learnt: Learnt, issues: Issues) -> None:
    rows = shard.origins(due.models.min(axis=1, initial=AFTER_ALL))
    if not len(rows):
        return
    views = Views(plan, shard, rows, learnt) if plan.has_regressors else None
    shown = views.main if views else show(plan, shard, rows)
    issues.effects |= shown.adjustments.fits
    issues.cleaned = newest_cleaned(shard, rows, shown.cleaned)
    # Model by model, so that one model's code stays in the processor's cache.
    for column, model in enumerate(plan.models):
        own = views.of(model) if views else shown
        _run_model(plan, shard, due, column, own, learnt.get(model.name), issues)
    limits, largest = Limits.of(plan, shard), largest_sizes(plan, shard)
    for column, issued in issues.forecasts.items():
        # A model is guarded against the history that it saw, and effects are put back after that.
        wild = (np.abs(shard.values[issued, :, column]) > largest[issued, None]).any(axis=1)
        for row in issued[wild].tolist():
            issues.problems.append(Problem(row, column, "absurd", why_absurd(shard, row, column)))
        shard.values[issued[wild], :, column] = np.nan
        issued = issues.forecasts[column] = issued[~wild]
        shard.values[issued, :, column] = limits.clip(issued, shard.values[issued, :, column])
    if views:
        views.report(issues)


def _run_model(
    plan: Plan,
    shard: Shard,
    due: Due,
    column: int,
    shown: Shown,
    learnt: Mapping[int, Floats] | None,
    issues: Issues,
) -> None:
    replay, names = plan.models[column].replay, shard.panel.names
    rows: Ints = shard.origins(due.models[:, column])
    longer = shown.adjustments.longer_horizons
    means, variances = np.full((2, len(rows), max(longer.values(), default=plan.horizon)), np.nan)
    replaces = due.replaces[:, column].tolist()
    cases = zip(
        rows.tolist(), shard.spans.series[rows].tolist(), shard.spans.periods[rows].tolist(), strict=True
    )
    for at, (row, series, origin) in enumerate(cases):
        key = series, column
        first_origin, memory = shard.states.get(key) or (origin, None)
        if plan.clean and len(shown.histories[row]) <= plan.min_train:
            # So that zeros before a launch, which gave the series earlier origins, leave no trace.
            memory = None
        asked = replace(replay, horizon=longer[row]) if row in longer else replay
        outcome = asked.at(
            origin, shown.histories[row], names[series], memory, learnt, shown.drivers.get(row)
        )
        # A second issue leaves the state as it was, so later origins do not depend on when a revision came.
        if not replaces[series]:
            shard.states[key] = issues.states[key] = ModelState(first_origin, outcome.memory)
        if outcome.forecast is not None:
            means[at, : asked.horizon] = outcome.forecast.mean
            if outcome.forecast.variance is not None:
                variances[at, : asked.horizon] = outcome.forecast.variance
        elif outcome.problem is not None and outcome.problem[1] != NOT_NEEDED:
            # That the job is too small to learn from is said once for a series, and only if it named the model.
            untrained = learnt is not None and learnt_by(learnt, origin) is None
            if not untrained or (origin == first_origin and plan.models[column].named):
                issues.problems.append(Problem(row, column, *outcome.problem))
    shard.put(rows, column, *shown.restore(rows, means, variances))
    issues.forecasts[column] = rows[~np.isnan(shard.values[rows, 0, column])]
