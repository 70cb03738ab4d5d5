"""A job resolved against its data: every default filled in, every method built, and no secrets."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from forecomb_db.combiners.auto import Auto
from forecomb_db.combiners.spec import CombinerSpec
from forecomb_db.core.arrays import Floats, stable_hash
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.panel import Panel
from forecomb_db.core.regressors import Column
from forecomb_db.core.spans import Spans
from forecomb_db.job.hierarchy import RECONCILED, Hierarchy
from forecomb_db.job.ignore import Ignored
from forecomb_db.models.replay import SEARCH_EVERY, Replay


@dataclass(frozen=True)
class PlannedModel:
    method: str
    replay: Replay
    effects: bool = False
    """It runs on the series with the effects of regressors and holidays taken out."""
    named: bool = True
    """The job asked for it, so it is a problem if the job is too small for it to learn from."""

    @property
    def name(self) -> str:
        return self.replay.name

    @cached_property
    def definition(self) -> dict[str, Any]:
        options = self.replay.model.model_dump(mode="json", by_alias=True)
        keys = {"method": self.method, "name": self.name, "refit_every": self.replay.refit_every}
        if self.replay.search_every != SEARCH_EVERY:
            keys["search_every"] = self.replay.search_every
        if self.replay.max_train:
            keys["max_train"] = self.replay.max_train
        if self.effects:
            keys["effects"] = True
        return options | keys

    @cached_property
    def fingerprint(self) -> int:
        """A stored state is used only by the model, options and seasons that wrote it."""
        options = self.replay.model.model_dump_json()
        return stable_hash(self.method, options, self.replay.seasons, self.replay.model.state_version)


@dataclass(frozen=True)
class Plan:
    calendar: Calendar
    seasons: tuple[float, ...]
    horizon: int
    models: tuple[PlannedModel, ...]
    externals: tuple[str, ...]
    combiners: tuple[CombinerSpec, ...]
    publish: str
    """In a hierarchy, this is the method that is reconciled."""
    levels: tuple[float, ...]
    intervals: str
    point: str
    quantiles: tuple[float, ...]
    """Rising, with the deciles."""
    min_train: int
    backfill: int | None
    """None replays every origin."""
    periods_listed: bool
    """Whether `[calendar]` gives the fiscal periods ahead of time."""
    calendar_effects: bool
    clean: bool
    ignore: tuple[Ignored, ...]
    guard: bool
    nonnegative: bool | None
    floor: float | None
    ceiling: float | None
    zero_run: int
    scale_lag: int
    retention: int | None
    has_regressors: bool = False
    """Or attributes, or holidays."""
    regressors: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    holidays: bool = False
    regressors_fingerprint: int = 0
    """What a model learnt across series holds only for the regressors, attributes and holidays that it had."""
    hierarchy: Hierarchy | None = None

    def with_backfill(self, first_period: int, newest: int, published: int | None = None) -> "Plan":
        """With a hierarchy's first origin, given the job's extent and the last origin that it has published."""
        assert self.hierarchy is not None
        first = first_period if self.backfill is None else newest - self.backfill
        first = max(first, first_period + self.min_train - 1)
        first = first if published is None else min(first, published + 1)
        return replace(self, hierarchy=replace(self.hierarchy, first_origin=first))

    def with_columns(self, regressors: Sequence[Column], attributes: Sequence[Column]) -> "Plan":
        """With the columns that the sources gave. The job need not name them all."""
        return replace(
            self,
            regressors=tuple(column.name for column in regressors),
            attributes=tuple(column.name for column in attributes),
            regressors_fingerprint=stable_hash(
                self.regressors_fingerprint, json.dumps([regressors, attributes])
            ),
        )

    @cached_property
    def members(self) -> tuple[str, ...]:
        return (*(model.name for model in self.models), *self.externals)

    @cached_property
    def methods(self) -> tuple[str, ...]:
        """In the order of the engine's columns."""
        reconciled = (RECONCILED,) if self.hierarchy else ()
        return (*self.members, *(combiner.name for combiner in self.combiners), *reconciled)

    @property
    def published(self) -> str:
        return RECONCILED if self.hierarchy else self.publish

    @property
    def published_column(self) -> int:
        return self.methods.index(self.published)

    @property
    def unreconciled_column(self) -> int:
        return self.methods.index(self.publish)

    @property
    def kinds(self) -> dict[str, str]:
        return (
            {model.name: "model" for model in self.models}
            | dict.fromkeys(self.externals, "external")
            | {combiner.name: "combiner" for combiner in self.combiners}
            | ({RECONCILED: RECONCILED} if self.hierarchy else {})
        )

    def panel(self, names: Sequence[str], spans: Spans, actuals: Floats) -> Panel:
        return Panel(names, spans, actuals, self.zero_run, self.scale_lag)

    @property
    def is_led(self) -> bool:
        """Whether `auto` is published, and led by some of the models."""
        published = (spec.combiner for spec in self.combiners if spec.name == self.publish)
        return any(isinstance(combiner, Auto) and combiner.leaders for combiner in published)

    @property
    def cleans(self) -> bool:
        """Whether the models may see anything but the actuals."""
        return self.clean or bool(self.ignore)

    @property
    def cleaning(self) -> dict[str, Any]:
        return {"clean": self.clean, "ignore": [span.definition(self.calendar) for span in self.ignore]}

    def definition(self) -> dict[str, Any]:
        """The resolved settings, under the keys of a job file."""
        return {
            "frequency": self.calendar.frequency,
            "season": list(self.seasons),
            "horizon": self.horizon,
            "forecast": {
                "models": [model.definition for model in self.models],
                "min_train": self.min_train,
                "backfill": "all" if self.backfill is None else self.backfill,
                "calendar_effects": self.calendar_effects,
                **self.cleaning,
                "guard": self.guard,
                "nonnegative": "auto" if self.nonnegative is None else self.nonnegative,
                "floor": self.floor,
                "ceiling": self.ceiling,
            },
            "combine": {
                "combiners": [combiner.definition() for combiner in self.combiners],
                "publish": self.publish,
                "levels": list(self.levels),
                "intervals": self.intervals,
                "point": self.point,
                "quantiles": list(self.quantiles),
            },
            "score": {"mase_lag": self.scale_lag},
            "retention": self.retention and {"periods": self.retention},
        } | ({"hierarchy": self.hierarchy.definition()} if self.hierarchy else {})

    @cached_property
    def fingerprint(self) -> int:
        return stable_hash(json.dumps(self.definition(), sort_keys=True), self.externals, self.zero_run)
