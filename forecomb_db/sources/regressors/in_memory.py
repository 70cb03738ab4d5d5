"""A job's regressors, attributes and holidays in memory: what a first pull would store, with no database."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.attributes import attribute_kind, attribute_table
from forecomb_db.core.holidays import Holidays, years_around
from forecomb_db.core.panel import Panel
from forecomb_db.core.regressors import Column, Kind
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL, Spans
from forecomb_db.core.vintages import Joined, Origins, Vintages, added_vintages, as_regressors, cells_of
from forecomb_db.engine.reconcile.regressors import totals_holidays, totals_vintages
from forecomb_db.job.plan import Plan
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.hierarchy import Grouping
from forecomb_db.sources.holidays import holidays_between, years_lacking
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.regressors.attributes import given_attributes, holiday_regions
from forecomb_db.sources.regressors.joins import Catalogue
from forecomb_db.sources.regressors.rows import RegressorSource
from forecomb_db.sources.regressors.tables import regressor_sources, regressor_tables

log = logging.getLogger(__name__)


def catalogue_of(job: JobSpec, spool: Spool, names: Sequence[str]) -> Catalogue:
    given, keys = (
        given_attributes(spool, job.source.level_columns),
        dict(zip(spool.names, spool.keys, strict=True)),
    )
    by_name = {name: [given[name].get(series) for series in names] for name in sorted(given)}
    return Catalogue(spool.reading.key_columns, names, [keys[name] for name in names], by_name)


def with_regressors(
    job: JobSpec,
    spool: Spool,
    plan: Plan,
    panel: Panel,
    now: datetime,
    store_url: str = "",
    grouping: Grouping | None = None,
) -> tuple[Plan, Panel]:
    """`panel` has the actuals of the source's spool, and then the totals of any `grouping`.

    What was guessed is added to the spool's warnings.
    """
    series = catalogue_of(job, spool, panel.names[: grouping.tree.items] if grouping else panel.names)
    by_name, totals = series.attributes, grouping.totals if grouping else []
    joined: dict[Column, Joined] = {}
    labels: dict[float, str] = {}
    with regressor_tables(job, plan.calendar, series.key_columns, store_url) as tables:
        for source in regressor_sources(job, [spool, *tables], plan.calendar, now, series):
            joined |= _first_vintages(source, panel.newest[: len(series.names)], plan.horizon)
            labels |= source.labels
        for table in tables:
            log.info("%s", table.reading.note)
            spool.warnings |= table.warnings
    attributes = {
        Column(name, attribute_kind(values)): [*values, *(total.attribute(series, name) for total in totals)]
        for name, values in by_name.items()
    }
    if grouping:
        joined = {column: _with_totals(plan, panel, grouping, column, own) for column, own in joined.items()}
    spans, holidays = Spans.between(panel.spans.starts, panel.newest + plan.horizon), None
    if job.holidays:
        kept = holiday_regions(job, series.names, by_name, spool.warnings)
        if grouping:
            kept += totals_holidays(grouping.tree, [kept[at] for at in grouping.items.tolist()])
        holidays = _holidays(plan, spans, kept, spool.warnings)
    regressors = replace(
        as_regressors(spans, plan.horizon, dict(sorted(joined.items())), labels),
        attribute_columns=tuple(attributes),
        attributes=attribute_table(attributes, len(panel), labels),
        holidays=holidays,
    )
    return plan.with_columns(regressors.columns, tuple(attributes)), replace(panel, regressors=regressors)


def _with_totals(plan: Plan, panel: Panel, grouping: Grouping, column: Column, own: Joined) -> Joined:
    """Each total is one more group."""
    assert plan.hierarchy is not None
    items, tree = grouping.items, grouping.tree
    lives = panel.spans.starts[items], panel.newest[items], plan.hierarchy.wait
    added = totals_vintages(tree, own._replace(groups=own.groups[items]), column.kind, *lives, plan.horizon)
    first = int(own.groups.max()) + 1
    added = replace(added, cells=cells_of(first + added.groups, added.periods))
    groups = np.append(own.groups, first + np.arange(tree.totals))
    return own._replace(vintages=Vintages.joined([own.vintages, added]), groups=groups)


def _first_vintages(source: RegressorSource, origins_now: Ints, horizon: int) -> dict[Column, Joined]:
    kinds = {name: survey.kind or Kind.NUMBER for name, survey in source.carried.regressors.items()}
    newest = source.join.latest(origins_now)
    never, nothing = np.full(len(newest), BEFORE_ALL), Vintages.joined([])
    origins = Origins(never, newest, source.is_current(newest), np.full(len(newest), AFTER_ALL))
    parts: dict[str, list[Vintages]] = {name: [] for name in kinds}
    for _, given in source.parts(kinds):
        for name in kinds:
            parts[name].append(added_vintages(nothing, given[name], origins))
    joined = {}
    for name, kind in kinds.items():
        vintages = Vintages.joined(parts.pop(name))
        source.note_late(name, vintages, newest, horizon)
        joined[Column(name, kind)] = Joined(vintages, source.join.of_series, source.absent_is_zero)
    return joined


def _holidays(plan: Plan, spans: Spans, kept: Sequence[tuple[str, ...]], warnings: set[str]) -> Holidays:
    first, last, days = int(spans.starts.min()), int(spans.lasts.max()), []
    for region in sorted({region for regions in kept for region in regions}):
        found = holidays_between(region, *years_around(plan.calendar, first, last))
        days += [(region, day, name, BEFORE_ALL, AFTER_ALL) for day, name in found]
        warnings.update(filter(None, [years_lacking(region, *years_around(plan.calendar, first, last, 0))]))
    return Holidays.by_region(plan.calendar, days, kept)
