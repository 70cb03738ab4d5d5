"""One source's regressors on the job's calendar, with one value for each period and vintage."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.regressors import Kind
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.core.vintages import Given, Vintages, cells_of
from forecomb_db.errors import InputError
from forecomb_db.job.regressors import RegressorSpec
from forecomb_db.job.source import SourceSpec
from forecomb_db.sources.batch import Stamps
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.regressors.joins import Catalogue, Join, join
from forecomb_db.sources.regressors.kinds import values_of
from forecomb_db.sources.regressors.spool import CarriedSpool
from forecomb_db.sources.table import shown

VALUES_AT_ONCE = 8_000_000
LONGEST_DELAY = timedelta(days=31)
"""A forecast is for the present until its first period has been over for this long."""
_UNDATED = np.iinfo(np.int64).min


@dataclass
class RegressorSource:
    spool: Spool
    carried: CarriedSpool
    spec: SourceSpec | RegressorSpec
    calendar: Calendar
    now: datetime
    join: Join
    labels: dict[float, str] = field(default_factory=dict)
    """Of the categories in the parts that have been taken."""

    @classmethod
    def of(
        cls,
        spool: Spool,
        spec: SourceSpec | RegressorSpec,
        calendar: Calendar,
        now: datetime,
        series: Catalogue,
    ) -> Self:
        assert spool.carried is not None
        own = isinstance(spec, SourceSpec)
        joined = join(spool, series.key_columns if own else spool.carried.key_columns, series)
        if not own and len(series.names) and (joined.of_keys < 0).all():
            spool.warnings.add(
                f"{spool.reading.place} has no row for any series: its keys are like {shown(spool.names[0])}, and "
                f"theirs like {shown(series.names[0])}"
            )
        return cls(spool, spool.carried, spec, calendar, now, joined)

    @property
    def absent_is_zero(self) -> bool:
        return isinstance(self.spec, RegressorSpec) and self.spec.missing == "zero"

    @cached_property
    def first_period(self) -> int:
        """Of its rows. AFTER_ALL if it has only the weekends of a business calendar."""
        batches = self.spool.carried_on_calendar(self.calendar)
        return min(int(periods.min(initial=AFTER_ALL)) for _, periods in batches)

    def is_current(self, newest: Ints) -> Bools:
        return newest + 1 >= self.calendar.open_period(self.now - LONGEST_DELAY)

    def parts(
        self, kinds: Mapping[str, Kind], first: int = BEFORE_ALL
    ) -> Iterator[tuple[Ints, dict[str, Given]]]:
        """Some of the groups at a time, with each regressor's values in them from the period `first` on."""
        self._note_unreadable(kinds)
        count = 1 + self.carried.rows * (len(kinds) + 4) // VALUES_AT_ONCE
        for groups in filter(len, np.array_split(np.arange(len(self.join.ids)), count)):
            yield groups, self._part(kinds, groups[0], groups[-1], first)

    def note_late(self, name: str, added: Vintages, newest: Ints, horizon: int) -> None:
        """Say so if the newest forecasts cannot use a value, which `newest` gives by group."""
        origins = newest[added.groups]
        if count := int(((added.known_from > origins) & (added.periods <= origins + horizon)).sum()):
            self.spool.warnings.add(
                f"{self.spool.reading.place}: by `known_at`, {count:,} values of {shown(name)} were not known "
                "when the newest period with an actual ended, so the latest forecasts do not use them"
            )

    def _part(self, kinds: Mapping[str, Kind], low: int, high: int, first: int) -> dict[str, Given]:
        pieces: list[tuple[Ints, Ints, Ints, Floats]] = []
        for batch, periods in self.spool.carried_on_calendar(self.calendar):
            assert batch.carried is not None
            groups = self.join.of_keys[batch.series]
            rows = np.flatnonzero((low <= groups) & (groups <= high) & (periods >= first))
            own = batch.carried.take(rows)
            values = np.array([values_of(own.regressors[name], kinds[name], self.labels) for name in kinds])
            times = np.full(len(rows), _UNDATED) if own.known_at is None else self._seconds(own.known_at)
            pieces.append((cells_of(groups[rows], periods[rows]), times, batch.lines[rows], values))
        cells, times, lines, values = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
        order = (
            np.lexsort((times, cells))
            if getattr(self.spec, "known_at", None)
            else cells.argsort(kind="stable")
        )
        cells, times, lines = cells[order], times[order], lines[order]
        known_from, dated = np.full(len(cells), BEFORE_ALL), times != _UNDATED
        known_from[dated] = np.clip(
            self.calendar.periods(times[dated].astype("datetime64[s]")), -(2**30), 2**30
        )
        zone = UTC if self.calendar.within_day else ZoneInfo(self.calendar.timezone)
        passed = times < np.datetime64(self.now.astimezone(zone).replace(tzinfo=None), "s").astype(np.int64)
        given = {}
        for (name, kind), column in zip(kinds.items(), values, strict=True):
            rows = np.flatnonzero(~np.isnan(column[order]))
            every = Vintages(cells[rows], known_from[rows], column[order[rows]])
            lasts, merged = self._merged(name, kind, every, times[rows], lines[rows])
            given[name] = Given(
                Vintages(every.cells[lasts], every.known_from[lasts], merged), passed[rows[lasts]]
            )
        return given

    def _merged(self, name: str, kind: Kind, rows: Vintages, times: Ints, lines: Ints) -> tuple[Ints, Floats]:
        """The last row of each cell and time, and the value of them all."""
        repeats = (rows.cells[1:] == rows.cells[:-1]) & (times[1:] == times[:-1])
        lasts, rule = np.flatnonzero(np.append(~repeats, True))[: len(rows)], self.spec.duplicates
        if rule == "refuse" and (conflicts := repeats & (rows.values[1:] != rows.values[:-1])).any():
            at = int(conflicts.argmax())
            raise self._conflict(name, kind, rows[at : at + 2], lines[at : at + 2])
        if rule in ("refuse", "last") or kind == Kind.CATEGORY or not repeats.any():
            return lasts, rows.values[lasts]
        counts = np.diff(lasts, prepend=-1)
        # Sorted, so that a sum does not depend on the order of the rows.
        ordered = rows.values[np.lexsort((rows.values, rows.cells))]
        # Where sales are summed, a price is still a mean, and a flag the share of the rows that have it.
        if rule == "mean" or isinstance(self.spec, SourceSpec):
            least = ordered[lasts - counts + 1]
            return lasts, least + np.add.reduceat(ordered - least.repeat(counts), lasts - counts + 1) / counts
        return lasts, np.add.reduceat(ordered, lasts - counts + 1)

    def _conflict(self, name: str, kind: Kind, rows: Vintages, lines: Ints) -> InputError:
        reading, values = self.spool.reading, rows.values.tolist()
        texts = [shown(self.labels[value]) if kind == Kind.CATEGORY else f"{value:.15g}" for value in values]
        key = self.spool.names[int(np.argmax(self.join.of_keys == rows.groups[0]))]
        whose = f" of {shown(key)}" if self.carried.key_columns else ""
        vintages = ", give `known_at` if they are vintages" if isinstance(self.spec, RegressorSpec) else ""
        return InputError(
            f"{reading.place}, {reading.row_word}s {lines[0]} and {lines[1]}: the regressor {shown(name)}{whose} "
            f"has two values for the period {self.calendar.label(int(rows.periods[0]))}, {texts[0]} and "
            f'{texts[1]}. Set `duplicates` to "mean" or "last"{vintages}, or name the missing key column in `series`.'
        )

    def _seconds(self, stamps: Stamps) -> Ints:
        """On the calendar's clock. In an hour that the clocks repeat or skip, the hour after it."""
        seconds, dated = np.full(len(stamps.clock), _UNDATED), ~np.isnat(stamps.clock)
        clock, offset = stamps.clock[dated], stamps.offset[dated]
        times = self.calendar.times(clock, offset)
        if (unclear := np.isnat(times)).any():
            times[unclear] = self.calendar.times(clock[unclear] + np.timedelta64(1, "h"), offset[unclear])
        seconds[dated] = times.astype(np.int64)
        return seconds

    def _note_unreadable(self, kinds: Mapping[str, Kind]) -> None:
        reading = self.spool.reading
        for name, kind in kinds.items():
            survey = self.carried.regressors[name]
            if kind != Kind.CATEGORY and (words := survey.unreadable()):
                self.spool.warnings.add(
                    f"{reading.place}, {reading.row_word} {survey.words[words[0]]}: {shown(words[0])} is not a "
                    f"{kind}, as {shown(name)} is elsewhere. Such cells count as missing"
                )
