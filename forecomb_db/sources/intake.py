"""From a source's rows to periods on the job's calendar."""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.calendar import Calendar, Times
from forecomb_db.errors import InputError
from forecomb_db.job.spec import MAX_HORIZON, JobSpec
from forecomb_db.sources.batch import Batch, Reading, Stamps
from forecomb_db.sources.calendars import Stored, choose_calendar
from forecomb_db.sources.orders import refuse_unsummed_orders

if TYPE_CHECKING:
    from forecomb_db.sources.regressors.spool import CarriedSpool

MOST_KEY_COLUMNS = 8
LONGEST_NAME = 500
MOST_EMPTY_PERIODS = 100_000
SAMPLE_SERIES, SAMPLE_ROWS = 500, 500_000
IN_MEMORY_BYTES = 64 * 2**20


@dataclass(frozen=True, slots=True)
class Rows:
    """Rows that have a value. Series and methods are positions in the spool's lists."""

    series: Ints
    periods: Ints
    values: Floats
    lines: Ints
    methods: Ints
    origins: Ints

    def only(self, kept: Bools) -> "Rows":
        return self if kept.all() else Rows(*(getattr(self, part.name)[kept] for part in fields(self)))


def series_name(key: tuple[str, ...]) -> str:
    """Several key columns are joined by " / ", and quoted where two keys could otherwise share a name."""
    if len(key) == 1:
        return key[0]
    unclear = (" /", "/ ", '"')
    return " / ".join(
        '"' + part.replace('"', '""') + '"' if any(map(part.__contains__, unclear)) else part for part in key
    )


class Spool:
    """A source read to its end and set aside, since its calendar may depend on all of its rows."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.keys: dict[tuple[str, ...], int] = {}
        self.methods: dict[str, int] = {}
        self.rows = 0
        self.watermark: str | None = None
        self.carried: CarriedSpool | None = None
        self.warnings = set(reading.warnings)
        self.latest = np.datetime64("0001-01-01", "s")
        self._sample: list[tuple[Ints, Stamps]] = []
        self._sampled = self._batches = 0
        # Unnamed and private to this process, which is the only one that reads it back.
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        if len(reading.key_columns) > MOST_KEY_COLUMNS:
            raise InputError(f"{reading.place}: a series can have at most {MOST_KEY_COLUMNS} key columns")
        for batch in reading.batches:
            self._add(batch)
        self.names = [series_name(key) for key in self.keys]
        for name in (
            name for name in [*self.names, *self.methods] if len(name) > LONGEST_NAME or "\0" in name
        ):
            raise InputError(
                f"{reading.place}: the name {name[:60]!r} is over {LONGEST_NAME} characters, or holds a NUL"
            )

    def close(self) -> None:
        self._file.close()
        if self.carried is not None:
            self.carried.close()

    def choose_calendar(
        self, job: JobSpec, stored: Stored | None, *, partial: bool = False, store_url: str = ""
    ) -> Calendar:
        """The stored calendar if the job and its data still agree with it, else the one that the data shows."""
        calendar = choose_calendar(self, job, stored, partial=partial, store_url=store_url)
        if stored is None:
            refuse_unsummed_orders(self, job, calendar)
        return calendar

    def sample(self) -> tuple[Ints, Stamps]:
        """The series and times of the first series' rows."""
        series, stamps = zip(*self._sample, strict=True)
        clock, offset = (
            np.concatenate([getattr(part, name) for part in stamps]) for name in ("clock", "offset")
        )
        return np.concatenate(series), Stamps(clock, offset)

    def times(self, calendar: Calendar) -> Iterator[tuple[Ints, Times]]:
        """Each batch's series and times, on this calendar's clock. A repeated hour is left out."""
        for batch, _ in self._stored_batches():
            times = self._on_clock(calendar, batch.periods)
            yield batch.series[~np.isnat(times)], times[~np.isnat(times)]

    def distinct_times(self, calendar: Calendar) -> Times:
        """In order, and to the minute."""
        parts = [np.unique(times.astype("datetime64[m]")) for _, times in self.times(calendar)]
        return np.unique(np.concatenate(parts)).astype("datetime64[s]")

    def on_calendar(self, calendar: Calendar) -> Iterator[Rows]:
        repeated: set[tuple[int, int]] = set()
        for batch, methods in self._stored_batches():
            periods = self._periods(calendar, batch, batch.periods, repeated)
            origins = periods - 1
            if batch.origins is not None:
                given = ~np.isnat(batch.origins.clock)
                stated = _subset(batch, given)
                origins[given] = self._periods(calendar, stated, stated.origins or stated.periods, None)
                for at in np.flatnonzero((periods - origins < 1) | (periods - origins > MAX_HORIZON))[:1]:
                    raise self._error(
                        batch, at, f"the origin must lie 1 to {MAX_HORIZON} periods before the period"
                    )
            yield Rows(batch.series, periods, batch.values, batch.lines, methods, origins)

    def carried_on_calendar(self, calendar: Calendar) -> Iterator[tuple[Batch, Ints]]:
        """The rows that carry regressors, with or without a value, and their periods."""
        repeated: set[tuple[int, int]] = set()
        for batch in self.carried.batches() if self.carried else ():
            if calendar.frequency == "business_daily":
                days = self._on_clock(calendar, batch.periods).astype("datetime64[D]")
                batch = _subset(batch, np.is_busday(days))
            yield batch, self._periods(calendar, batch, batch.periods, repeated)

    def conflict(
        self, calendar: Calendar, name: str, period: int, lines: tuple[int, int], values: tuple[float, float]
    ) -> InputError:
        return InputError(
            f"{self.reading.place}, {self.reading.row_word}s {lines[0]} and {lines[1]}: series {name!r} has two values "
            f"for the {calendar.frequency} period {calendar.label(period)}, {values[0]:.15g} and {values[1]:.15g}. "
            'Set `duplicates` to "sum", "mean" or "last" (--set source.duplicates=sum), or name the missing key '
            "column in `series`."
        )

    def stray_date(
        self, calendar: Calendar, line: int, name: str, first: int, last: int, count: int
    ) -> InputError:
        return InputError(
            f"{self.reading.place}, {self.reading.row_word} {line}: series {name!r} would run from "
            f"{calendar.label(first)} to {calendar.label(last)}, with {last - first + 1 - count:,} empty periods "
            f"around {count:,} values. Is this date wrong?"
        )

    def _add(self, batch: Batch) -> None:
        self.watermark = batch.watermark or self.watermark
        positions = np.array([self.keys.setdefault(key, len(self.keys)) for key in batch.keys], np.int64)
        batch = replace(batch, series=positions[batch.series], keys=[])
        if batch.carried is not None:
            from forecomb_db.sources.regressors.spool import CarriedSpool  # it needs pyarrow

            self.carried = self.carried or CarriedSpool()
            self.carried.add(batch)
        batch = _subset(replace(batch, carried=None), ~np.isnan(batch.values))
        methods = np.zeros(len(batch.values), np.int64)
        if batch.methods is not None:
            methods[:] = [self.methods.setdefault(name, len(self.methods)) for name in batch.methods.tolist()]
        if not len(batch.values):
            return
        if self._sampled < SAMPLE_ROWS:
            sample = _subset(batch, (batch.series < SAMPLE_SERIES) | (not self._sample))
            self._sample.append((sample.series, sample.periods))
            self._sampled += len(sample.series)
        pickle.dump((replace(batch, methods=None), methods), self._file)
        self._batches += 1
        self.latest = max(self.latest, batch.periods.clock.max())
        self.rows += len(batch.values)

    def _periods(
        self, calendar: Calendar, batch: Batch, stamps: Stamps, repeated: set[tuple[int, int]] | None
    ) -> Ints:
        times = self._on_clock(calendar, stamps)
        if len(unclear := np.flatnonzero(np.isnat(times))):
            summer = np.ones(len(unclear), bool)
            if repeated is not None and batch.origins is None and not self.methods:
                for place, at in enumerate(unclear):
                    seen = (int(batch.series[at]), int(stamps.clock[at].astype(np.int64)))
                    summer[place] = seen not in repeated
                    repeated.add(seen)
            earlier = np.timedelta64(int(calendar.dated_by == "end"), "s")
            times[unclear] = calendar.to_utc(stamps.clock[unclear], summer) - earlier
            for at in np.flatnonzero(np.isnat(times))[:1]:
                raise self._error(
                    batch, at, f"the clocks in {calendar.timezone} skipped this time. Check `timezone`"
                )
            self.warnings.add(
                f"{self.reading.place} has times without an offset in the hour that {calendar.timezone} repeats; "
                "the first row of each was taken as the earlier"
            )
        if calendar.frequency == "business_daily":
            for at in np.flatnonzero(~np.is_busday(times.astype("datetime64[D]")))[:1]:
                raise self._error(batch, at, 'a weekend in a business_daily job. Use `frequency = "daily"`')
        if calendar.first_days and self.reading.frequency:
            # The fiscal period that is called March may start in late February.
            times = times + np.timedelta64(
                int(365 / Calendar(self.reading.frequency).periods_a_year / 2), "D"
            )
        periods = calendar.periods(times)
        for at in np.flatnonzero(np.abs(periods) > 2**30)[:1]:
            raise self._error(batch, at, "the date is too far away")
        return periods

    def _on_clock(self, calendar: Calendar, stamps: Stamps) -> Times:
        times = calendar.times(stamps.clock, stamps.offset)
        return times - np.timedelta64(1, "s") if calendar.within_day and calendar.dated_by == "end" else times

    def _stored_batches(self) -> Iterator[tuple[Batch, Ints]]:
        self._file.seek(0)
        for _ in range(self._batches):
            yield pickle.load(self._file)

    def _error(self, batch: Batch, at: int, text: str) -> InputError:
        period = str(batch.periods.clock[at]).replace("T00:00:00", "").replace("T", " ")
        where = f"{self.reading.place}, {self.reading.row_word} {batch.lines[at]}"
        return InputError(f"{where}: series {self.names[batch.series[at]]!r}, period {period}: {text}.")


def _subset(batch: Batch, kept: Bools) -> Batch:
    def stamps(all_rows: Stamps) -> Stamps:
        return Stamps(all_rows.clock[kept], all_rows.offset[kept])

    return replace(
        batch,
        series=batch.series[kept],
        periods=stamps(batch.periods),
        values=batch.values[kept],
        lines=batch.lines[kept],
        methods=None if batch.methods is None else batch.methods[kept],
        origins=None if batch.origins is None else stamps(batch.origins),
        carried=batch.carried and batch.carried.take(kept),
    )
