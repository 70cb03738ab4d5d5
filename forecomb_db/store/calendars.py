"""A job's calendar, as its row of `jobs` holds it."""

from datetime import date, timedelta

from forecomb_db.core.calendar import Calendar
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query, row

_EPOCH = date(1970, 1, 1)


def read_calendar(connection: Connection, job_id: int, timezone: str) -> Calendar | None:
    """None until a pull has stored something."""
    frequency, anchor, year_starts, dated_by, dates, first_listed = row(
        connection, "job_calendar", job=job_id
    )
    if frequency is None:
        return None
    first_days = tuple((day - _EPOCH).days for day in dates)
    return Calendar(frequency, anchor, timezone, year_starts, dated_by, first_days, first_listed)


def write_calendar(connection: Connection, job_id: int, calendar: Calendar) -> None:
    """A job without any period stays without a calendar."""
    query(
        connection,
        "note_calendar",
        job=job_id,
        frequency=calendar.frequency,
        epoch=calendar.start(0),
        months=calendar.months,
        seconds=calendar.seconds,
        year_starts=calendar.year_starts,
        dated_by=calendar.dated_by,
        first_days=[_EPOCH + timedelta(day) for day in calendar.first_days] or None,
        first_listed=calendar.first_listed,
    )
