"""A job's `[[override]]` as one number for each series and period."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from forecomb_db.core.calendar import Calendar
from forecomb_db.errors import InputError
from forecomb_db.job.overrides import KnownColumns, OverrideSpec
from forecomb_db.job.source import listed
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.batch import Batch, Reading
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.overrides.names import Names
from forecomb_db.sources.overrides.roles import note_column
from forecomb_db.sources.reader import read


class Entry(NamedTuple):
    value: float
    reason: str | None
    author: str | None


class _Row(NamedTuple):
    key: tuple[str, ...]
    period: int
    entry: Entry
    line: int


@dataclass
class OverrideTable:
    """One source, read to its end."""

    spec: OverrideSpec
    reading: Reading
    rows: list[_Row] = field(default_factory=list)
    warnings: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, spec: OverrideSpec, calendar: Calendar, store_url: str) -> Self:
        notes: dict[tuple[str | None, ...], int] = {}
        with read(spec, store_url=store_url) as reading:
            table = cls(spec, reading)
            batches = table._with_notes_as_methods(calendar, notes)
            with closing(Spool(replace(reading, batches=batches))) as spool:
                _refuse_longer_periods(reading, calendar)
                keys, texts, numbers = list(spool.keys), list(notes), [int(name) for name in spool.methods]
                for rows in spool.on_calendar(calendar):
                    columns = (rows.series, rows.periods, rows.values, rows.methods, rows.lines)
                    for series, period, value, note, line in zip(
                        *(own.tolist() for own in columns), strict=True
                    ):
                        table.rows.append(
                            _Row(keys[series], period, Entry(value, *texts[numbers[note]]), line)
                        )
        table.warnings |= spool.warnings
        return table

    @property
    def names_no_series(self) -> bool:
        return (
            self.reading.settings.get("series", self.spec.series) in ([], ()) and not self._has_a_column_each
        )

    @property
    def _has_a_column_each(self) -> bool:
        return "series_in_columns" in (self.spec.layout, self.reading.settings.get("layout"))

    def where(self, row: _Row) -> str:
        return f"{self.reading.place}, {self.reading.row_word} {row.line}"

    def _with_notes_as_methods(
        self, calendar: Calendar, notes: dict[tuple[str | None, ...], int]
    ) -> Iterator[Batch]:
        """A spool keeps each row's method, so the number of its reason and author travels as one."""
        for batch in self.reading.batches:
            cells, texts = batch.carried.attributes if batch.carried else {}, []
            for role in ("reason", "author"):
                own = cells.get(note_column(list(cells), self.spec, role) or "")
                words = (
                    [] if own is None or own.words is None else [own.labels[at] or None for at in own.words]
                )
                texts.append(words or [None] * len(batch.values))
            numbers = [str(notes.setdefault(note, len(notes))) for note in zip(*texts, strict=True)]
            values = batch.values
            if calendar.frequency == "business_daily":
                days = batch.periods.clock.astype("datetime64[D]")
                if (weekend := ~np.is_busday(days) & ~np.isnan(values)).any():
                    self.warnings.add(
                        f"{self.reading.place}, {self.reading.row_word} {batch.lines[weekend][0]}: the job has no "
                        f"period {days[weekend][0]}, so overrides on a weekend are not used ({weekend.sum():,} in all)"
                    )
                    values = np.where(weekend, np.nan, values)
            yield replace(batch, values=values, methods=np.array(numbers, object), carried=None)


def _refuse_longer_periods(reading: Reading, calendar: Calendar) -> None:
    """A month's number would otherwise replace the forecast of its first day."""
    if reading.frequency and Calendar(reading.frequency).periods_a_year < 0.9 * calendar.periods_a_year:
        raise InputError(
            f"{reading.place} has {reading.frequency} periods, and the job is {calendar.frequency}. Give an "
            "override for each of the job's own periods."
        )


def read_overrides(job: JobSpec, source: Reading, calendar: Calendar, store_url: str) -> list[OverrideTable]:
    """`source` is the reading of the job's actuals."""
    if job.override:
        job.give_hints(calendar)
    settings = source.settings | job.source.model_dump(exclude_none=True, exclude={"frame"})
    period, value = (listed(settings.get(role)) for role in ("period", "value"))  # type: ignore[arg-type]
    known = KnownColumns(
        (
            *source.key_columns,
            *listed(job.source.attributes),
            *(job.hierarchy.columns if job.hierarchy else ()),
        ),
        tuple(period),
        tuple(value),
    )
    return [_read(spec.knowing(known), settings, calendar, store_url) for spec in job.override]


def _read(spec: OverrideSpec, source: dict[str, object], calendar: Calendar, store_url: str) -> OverrideTable:
    """A few rows may not show whether 03/04 is in March. They are then taken to be written as the actuals are."""
    try:
        return OverrideTable.read(spec, calendar, store_url)
    except InputError as error:
        for key in ("date_order", "decimal"):
            if f"Set `{key}`" in str(error) and getattr(spec, key) is None and source.get(key):
                return _read(spec.model_copy(update={key: source[key]}), source, calendar, store_url)
        raise


def entries_of(tables: list[OverrideTable], names: Names, calendar: Calendar) -> dict[tuple[str, int], Entry]:
    """By the series' name and the period."""
    found: dict[tuple[str, int], tuple[Entry, str]] = {}
    for table in tables:
        columns, meant = table.reading.key_columns, {}
        for key in {row.key for row in table.rows}:
            if table.names_no_series and len(names.every) > 1:
                raise InputError(
                    f"{table.reading.place} does not say which series each override is for. Add a column `series`."
                )
            meant[key] = next(iter(names.every)) if table.names_no_series else names.meant(columns, key)
        for row in table.rows:
            name = meant[row.key]
            before, where = found.get((name, row.period), (row.entry, ""))
            if before.value != row.entry.value and table.spec.duplicates == "refuse":
                raise InputError(
                    f"{where} and {table.where(row)} both override {name!r} for the {calendar.frequency} period "
                    f"{calendar.label(row.period)}, with {before.value:.15g} and {row.entry.value:.15g}. Remove one, "
                    'or set `duplicates = "last"` for this [[override]].'
                )
            found[name, row.period] = row.entry, table.where(row)
    return {key: entry for key, (entry, _) in found.items()}
