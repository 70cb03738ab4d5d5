"""Generated business data, and what a first pull makes of it."""

from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import pandas as pd

from forecomb_db.core.calendar import Calendar
from forecomb_db.job.job import load_spec
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.merging import merged_rows
from forecomb_db.sources.reader import read


@dataclass
class Pulled:
    calendar: Calendar
    series: list[str]
    periods: list[str]
    values: list[float]
    later: list[str]
    """The 30 periods after the last."""
    said: str


def pulled(folder, data, now="2030-01-01", **keys):
    """`data` is a file's text or a frame. Keys are dotted with two underscores, as in source__missing."""
    path = folder / "data.csv"
    path.write_text(data if isinstance(data, str) else data.to_csv(index=False))
    job = load_spec(path, {key.replace("__", "."): value for key, value in keys.items()})
    with read(job.source, store_url="") as reading, closing(Spool(reading)) as spool:
        calendar = spool.choose_calendar(job, None)
        rows = merged_rows(spool, job, calendar, datetime.fromisoformat(now).replace(tzinfo=UTC))
    return Pulled(
        calendar,
        [spool.names[at] for at in rows.series],
        [calendar.label(period) for period in rows.periods],
        rows.values.tolist(),
        [calendar.label(rows.periods.max() + step) for step in range(1, 31)],
        " ".join(sorted(spool.warnings)),
    )


def counting(periods, column="date"):
    """One series whose values count its rows."""
    return pd.DataFrame({column: list(periods), "units": range(1, len(periods) + 1)})


def texts(dates):
    return [str(day)[:10] for day in dates]


def fiscal_starts(years, weeks=(4, 5, 4) * 4, month=2, weekday=6, earliest=-3):
    """Years start on the `weekday` within a week from `earliest` days after the first of the `month`.

    The defaults are the National Retail Federation's calendar. A 53rd week goes to the last period.
    """
    starts = []
    for year in years:
        day = date(year, month, 1) + timedelta(earliest)
        day += timedelta((weekday - day.weekday()) % 7)
        starts += [day + timedelta(weeks=sum(weeks[:at])) for at in range(len(weeks))]
    return starts
