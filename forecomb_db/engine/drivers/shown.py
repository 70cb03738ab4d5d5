"""What each model is shown of a series with regressors or holidays, and what they did to the newest forecast."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Floats, Ints, median_present
from forecomb_db.engine.drivers.borrowing import borrowed_factors
from forecomb_db.engine.drivers.problems import regressor_problems
from forecomb_db.engine.drivers.rows import Driven, driven_at, known_at
from forecomb_db.engine.drivers.shares import shares
from forecomb_db.engine.history import Shown, show, without_calendar
from forecomb_db.engine.learn import Learnt
from forecomb_db.engine.seasons.actuals import with_doubts
from forecomb_db.engine.seasons.rows import Adjustments
from forecomb_db.engine.shard import Issues, RegressorProblem, Shard
from forecomb_db.job.plan import Plan, PlannedModel
from forecomb_db.models.drivers.boosted import Boosted
from forecomb_db.models.drivers.regression import when_open
from forecomb_db.models.registry import BUILT_IN
from forecomb_db.models.replay import learnt_by


@dataclass(frozen=True)
class _ShownDriven(Shown):
    driven: dict[int, Driven] = field(kw_only=True)
    puts_back: bool = False
    borrows: bool = True

    def restore(self, rows: Ints, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        means, spreads = self.unadjusted(rows, means, variances)
        for at in np.flatnonzero(~np.isnan(means[:, 0])).tolist():
            driven = self.driven[int(rows[at])]
            if self.puts_back:
                means[at], spreads[at] = driven.put_back(means[at], spreads[at])
            for factors in driven.borrowed.values() if self.borrows else ():
                means[at] *= factors
                spreads[at] *= factors
            means[at, driven.zero_ahead] = spreads[at, driven.zero_ahead] = 0.0
        return means, spreads


@dataclass(frozen=True)
class Views:
    """Of some rows of a shard. Each is made when a model first asks for it."""

    plan: Plan
    shard: Shard
    rows: Ints
    learnt: Learnt

    def of(self, planned: PlannedModel) -> Shown:
        model = planned.replay.model
        if model.reads_drivers:
            return replace(self._with_effects, borrows=not isinstance(model, Boosted))
        if planned.effects:
            return self._without_effects
        return self._plain if planned.method in BUILT_IN else self._plain_with_regressors

    @property
    def main(self) -> Shown:
        """The one whose cleaning and calendar effects are stored."""
        models = self.plan.models
        return self.of(max(models, key=lambda model: (model.effects, not model.replay.model.reads_drivers)))

    def report(self, issues: Issues) -> None:
        """Once the models have forecast."""
        plan, shard = self.plan, self.shard
        users = [
            at for at, model in enumerate(plan.models) if model.effects or model.replay.model.reads_drivers
        ]
        for row in self._newest:
            series = int(shard.spans.series[row])
            if not users:
                issues.regressor_effects[series] = {}
                issues.regressor_problems += self._unused(row)
                continue
            driven = self._driven[row]
            forecast = np.nan_to_num(median_present(shard.values[row, : plan.horizon][:, users]))
            if (effects := driven.drivers.effects) is not None:
                shut = effects.shut_by_drivers[driven.drivers.size :]
                forecast = (
                    np.where(shut, np.nan_to_num(when_open(driven.drivers)), forecast)
                    if shut.any()
                    else forecast
                )
            issues.regressor_effects[series] = shares(driven.drivers, driven.borrowed, forecast)
            issues.regressor_problems += [
                RegressorProblem(row, *each) for each in regressor_problems(driven.drivers)
            ]

    def _unused(self, row: int) -> list[RegressorProblem]:
        if any(model.method not in BUILT_IN for model in self.plan.models):
            return []
        advice = 'Add the model "regression", or give a model `effects = true`'
        names = [*self.plan.regressors, *(["holidays"] if self.plan.holidays else [])]
        return [
            RegressorProblem(row, name, "regressor_unused", f"no model of this job uses {name!r}. {advice}")
            for name in names
        ]

    @cached_property
    def _newest(self) -> list[int]:
        return self.rows[~self.shard.replayed[self.rows]].tolist()

    @cached_property
    def _driven(self) -> dict[int, Driven]:
        driven = driven_at(self.plan, self.shard, self.rows)
        lenders = [model.name for model in self.plan.models if isinstance(model.replay.model, Boosted)]
        for row, each in driven.items() if lenders else ():
            trees = learnt_by(self.learnt.get(lenders[0], {}), int(self.shard.spans.periods[row]))
            if trees is not None:
                each.borrowed.update(borrowed_factors(each.drivers, trees))
        return driven

    @cached_property
    def _with_effects(self) -> _ShownDriven:
        panel, spans = self.shard.panel, self.shard.spans
        series = spans.series[self.rows]
        bounds = zip(
            self.rows.tolist(),
            panel.spans.offsets[series],
            panel.spans.rows(series, spans.periods[self.rows]),
            strict=True,
        )
        filled = {row: panel.filled[first : last + 1] for row, first, last in bounds}
        cleaned = {row: self._driven[row].cleaned(filled[row]) for row in self._newest if self.plan.cleans}
        drivers = {row: each.drivers for row, each in self._driven.items()}
        return _ShownDriven(filled, cleaned, Adjustments(self.plan.horizon), {}, drivers, driven=self._driven)

    @cached_property
    def _without_effects(self) -> _ShownDriven:
        driven = self._driven
        histories = {row: each.without.history for row, each in driven.items()}

        def observed(row: int) -> Floats:
            return with_doubts(driven[row].without, driven[row].values)

        shown = without_calendar(self.plan, self.shard, histories, observed, {})
        return replace(
            self._with_effects,
            histories=shown.histories,
            adjustments=shown.adjustments,
            stretches=shown.stretches,
            puts_back=True,
        )

    @cached_property
    def _plain(self) -> Shown:
        return show(self.plan, self.shard, self.rows)

    @cached_property
    def _plain_with_regressors(self) -> Shown:
        return replace(
            self._plain, drivers={row: known_at(self.plan, self.shard, row) for row in self.rows.tolist()}
        )
