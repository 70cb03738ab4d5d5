"""The job's calendar: times as whole period numbers, so that a step is a subtraction."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from forecomb_db.core.arrays import Floats, Ints

Times = NDArray[np.datetime64]

DAY = 86_400
FIRST_MONDAY = 4 * DAY
MONTHS = {"yearly": 12, "quarterly": 3, "monthly": 1}
SECONDS = {"weekly": 7 * DAY, "daily": DAY, "business_daily": DAY, "hourly": 3600}
SEASONS: dict[str, tuple[float, ...]] = {
    "yearly": (),
    "quarterly": (4,),
    "monthly": (12,),
    "weekly": (52.18,),
    "daily": (7,),
    "business_daily": (5,),
}


def checked_frequency(text: str) -> str:
    minutes = re.fullmatch(r"([1-9]\d{0,3})min", text)
    if minutes and int(minutes[1]) < 1440 and 1440 % int(minutes[1]) == 0:
        return "hourly" if minutes[1] == "60" else text
    if text in MONTHS or text in SECONDS:
        return text
    names = ", ".join([*MONTHS, *SECONDS])
    raise ValueError(
        f'{text!r} is not a frequency. Use {names}, or minutes that divide a day, such as "15min"'
    )


@dataclass(frozen=True)
class Calendar:
    frequency: str
    anchor: int = 0
    """Seconds from 1970-01-01 to the start of period 0. It keeps the data's weekday, or minute."""
    timezone: str = "UTC"

    @property
    def months(self) -> int:
        return MONTHS.get(self.frequency, 0)

    @property
    def seconds(self) -> int:
        if self.months:
            return 0
        return SECONDS.get(self.frequency) or 60 * int(self.frequency.removesuffix("min"))

    @property
    def within_day(self) -> bool:
        """Such periods are counted in UTC, all others on the job's wall clock."""
        return 0 < self.seconds < DAY

    @property
    def seasons(self) -> tuple[float, ...]:
        if self.within_day:
            return (DAY // self.seconds, 7 * DAY // self.seconds)
        return SEASONS[self.frequency]

    def periods(self, times: Times) -> Ints:
        """The period that holds each time. A weekend belongs to the business day after it."""
        if self.months:
            return times.astype("datetime64[M]").astype(np.int64) // self.months
        count = (times.astype("datetime64[s]").astype(np.int64) - self.anchor) // self.seconds
        if self.frequency == "business_daily":
            return count // 7 * 5 + np.minimum(count % 7, 5)
        return count

    def starts(self, periods: ArrayLike) -> Times:
        count = np.asarray(periods, dtype=np.int64)
        if self.months:
            return (count * self.months).astype("datetime64[M]").astype("datetime64[s]")
        if self.frequency == "business_daily":
            count = count + count // 5 * 2
        return (count * self.seconds + self.anchor).astype("datetime64[s]")

    def start(self, period: int) -> datetime:
        return datetime.fromisoformat(str(self.starts(period)))

    def label(self, period: int) -> str:
        text = str(self.starts(period))
        return text[:16].replace("T", " ") + " UTC" if self.within_day else text[:10]

    def open_period(self, moment: datetime) -> int:
        """The first period that has not ended at `moment`."""
        clock = moment.astimezone(UTC if self.within_day else ZoneInfo(self.timezone)).replace(tzinfo=None)
        return int(self.periods(np.array(clock, dtype="datetime64[s]")))

    def times(self, clock: Times, offset: Floats) -> Times:
        """A source's stamps on this calendar's clock. NaT where a wall-clock time is repeated or skipped."""
        aware = ~np.isnan(offset)
        times = clock - np.where(aware, offset, 0).astype("timedelta64[s]")
        if self.within_day:
            if self.timezone != "UTC":
                times[~aware] = self.to_utc(clock[~aware])
            return times
        # Stamps that are all midnight name dates, in whichever zone they were written.
        if not (clock[aware].astype(np.int64) % DAY).any():
            return clock
        if self.timezone == "UTC":
            return times
        import pandas as pd

        local = pd.DatetimeIndex(times[aware]).tz_localize(UTC).tz_convert(ZoneInfo(self.timezone))
        times[aware] = local.tz_localize(None).to_numpy()
        return times

    def to_utc(self, clock: Times, summer: NDArray[np.bool_] | None = None) -> Times:
        """Wall-clock times in UTC. `summer` settles the repeated hour; without it that hour is NaT."""
        import pandas as pd

        local = pd.DatetimeIndex(clock).tz_localize(
            ZoneInfo(self.timezone), ambiguous="NaT" if summer is None else summer, nonexistent="NaT"
        )
        return local.tz_convert(None).to_numpy().astype("datetime64[s]")


def calendar_for(frequency: str, times: Times, timezone: str) -> Calendar:
    """The calendar whose periods start where these times, on its own clock, all lie."""
    calendar = Calendar(frequency, timezone=timezone)
    seconds = times[~np.isnat(times)].astype(np.int64)
    if frequency == "weekly":
        days, counts = np.unique(seconds // DAY % 7, return_counts=True)
        # A holiday may move a few dates; data spread over the week gets ISO weeks.
        usual = len(counts) and counts.max() >= 0.8 * counts.sum()
        return Calendar(frequency, int(days[counts.argmax()]) * DAY if usual else FIRST_MONDAY, timezone)
    if frequency == "business_daily":
        return Calendar(frequency, FIRST_MONDAY, timezone)
    if calendar.within_day and len(rests := np.unique(seconds % calendar.seconds)) == 1:
        return Calendar(frequency, int(rests[0]), timezone)
    return calendar


def infer_frequency(series: Ints, times: Times) -> str | None:
    """The frequency that the spacing within series shows, or None if it shows none."""
    order = np.lexsort((times, series))
    series, times = series[order], times[order]
    neighbours = (np.diff(series) == 0) & (np.diff(times) > np.timedelta64(0))
    if not neighbours.any():
        return infer_frequency(np.zeros_like(series), times) if len(set(series)) > 1 else None
    seconds = np.diff(times.astype(np.int64))[neighbours]
    dates, months = times.astype("datetime64[D]"), times.astype("datetime64[M]")
    month_edges = (dates == months) | ((dates + 1).astype("datetime64[M]") != months)
    if month_edges.all() and np.median(seconds) >= 27 * DAY:
        spacing = int(np.gcd.reduce(np.diff(months.astype(np.int64))[neighbours]))
        return next((name for name, length in MONTHS.items() if length == spacing), None)

    def common(shortest: float, longest: float) -> bool:
        return bool(np.mean((seconds >= shortest * DAY) & (seconds <= longest * DAY)) >= 0.2)

    if common(0, 0.5):
        values, counts = np.unique(seconds[seconds <= DAY // 2], return_counts=True)
        usual = int(values[counts.argmax()])
        regular = usual % 60 == 0 and DAY % usual == 0 and np.mean(seconds % usual == 0) >= 0.9
        return checked_frequency(f"{usual // 60}min") if regular else None
    if common(0.51, 5) or (common(0.51, 25) and np.mean(np.round(seconds / DAY) % 7 == 0) < 0.5):
        if not (np.round(seconds / DAY) == 1).any():
            return None
        weekdays_only = np.is_busday(dates).all() and len(np.unique(dates)) >= 10
        return "business_daily" if weekdays_only else "daily"
    spans = {"weekly": (6, 8), "monthly": (27, 35), "quarterly": (84, 98), "yearly": (360, 372)}
    return next((name for name, span in spans.items() if common(*span)), None)
