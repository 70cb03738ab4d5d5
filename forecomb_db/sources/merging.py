"""A source's actuals in memory: what a first pull would store, for work without a database."""

from dataclasses import fields, replace
from datetime import datetime

import numpy as np

from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.errors import InputError
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.coverage import coverage_of
from forecomb_db.sources.guesses import absent_periods, dropped_warning, filled_warning, lookalike_warning
from forecomb_db.sources.intake import MOST_EMPTY_PERIODS, Rows, Spool


def merged_rows(spool: Spool, job: JobSpec, calendar: Calendar, now: datetime | None = None) -> Rows:
    """One row for each series and period, in that order. What was guessed is in the spool's warnings.

    Periods that have not ended by `now` are held back. A merged row has the line of its last part.
    """
    coverage, place = coverage_of(spool, job, calendar, now), spool.reading.place
    every = list(spool.on_calendar(calendar))
    parts = [coverage.usable(rows) for rows in every]
    columns = [np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(Rows)]
    rows = Rows(*columns)
    if not len(rows.values):
        raise InputError(f'{place} has no period that has ended. `settle = "off"` takes every row.')
    if held := sum(int(coverage.held_back(own).sum()) for own in every):
        spool.warnings.add(
            f'{place}: {held:,} rows are held back until their period has ended. `settle = "off"` takes every row'
        )
    order = np.lexsort((rows.lines, rows.periods, rows.series))
    rows = Rows(*(column[order] for column in columns))
    lasts = np.append((np.diff(rows.series) != 0) | (np.diff(rows.periods) != 0), True)
    if not lasts.all():
        rows = _merged(spool, calendar, rows, lasts, job.source.duplicates)
    bounds = np.flatnonzero(np.diff(rows.series, prepend=-1, append=-1))
    _count_gaps(spool, job, calendar, rows, bounds)
    spool.warnings.update(lookalike_warning(place, spool.names))
    return rows


def _merged(spool: Spool, calendar: Calendar, rows: Rows, lasts: Bools, duplicates: str) -> Rows:
    if duplicates == "refuse":
        if (differs := ~lasts[:-1] & (np.diff(rows.values) != 0)).any():
            at = int(differs.argmax())
            lines, values = tuple(rows.lines[at : at + 2].tolist()), tuple(rows.values[at : at + 2].tolist())
            raise spool.conflict(calendar, spool.names[rows.series[at]], int(rows.periods[at]), lines, values)
        spool.warnings.update(dropped_warning(spool.reading.place, int((~lasts).sum())))
    if duplicates in ("refuse", "last"):
        return rows.only(lasts)
    firsts = np.flatnonzero(np.append(True, lasts[:-1]))
    sums = np.add.reduceat(rows.values, firsts)
    return replace(
        rows.only(lasts), values=sums if duplicates == "sum" else sums / np.diff(firsts, append=len(lasts))
    )


def _count_gaps(spool: Spool, job: JobSpec, calendar: Calendar, rows: Rows, bounds: Ints) -> None:
    firsts, lasts, sizes = rows.periods[bounds[:-1]], rows.periods[bounds[1:] - 1], np.diff(bounds)
    counts = {}
    for at in np.flatnonzero(lasts - firsts >= sizes):
        own, name = slice(bounds[at], bounds[at + 1]), spool.names[rows.series[bounds[at]]]
        periods = rows.periods[own]
        if lasts[at] - firsts[at] - sizes[at] > max(MOST_EMPTY_PERIODS, 10 * sizes[at]):
            line = rows.lines[own][np.abs(periods - periods.mean()).argmax()]
            raise spool.stray_date(calendar, line, name, firsts[at], lasts[at], sizes[at])
        if count := len(absent_periods(calendar, periods, rows.values[own])):
            counts[name] = count
    ended = int((lasts < lasts.max() - 1).sum())
    spool.warnings.update(filled_warning(job.source, spool.reading.place, counts, ended))
