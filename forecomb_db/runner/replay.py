"""Replay a job from its sources, as a first run would, with no store."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from forecomb_db.core.arrays import Ints, equal_rows
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import Spans
from forecomb_db.core.stages import Stage
from forecomb_db.engine.alerts import shares_warning
from forecomb_db.errors import InputError
from forecomb_db.job.hierarchy import Hierarchy
from forecomb_db.job.plan import Plan
from forecomb_db.job.planning import make_plan, zero_run_of
from forecomb_db.job.source import ExternalSpec
from forecomb_db.job.spec import JobSpec
from forecomb_db.runner.in_memory import Externals, Part, first_run
from forecomb_db.runner.pull.hindsight import COPIED, compare, mean_error
from forecomb_db.runner.replay_totals import Reconciling, with_totals
from forecomb_db.runner.workers import LocalWorkers
from forecomb_db.sources.batch import Reading
from forecomb_db.sources.hierarchy import Grouping, group
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.merging import merged_rows
from forecomb_db.sources.overrides.reading import OverrideTable, read_overrides
from forecomb_db.sources.reader import read
from forecomb_db.sources.regressors.in_memory import catalogue_of, with_regressors

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Replayed:
    plan: Plan
    panel: Panel
    lines: Ints
    """By row of the panel: the source's line, from 1; 0 where it has none."""
    parts: list[Part]
    key_columns: tuple[str, ...]
    settings: dict[str, object]
    """The keys of `[source]`, as given or inferred."""
    overrides: list[OverrideTable]
    """A first run has the actual of every past period already, so they bear on the newest forecasts only."""
    grouping: Grouping | None = None
    """Of a hierarchy. Its totals follow the items in the panel, and have no lines."""

    @property
    def levels(self) -> list[str]:
        """By series of a hierarchy."""
        assert self.grouping is not None
        return [self.grouping.item_level] * self.grouping.tree.items + [
            total.level for total in self.grouping.totals
        ]

    @property
    def totals(self) -> dict[int, Ints]:
        """The items of each total, all as places in the panel."""
        if self.grouping is None:
            return {}
        tree, places = self.grouping.tree, self.grouping.items
        return {tree.items + total: places[tree.within(total)] for total in range(tree.totals)}


@dataclass(frozen=True)
class Replay:
    job: JobSpec
    last: Stage | None
    """None only reads."""
    workers: int | None = None
    now: datetime | None = None
    """Periods that have not ended by then are held back. None takes all."""
    store_url: str = ""
    """For a query that names no database of its own."""
    counted_as: Calendar | None = None
    """Where periods are mere numbers: the calendar whose defaults apply."""
    wording: Callable[[str], str] = str
    """Of messages, whose advice is for the command line."""

    def of(self, reading: Reading) -> Replayed:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers should be 1 or more, not {self.workers}")
        with closing(Spool(reading)) as spool:
            plan, panel, lines, externals, grouping = self._read(spool)
        read_as = Calendar("daily") if self.counted_as else plan.calendar
        overrides = read_overrides(self.job, reading, read_as, self.store_url)
        spool.warnings.update(*(table.warnings for table in overrides))
        parts: list[Part] = []
        if self.last is not None:
            log.log(logging.WARNING if reading.suggested else logging.INFO, "%s", self.wording(reading.note))
            for warning in sorted(spool.warnings):
                log.warning("%s", self.wording(warning))
            with closing(LocalWorkers(self.workers)) as pool:
                parts = first_run(
                    plan, panel, pool, self.last, externals, Reconciling.of(grouping) if grouping else None
                )
            _log_problems(parts)
        settings = reading.settings | self.job.source.model_dump(
            include={"period", "value", "layout", "duplicates"}, exclude_none=True
        )
        return Replayed(plan, panel, lines, parts, reading.key_columns, settings, overrides, grouping)

    def _read(self, spool: Spool) -> tuple[Plan, Panel, Ints, dict[str, Externals], Grouping | None]:
        read_as = spool.choose_calendar(self.job, None, store_url=self.store_url)
        rows = merged_rows(spool, self.job, read_as, self.now)
        present, firsts, series = np.unique(rows.series, return_index=True, return_inverse=True)
        calendar, lasts = self.counted_as or read_as, np.maximum.reduceat(rows.periods, firsts)
        zero_run = zero_run_of(self.job, calendar)
        spans = Spans.between(rows.periods[firsts], np.minimum(lasts + zero_run, lasts.max()))
        actuals, lines = np.full(spans.size, np.nan), np.zeros(spans.size, np.int64)
        places = spans.rows(series, rows.periods)
        actuals[places], lines[places] = rows.values, rows.lines
        names = [spool.names[at] for at in present.tolist()]
        panel, grouping = Panel(names, spans, actuals, zero_run), None
        if (hierarchy := self.job.hierarchy) is not None:
            grouping = group(hierarchy, catalogue_of(self.job, spool, names), spool.reading.place)
            wait = Hierarchy.of(hierarchy, calendar, absent_is_zero=zero_run > 0).wait
            panel, warnings = with_totals(panel, grouping, wait)
            lines = np.pad(lines, (0, panel.spans.size - len(lines)))
            spool.warnings.update(warnings)

        externals: dict[str, Externals] = {}
        for spec in self.job.external:
            given = self._read_externals(spec, read_as, panel)
            if twice := given.keys() & externals.keys():
                raise InputError(f"two [[external]] sources give the method {min(twice)!r}.")
            externals |= given
        plan = make_plan(self.job, calendar, sorted(externals))
        panel = replace(panel, scale_lag=plan.scale_lag)
        if grouping:
            plan = plan.with_backfill(int(spans.starts.min()), int(lasts.max()))
        if self.job.has_regressors:
            now = self.now or datetime.now(UTC)
            plan, panel = with_regressors(
                self.job, spool, replace(plan, calendar=read_as), panel, now, self.store_url, grouping
            )
            plan = replace(plan, calendar=calendar)
        return plan, panel, lines, externals, grouping

    def _read_externals(self, spec: ExternalSpec, calendar: Calendar, panel: Panel) -> dict[str, Externals]:
        with read(spec, store_url=self.store_url) as reading, closing(Spool(reading)) as spool:
            parts = list(spool.on_calendar(calendar))
        places = {name: at for at, name in enumerate(panel.names)}
        only = 0 if len(panel) == 1 and not reading.key_columns else -1
        known = np.array([places.get(name, only) for name in spool.names], np.int64)
        given = {}
        for name, number in spool.methods.items():
            own = [rows.only((rows.methods == number) & (known[rows.series] >= 0)) for rows in parts]
            series, origins, periods, values = (
                np.concatenate([getattr(rows, column) for rows in own])
                for column in ("series", "origins", "periods", "values")
            )
            externals = Externals(known[series], origins, periods, values)
            given[name] = (
                externals if spec.trust_history else _without_hindsight(name, externals, panel, calendar)
            )
        return given


def _without_hindsight(name: str, given: Externals, panel: Panel, calendar: Calendar) -> Externals:
    past = np.flatnonzero(panel.spans.holds(given.series, given.periods))
    past = past[np.argsort(given.periods[past], kind="stable")]
    compared = []
    for own in (past[rows] for rows in equal_rows(given.series[past, None])):
        one = panel.take(given.series[own[:1]])
        start = int(one.spans.starts[0])
        compared.append(
            (own, compare(start, one.targets, given.periods[own], given.values[own], calendar.seasons))
        )
    every, copied = mean_error([each for _, each in compared]) < COPIED, np.zeros(len(given.values), bool)
    for own, comparison in compared:
        copied[own] = np.isin(given.periods[own], comparison.periods if every else comparison.copied)
    if copied.any():
        log.warning(
            "%d forecasts of %r match their actuals too well, and are left out as hindsight.",
            copied.sum(),
            name,
        )
    return Externals._make(column[~copied] for column in given)


def _log_problems(parts: list[Part]) -> None:
    for (model, kind), count in sum((part.problems for part in parts), Counter()).items():
        log.warning("%s gave no forecast at %d origins (%s).", model, count, kind)
    found: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for part in parts:
        for row, regressor, kind, message in part.regressor_problems:
            found[regressor, kind].append((part.shard.panel.names[part.shard.spans.series[row]], message))
    for (name, message), *others in found.values():
        log.warning("Series %r%s: %s.", name, f" (and {len(others):,} more)" if others else "", message)
    if shares := sum(alert.kind == "ceiling" for part in parts for alert in part.alerts):
        log.warning("%s", shares_warning(shares))
