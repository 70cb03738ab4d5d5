"""Signs that a pull is a mistake. Each message names the way out."""

import shlex
from typing import NamedTuple

import numpy as np

from forecomb_db.core.calendar import Calendar
from forecomb_db.errors import InputError
from forecomb_db.runner.pull.series import StoredSeries
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.sources.intake import MOST_EMPTY_PERIODS, Spool
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query, row

RESTATED_CHANGE, FEWEST_RESTATED = 0.05, 3
"""Routine revisions, such as a new seasonal adjustment, move most values by less."""
MOST_LONE_ROWS, SHORTEST_LEAP_PERIODS, SHORTEST_LEAP = 3, 6, np.timedelta64(28, "D")


class LoneDate(NamedTuple):
    series: str
    period: int
    previous: int
    """The job's last period before the leap."""


def check_series_in_common(pull: Pull, spool: Spool, series: StoredSeries, *, consent: bool) -> None:
    """Refuse to merge two sets of data, as when two files share a name."""
    # Totals outlive the deletion of their last item, and no source has them.
    own = series.ids.keys() - series.totals
    if not spool.rows or not own or not own.isdisjoint(spool.names):
        return
    found = (
        f"{spool.reading.place} has no series in common with the job {pull.job.name!r}: it has "
        f"{spool.names[0]!r} where the job has {min(own)!r}"
    )
    if not consent:
        raise InputError(
            f"{found}. Nothing was stored. Give it a job of its own with --name, replace the job's record with "
            "--rebuild, or add these series to the job with --full-pull."
        )
    pull.warnings.append(f"{found}. The job now has both sets")


def check_restatement(connection: Connection, pull: Pull, place: str) -> None:
    """Call this before the revisions are stored."""
    limits = {"change": RESTATED_CHANGE, "fewest": FEWEST_RESTATED}
    found = query(connection, "restated_series", **limits, **pull.ids).fetchone()
    if found is None:
        return
    name, before, after, count, total = found
    which = f"{count:,} of {total:,} series, such as {name!r}" if count > 1 else f"series {name!r}"
    advice = "start the job's record again with --rebuild"
    if count <= total / 2:
        command = shlex.join(["forecomb", "delete", pull.job.name, "--series", name])
        advice += f", or one series' with `{command}`"
    pull.warnings.append(
        f"{place} restates most of the history of {which}, from a mean of {before:.6g} to {after:.6g}. Weights "
        f"and intervals still learn from forecasts of the old values. If the new ones are right, {advice}"
    )


def find_lone_date(connection: Connection, job_id: int, calendar: Calendar) -> LoneDate | None:
    """The job's newest row, if it and at most two others lie far beyond all the rest."""
    rows = query(connection, "newest_actuals", job=job_id, series=2 * MOST_LONE_ROWS + 1).fetchall()
    periods = np.array([period for _, period in rows], np.int64)
    leaps = -np.diff(periods)
    # Several series that all start again together are no typing error.
    most = min(MOST_LONE_ROWS, max(1, len({name for name, _ in rows}) // 2))
    for at in reversed(range(min(most, len(leaps) - 1))):
        usual, span = leaps[at + 1 :].max(), calendar.starts(periods[at]) - calendar.starts(periods[at + 1])
        if leaps[at] >= max(SHORTEST_LEAP_PERIODS, 3 * usual) and span >= SHORTEST_LEAP:
            return LoneDate(rows[0][0], rows[0][1], rows[at + 1][1])
    return None


def check_lone_date(connection: Connection, pull: Pull, spool: Spool, calendar: Calendar) -> None:
    if (lone := find_lone_date(connection, pull.job_id, calendar)) is None:
        return
    place, position = (
        spool.reading.place,
        spool.names.index(lone.series) if lone.series in spool.names else -1,
    )
    for rows in spool.on_calendar(calendar):
        if len(lines := rows.lines[(rows.series == position) & (rows.periods == lone.period)]):
            place += f", {spool.reading.row_word} {lines[0]}"
            break
    else:
        place = f"stored, but no longer in {place}"
    pull.warnings.append(
        f"series {lone.series!r} has a lone row at {calendar.label(lone.period)} ({place}), "
        f"{lone.period - lone.previous:,} periods after the rest of the job, and is forecast from there. If the "
        "date is wrong, correct it in the source and withdraw the row: run with --set source.vanished=withdraw"
    )


def refuse_stray_dates(connection: Connection, pull: Pull, spool: Spool, calendar: Calendar) -> None:
    """A date so far from the rest that the series would not fit in memory."""
    if found := query(connection, "stray_date", most_empty=MOST_EMPTY_PERIODS, **pull.ids).fetchone():
        (line,) = row(connection, "loneliest_row", name=found[0], **pull.ids)
        raise spool.stray_date(calendar, line, *found)
