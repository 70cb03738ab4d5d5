"""Keep the lines of single orders from being taken for series."""

from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.core.calendar import Calendar
from forecomb_db.errors import InputError
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.batch import UnsettledError

if TYPE_CHECKING:
    from forecomb_db.sources.intake import Spool

FEWEST_SERIES = 20


def refuse_unsummed_orders(spool: "Spool", job: JobSpec, calendar: Calendar) -> None:
    reading = spool.reading
    if reading.order_column and job.source.duplicates == "refuse":
        series, stamps = spool.sample()
        periods = calendar.periods(calendar.times(stamps.clock, stamps.offset))
        if len(np.unique(series << 32 | periods & 0xFFFFFFFF)) < len(series):
            raise UnsettledError(
                f"{reading.place}: {reading.order_column!r} numbers single orders, so it names no series. To add "
                'the orders up, set `duplicates = "sum"`, and the `frequency` to add them up to: --set '
                f"source.duplicates=sum --set frequency={calendar.frequency.replace(' ', '')}. If a period "
                "without an order sold nothing, also --set source.missing=zero.",
                {"source.duplicates": "sum", "source.missing": "zero"},
            )
    inferred = job.source.series is None and reading.key_columns not in (("series",), ("unique_id",))
    if inferred and len(spool.names) >= max(FEWEST_SERIES, spool.rows / 10):
        _refuse_a_series_for_each_order(spool, calendar)


def _refuse_a_series_for_each_order(spool: "Spool", calendar: Calendar) -> None:
    first, last = np.full(len(spool.names), np.inf), np.full(len(spool.names), -np.inf)
    for rows in spool.on_calendar(calendar):
        np.minimum.at(first, rows.series, rows.periods)
        np.maximum.at(last, rows.series, rows.periods)
    single = int((first == last).sum())
    if single >= 0.8 * np.isfinite(first).sum() and len(np.unique(first[first == last])) >= 3:
        raise InputError(
            f"{spool.reading.place}: with the key columns {', '.join(map(repr, spool.reading.key_columns))}, "
            f"{single:,} of {len(spool.names):,} series have one period only. Does a column number single orders? "
            'Set `series` to the columns that name a series, and `duplicates = "sum"` to add their rows up.'
        )
