"""The default job's forecasts at given cutoffs, from the engine that a run uses."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.leaderboard_tasks import Data
from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.holidays import Holidays, years_around
from forecomb_db.engine.clean.shards import believed_targets
from forecomb_db.engine.distribution.errors import Record
from forecomb_db.engine.distribution.predictive import Predictive
from forecomb_db.engine.limits import Limits
from forecomb_db.engine.pending import Stage
from forecomb_db.job.job import load_spec
from forecomb_db.job.plan import Plan
from forecomb_db.job.planning import make_plan
from forecomb_db.runner.in_memory import Part, first_run
from forecomb_db.runner.workers import LocalWorkers
from forecomb_db.sources.holidays import holidays_between


@dataclass(frozen=True)
class Issued:
    """Case × step × what was issued."""

    methods: tuple[str, ...]
    values: Floats
    published: Floats
    """The value, the bounds at 80% and at 95%, and the deciles."""
    totals: Floats
    """The deciles of the sum of the steps so far."""

    @property
    def value(self) -> Floats:
        return self.published[..., 0]

    @property
    def deciles(self) -> Floats:
        return self.published[..., 5:]

    @property
    def median(self) -> Floats:
        return self.deciles[..., 4]

    def coverage(self, actuals: Floats) -> list[float]:
        """In percent: at 80% in the first and the last third of the horizon, then the same at 95%."""
        third = max(actuals.shape[1] // 3, 1)
        shares = []
        for low in (1, 3):
            inside = (self.published[..., low] <= actuals) & (actuals <= self.published[..., low + 1])
            for steps in (slice(third), slice(-third, None)):
                shares.append(100 * float(inside[:, steps][~np.isnan(actuals[:, steps])].mean()))
        return shares


@dataclass(frozen=True)
class DefaultJob:
    """It sets no key but those that name its data."""

    data: Data
    horizon: int
    regressors: Sequence[str] = field(default_factory=list)
    attributes: Sequence[str] = field(default_factory=list)
    holidays: str | None = None

    @property
    def plan(self) -> Plan:
        source = {"table": "none", "regressors": list(self.regressors), "attributes": list(self.attributes)}
        keys = {"name": "default", "source": source, "horizon": self.horizon}
        job = load_spec(None, keys | ({"holidays": self.holidays} if self.holidays else {}))
        return make_plan(job, self.data.calendar)

    def holiday_calendar(self) -> Holidays | None:
        if not self.holidays:
            return None
        calendar, spans = self.data.calendar, self.data.spans
        years = years_around(calendar, int(spans.starts.min()), int(spans.lasts.max()))
        return Holidays.shared(calendar, holidays_between(self.holidays, *years), len(self.data.names))

    def at(self, series: Ints, cutoffs: Ints) -> Issued:
        """As if the job had first run at each series' first cutoff, and after every period since.

        The product issues nothing at a period without an actual. Such a cutoff gets the later steps of the last
        origin before it, from a job with a longer horizon.
        """
        origins = self.data.last_known(series, cutoffs)
        issued, gaps = self._at_origins(series, origins), cutoffs - origins
        scored = ~np.isnan(self.data.ahead(series, cutoffs, self.horizon)).all(axis=1)
        if len(late := np.flatnonzero((gaps > 0) & scored)):
            own, places = np.unique(series[late], return_inverse=True)
            longer = replace(self, data=self.data.take(own), horizon=self.horizon + int(gaps[late].max()))
            later = longer._at_origins(places, origins[late])
            steps = np.arange(len(late))[:, None], gaps[late, None] + np.arange(self.horizon)
            issued.values[late], issued.published[late] = later.values[steps], later.published[steps]
            issued.totals[late] = np.nan
        return issued

    def _at_origins(self, series: Ints, origins: Ints) -> Issued:
        issued = self.read(self.replay(series, origins), series, origins)
        # A replay passes over a series' first few origins, so each of those gets a first run.
        if len(young := np.flatnonzero(np.isnan(issued.value[:, 0]))):
            own, places = np.unique(series[young], return_inverse=True)
            early = replace(self, data=self.data.take(own))._at_origins(places, origins[young])
            for name in ("values", "published", "totals"):
                getattr(issued, name)[young] = getattr(early, name)
        return issued

    def replay(self, series: Ints, origins: Ints) -> list[Part]:
        plan, spans = self.plan, self.data.spans
        firsts, lasts = spans.lasts.copy(), spans.starts.copy()
        np.minimum.at(firsts, series, origins)
        np.maximum.at(lasts, series, origins)
        assert plan.backfill is not None
        plan = replace(plan, backfill=plan.backfill + int((lasts - firsts).max()))
        panel = self.data.panel(
            lasts, self.horizon, list(self.regressors), list(self.attributes), self.holiday_calendar()
        )
        panel = replace(plan.panel(panel.names, panel.spans, panel.actuals), regressors=panel.regressors)
        return first_run(plan, panel, LocalWorkers(1), Stage.PUBLISH)

    def read(self, parts: list[Part], series: Ints, origins: Ints) -> Issued:
        plan, shape = self.plan, (len(series), self.horizon)
        widths = len(plan.methods), parts[0].shard.published.shape[-1], len(plan.quantiles)
        values, published, totals = (np.full((*shape, width), np.nan) for width in widths)
        for part in parts:
            shard, own = part.shard, np.flatnonzero(np.isin(series, part.series))
            own = own[shard.spans.holds(part.series.searchsorted(series[own]), origins[own])]
            rows = shard.spans.rows(part.series.searchsorted(series[own]), origins[own])
            values[own], published[own] = shard.values[rows], shard.published[rows]
            # A run keeps the totals of its newest origin alone.
            record = Record.of(shard, believed_targets(plan, shard), plan.published_column, self.horizon)
            with np.errstate(all="ignore"):
                totals[own] = Predictive(plan, shard, record, Limits.of(plan, shard)).totals(
                    rows, published[own, :, 0], np.array(plan.quantiles)
                )
        return Issued(plan.methods, values, published, totals)
