"""Where a pull with `lookback` or `updated_at` starts."""

import numpy as np

from forecomb_db.core.arrays import stable_hash
from forecomb_db.core.calendar import Calendar
from forecomb_db.job.source import SourceSpec, listed
from forecomb_db.runner.catalogue import StoredJob
from forecomb_db.runner.pull.mistakes import find_lone_date
from forecomb_db.runner.pull.series import StoredSeries
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.sources.intake import Spool
from forecomb_db.store.connection import Connection

LONGEST_LAG_PERIODS, LONGEST_LAG = 12, np.timedelta64(31, "D")
"""A series that is further behind than both has stopped, and no longer holds the window open."""


def source_fingerprint(source: SourceSpec) -> int:
    """A changed source is pulled in full once."""
    keys = source.model_dump_json(exclude={"url", "connect_args", "lookback", "settle"})
    return stable_hash(keys, *listed(source.holiday_column), *source.level_columns)


def first_period(connection: Connection, pull: Pull, stored: StoredJob, series: StoredSeries) -> int | None:
    """The first period to ask the source for, or None for all of them."""
    source, calendar = pull.job.source, stored.calendar
    if not source.is_query or (source.lookback is None and source.updated_at is None):
        return None
    if (
        calendar is None
        or stored.last_period is None
        or stored.watermark_source != source_fingerprint(source)
    ):
        return None
    lone = find_lone_date(connection, pull.job_id, calendar)
    newest = stored.last_period if lone is None else lone.previous
    # With `updated_at` too, every later period is read: its rows may have been held back when they changed.
    since = newest + 1 - (source.lookback or 0)
    if source.updated_at is not None:
        return since
    ends = series.records["last_period"][series.records["n"] > 0]
    recent = calendar.starts(ends) >= calendar.starts(newest) - LONGEST_LAG
    return int((ends[recent | (ends >= newest - LONGEST_LAG_PERIODS)] + 1).min(initial=since))


def widened(pull: Pull, spool: Spool, calendar: Calendar, since: int, series: StoredSeries) -> int | None:
    """An earlier start if a new series, or one that had stopped, may have rows before this one."""
    source, records = pull.job.source, series.named(spool.names)
    new = records["n"] == 0
    resumed = ~new & (records["last_period"] + 1 < since) & (source.updated_at is None)
    if not (new | resumed).any():
        return since
    first = np.full(len(records), np.inf)
    for rows in spool.on_calendar(calendar):
        np.minimum.at(first, rows.series, rows.periods)
    if (new & (first <= since)).any():
        return None
    # Where an absent row means zero, a long silence is usual, and only a row at the edge suggests more.
    resumed &= first <= since if source.missing == "zero" else np.isfinite(first)
    return int((records["last_period"][resumed] + 1).min(initial=since))
