"""A shard: some series, with the forecasts that the engine reads and adds to."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from forecomb_db.combiners.history import Combined
from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import AFTER_ALL, Spans
from forecomb_db.engine.clean.cleaned import Cleaned
from forecomb_db.engine.clean.series import SeriesCleaning
from forecomb_db.engine.seasons.effects import Fit
from forecomb_db.models.replay import Memory

Codes = NDArray[np.int16]
DECILES = np.arange(1, 10) / 10


class ModelState(NamedTuple):
    first_origin: int
    memory: Memory | None


class Problem(NamedTuple):
    """Why a method, given by its column, has no forecast at a row."""

    row: int
    method: int
    kind: str
    message: str


class RegressorProblem(NamedTuple):
    """Why a regressor was not used as it is, at the row of a series' newest origin."""

    row: int
    regressor: str
    kind: str
    message: str


@dataclass(frozen=True)
class Shard:
    """Rows are origins, and reach each series' newest. Methods are the plan's, then any that it once had."""

    panel: Panel
    spans: Spans
    values: Floats
    """Row × step × method; NaN where there is no forecast."""
    spreads: NDArray[np.float32]
    """The standard deviation of each error, as the method itself sees it, in the precision that is stored."""
    backfilled: Bools
    """Row × method."""
    fallbacks: Codes
    """Row × step, of the method that the plan publishes."""
    publishers: Ints
    """By row: the method that was published, or -1."""
    published: Floats
    """Row × step × (value, lo_80, hi_80, lo_95, hi_95, the deciles); NaN for what was not published."""
    states: dict[tuple[int, int], ModelState] = field(default_factory=dict)
    """By series and model."""
    effects: dict[int, Fit] = field(default_factory=dict)
    """By series: the calendar effects that are stored."""
    cleanings: dict[int, SeriesCleaning] = field(default_factory=dict)
    """By series: work that the stages share. It is made when first needed."""

    @classmethod
    def empty(cls, panel: Panel, first_origins: Ints, steps: int, methods: int) -> Self:
        spans = Spans.between(np.minimum(first_origins, panel.newest), panel.newest)
        rows = spans.size
        return cls(
            panel,
            spans,
            np.full((rows, steps, methods), np.nan),
            np.full((rows, steps, methods), np.nan, np.float32),
            np.zeros((rows, methods), bool),
            np.zeros((rows, steps), np.int16),
            np.full(rows, -1),
            np.full((rows, steps, 5 + len(DECILES)), np.nan),
        )

    @cached_property
    def targets(self) -> Floats:
        return self.aligned(self.panel.targets)

    @cached_property
    def scales(self) -> Floats:
        return self.aligned(self.panel.scales)

    @cached_property
    def replayed(self) -> Bools:
        """By row: a later actual is known, so a forecast issued now counts as backfilled."""
        return self.spans.periods < self.panel.newest[self.spans.series]

    @property
    def first_origins(self) -> dict[int, int]:
        """By series whose models have forecast before."""
        firsts: dict[int, int] = {}
        for (series, _), state in self.states.items():
            firsts[series] = min(state.first_origin, firsts.get(series, AFTER_ALL))
        return firsts

    @cached_property
    def _is_origin(self) -> Bools:
        return self.panel.on(self.spans, self.panel.is_origin, False)

    def aligned(self, values: Floats) -> Floats:
        """Values that run over the panel's rows, on these rows."""
        return self.panel.on(self.spans, values)

    def origins(self, firsts: Ints, lasts: Ints | None = None) -> Ints:
        """The rows of the origins from each series' first on, and up to its last."""
        series, periods = self.spans.series, self.spans.periods
        wanted = self._is_origin & (periods >= firsts[series])
        return np.flatnonzero(wanted if lasts is None else wanted & (periods <= lasts[series]))

    def put(self, rows: Ints, method: int, values: Floats, spreads: Floats) -> None:
        """Replace a method's forecasts at these rows."""
        steps = values.shape[1]
        self.values[rows, steps:, method] = np.nan
        self.values[rows, :steps, method] = values
        self.spreads[rows, :steps, method] = np.where(spreads < 1e38, spreads, np.nan)
        self.backfilled[rows, method] = self.replayed[rows]

    def take(self, series: Ints) -> "Shard":
        """Some of the series, without their model states."""
        spans, rows = self.spans.take(series)
        arrays = (self.values, self.spreads, self.backfilled, self.fallbacks, self.publishers, self.published)
        return Shard(self.panel.take(series), spans, *(array[rows] for array in arrays))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Publication:
    rows: Ints
    numbers: Floats
    """Row × step × (the point, then the lower and the upper bound at each level)."""
    quantiles: Floats
    """Row × step × the plan's quantiles."""
    fallbacks: Codes
    newest: Ints
    """The places in `rows` of the newest origins, if the horizon is over 1."""
    totals: Floats
    """For each of those: number of steps × the plan's quantiles."""


@dataclass
class Issues:
    """What the engine added to a shard. Methods are given by their columns."""

    forecasts: dict[int, Ints] = field(default_factory=dict)
    """By model: the rows where it gave a forecast."""
    combined: dict[int, tuple[Ints, Combined]] = field(default_factory=dict)
    publication: Publication | None = None
    states: dict[tuple[int, int], ModelState] = field(default_factory=dict)
    effects: dict[int, Fit] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    regressor_effects: dict[int, dict[str, Floats]] = field(default_factory=dict)
    """By series whose newest origin was forecast: what each regressor or holiday adds at each step."""
    regressor_problems: list[RegressorProblem] = field(default_factory=list)
    cleaned: dict[int, Cleaned] = field(default_factory=dict)
    """By series whose newest origin was forecast."""
