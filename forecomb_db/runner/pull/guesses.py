"""Count the periods that a pull leaves to be filled and the rows that it drops, and say so."""

from collections.abc import Iterator

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.core.closed import WEEKS_JUDGED
from forecomb_db.runner.pull.series import NEVER, StoredSeries
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.sources.guesses import absent_periods, dropped_warning, filled_warning
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query, row

SERIES_AT_ONCE = 500


def count_dropped(connection: Connection, pull: Pull, place: str) -> None:
    """Among the staged rows."""
    (count,) = row(connection, "count_repeated_rows", **pull.ids)
    pull.tally["rows_dropped"] = count
    pull.warnings += dropped_warning(place, count)


def count_filled(
    connection: Connection, pull: Pull, place: str, calendar: Calendar, series: StoredSeries
) -> None:
    """The gaps that this pull has added: a job is not told of the same ones at every run."""
    found = query(connection, "series_with_gaps", **pull.ids).fetchall()
    if not found:
        return
    names, ids, gaps = (np.array(column) for column in zip(*found, strict=True))
    before = series.named(names.tolist())
    span = np.where(before["n"] > 0, before["newest_origin"] - before["first_period"] + 1, 0)
    added = np.maximum(gaps - (span - before["n"]), 0)
    if 0 < calendar.seconds <= DAY and pull.job.source.missing != "zero":
        at = np.flatnonzero(added)
        added[at] = list(_open_gaps(connection, calendar, ids[at], before["newest_origin"][at]))
    counts = dict(zip(names[added > 0].tolist(), added[added > 0].tolist(), strict=True))
    pull.tally["periods_filled"] = sum(counts.values())
    ended = 0 if len(series.records) else row(connection, "count_ended_series", **pull.ids)[0]
    pull.warnings += filled_warning(pull.job.source, place, counts, ended)


def _open_gaps(connection: Connection, calendar: Calendar, ids: Ints, after: Ints) -> Iterator[int]:
    """For each series, its absent periods since `after` in which it was not closed."""
    since = np.maximum(after - WEEKS_JUDGED * 7 * DAY // calendar.seconds, NEVER)
    for start in range(0, len(ids), SERIES_AT_ONCE):
        part = slice(start, start + SERIES_AT_ONCE)
        found = query(connection, "actuals_since", series=ids[part].tolist(), since=since[part].tolist())
        for (periods, values), newest in zip(found, after[part], strict=True):
            own = np.frombuffer(periods, ">i4").astype(np.int64)
            yield int((absent_periods(calendar, own, np.frombuffer(values, ">f8")) > newest).sum())
