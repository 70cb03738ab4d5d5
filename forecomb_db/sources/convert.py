"""Tables whose roles are known, to batches; and the account of how that was done."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.errors import InputError
from forecomb_db.job.overrides import OverrideSpec
from forecomb_db.job.source import ExternalSpec, ReadingSpec
from forecomb_db.sources.arrow import from_texts, mask
from forecomb_db.sources.batch import Batch, Reading, Stamps, UnsettledError
from forecomb_db.sources.fiscal_years import YearLabels
from forecomb_db.sources.numbers import NumberParser
from forecomb_db.sources.period_columns import period_column
from forecomb_db.sources.periods import PeriodParser
from forecomb_db.sources.regressors.cells import CarriedParser
from forecomb_db.sources.regressors.hints import advice, suggested_keys
from forecomb_db.sources.regressors.roles import described
from forecomb_db.sources.roles import Roles
from forecomb_db.sources.table import Column, Table, group_rows, is_numeric, names, shown

UNNAMED_SERIES = "value"


class PlacedError(InputError):
    """An InputError that already says where."""


@contextmanager
def reported_at(place: str) -> Iterator[None]:
    """Start the message of any InputError with the place."""
    try:
        yield
    except PlacedError:
        raise
    except UnsettledError as error:
        if not error.placed:
            error.args, error.placed = (f"{place}: {error}",), True
        raise
    except InputError as error:
        raise PlacedError(f"{place}: {error}") from None


def stacked(table: Table, roles: Roles, label: str) -> tuple[Table, Roles]:
    """The value columns one below the other, then a last column `label` with the name that each had."""
    rows = np.tile(np.arange(len(table)), len(roles.values))
    parts = [table.columns[at] for at in roles.values]
    typed = [NumberParser().parse(part) if is_numeric(part.type) else part.numbers for part in parts]
    numbers = None
    if any(part is not None for part in typed):
        numbers = np.concatenate([np.full(len(table), np.nan) if part is None else part for part in typed])
    headings = Column(label, from_texts([part.name for part in parts]))
    columns: list[Column] = []

    def add(column: Column) -> int:
        columns.append(column)
        return len(columns) - 1

    def carry(at: int | None) -> int | None:
        return None if at is None else add(table.columns[at].repeated(rows))

    long = Roles(
        period=[add(period_column(table, roles.period).repeated(rows))] if roles.period else [],
        series=[add(table.columns[at].repeated(rows)) for at in roles.series],
        values=[add(Column(UNNAMED_SERIES, pa.concat_arrays([part.text() for part in parts]), numbers))],
        method=carry(roles.method),
        origin=carry(roles.origin),
        updated_at=carry(roles.updated_at),
        regressors=[add(table.columns[at].take(rows)) for at in roles.regressors],
        attributes=[add(table.columns[at].repeated(rows)) for at in roles.attributes],
        holidays=carry(roles.holidays),
        levels=[add(table.columns[at].repeated(rows)) for at in roles.levels if at not in roles.series],
    )
    add(headings.repeated(np.repeat(np.arange(len(parts)), len(table))))
    return Table(columns, table.lines[rows]), long


class Converter:
    """Converts the tables of one source, and keeps what it learnt about them."""

    def __init__(self, spec: ReadingSpec, place: str, row_word: str, *, trusts_point: bool = True) -> None:
        self.spec, self.place, self.row_word = spec, place, row_word
        hints = spec.hints
        labels = YearLabels(
            hints.year_starts, spec.dated_by or hints.dated_by, hints.weekly, infers=not spec.is_query
        )
        self.periods = PeriodParser(spec.date_order, labels)
        self.order_column: str | None = None
        self.numbers = NumberParser(spec.decimal, trusts_point)
        self.key_columns: tuple[str, ...] = ("series",)
        self.settings: dict[str, object] = {}
        self.remarks: list[str] = []
        self.suggested: dict[str, object] = {}
        self._carried = CarriedParser()
        self._latest_update: tuple[datetime | date | float | str, str] | None = None

    def describe(self, table: Table, roles: Roles) -> None:
        """Record the roles, for the note and the settings."""

        def setting(positions: list[int]) -> str | list[str]:
            found = [table.columns[at].name for at in positions]
            return found[0] if len(found) == 1 else found

        self.settings |= {"series": setting(roles.series), "period": setting(roles.period)}
        said = [f"series {names(table, roles.series)}"] if roles.series else []
        if roles.named_by_column:
            self.settings["layout"] = "series_in_columns"
            said.append(f"one column per series ({names(table, roles.values)})")
        said.append(f"period {names(table, roles.period)}")
        if roles.values and not roles.named_by_column:
            self.settings["value"] = setting(roles.values)
            said.append(f"value {names(table, roles.values)}" + ("" if roles.series else " (one series)"))
        self.remarks.append(", ".join(said + described(table, roles, self.spec)))
        self.suggested = suggested_keys(table, roles, self.spec, roles.values)
        self.order_column = None if roles.order is None else table.columns[roles.order].name
        self.describe_unused(table, roles)

    def describe_unused(self, table: Table, roles: Roles) -> None:
        unused = sorted(set(range(len(table.columns))) - roles.taken() - {roles.holidays, *roles.levels})
        if unused:
            self.remarks.append(f"not used: {names(table, unused)}")

    def reading(self, batches: Iterator[Batch]) -> Reading:
        """Call this after the first `convert`, which settles the spellings."""
        remarks = [*self.remarks, *list(self.periods.remarks)[:2]]
        if self.numbers.decimal:
            remarks.append("decimal comma" if self.numbers.decimal == "," else "decimal point")
        settings = self.settings | {"date_order": self.periods.order, "decimal": self.numbers.decimal}
        labels = self.periods.labels
        by_label = labels.frequency is not None or self.periods.frequency in ("yearly", "quarterly", "weekly")
        if self.periods.ending and not by_label and self.spec.dated_by is None:
            settings["dated_by"] = "end"
            remarks.append("periods dated by their end")
        inferred = {
            key: v for key, v in settings.items() if v is not None and getattr(self.spec, key) is None
        }
        note = f"Read {self.place}: {'; '.join(remarks)}."
        if self.suggested:
            note += f" {advice(self.suggested)}"
        return Reading(
            self.place,
            self.row_word,
            self.key_columns,
            inferred,
            note,
            self.periods.frequency,
            batches,
            dated_by=labels.named_by or self.spec.dated_by or ("end" if "dated_by" in inferred else None),
            year_starts=labels.year_starts,
            by_label=by_label,
            order_column=self.order_column,
            warnings=(f"{self.place}: {labels.doubt}",) if labels.doubt else (),
            suggested=self.suggested,
        )

    def convert(self, table: Table, roles: Roles) -> Batch:
        if roles.named_by_column:
            table, roles = stacked(table, roles, "measure" if roles.series else "series")
            roles.series.append(len(table.columns) - 1)
        period = period_column(table, roles.period)
        # A table of regressors has no values.
        value = (
            table.columns[roles.values[0]] if roles.values else Column("", pa.nulls(len(table), pa.float64()))
        )
        key_columns = [table.columns[at] for at in roles.series]
        self.key_columns = tuple(column.name for column in key_columns) or ("series",)
        firsts, series = group_rows(key_columns, len(table))
        parts = [column.take(firsts).text().to_pylist() for column in key_columns]
        only = UNNAMED_SERIES if value.unnamed else value.name
        keys: list[tuple[str, ...]] = list(zip(*parts, strict=True)) if parts else [(only,)] * len(firsts)

        def refuse(bad: Bools, column: Column, complaint: str) -> None:
            if bad.any():
                row = int(np.flatnonzero(bad)[np.argmin(table.lines[bad])])
                cell = column.at(row)
                cause = f"{shown(cell)} {complaint}" if cell.strip() else f"{shown(column.name)} is empty"
                raise PlacedError(
                    f"{self.place}, {self.row_word} {table.lines[row]} (series "
                    f"{shown(' / '.join(keys[series[row]]))}, period {shown(period.at(row))}): {cause}."
                )

        for column, part in zip(key_columns, parts, strict=True):
            refuse(_unusable(part)[series], column, "has a NUL character")
        periods = self.periods.parse(period)
        like = f" like the other, {self.periods.frequency} ones" if self.periods.frequency else ""
        undated = np.isnat(periods.clock)
        for text, complaint in self.periods.labels.no_such_week.items():
            # A table with a place for week 53 in every year leaves it empty in most.
            rows = mask(pc.equal(pc.utf8_trim_whitespace(period.text()), from_texts([text])[0]))
            refuse(rows & ~np.isnan(self.numbers.parse(value)), period, complaint)
            undated &= ~rows
        refuse(undated, period, f"is not a period{like}")
        values: Floats = self.numbers.parse(value)
        mark = f' with `decimal` = "{self.numbers.decimal}"' if self.numbers.decimal == "," else ""
        refuse(np.isinf(values), value, f"is not a finite number{mark}")

        if isinstance(self.spec, OverrideSpec):
            relative = mask(pc.match_substring_regex(value.text(), r"%|^\s*\+"))
            refuse(relative, value, "looks like a change. Give the number that should be published")
            # A formula that has broken would otherwise withdraw its override.
            refuse(mask(pc.match_substring_regex(value.text(), r"^#.*[!?]$")), value, "is not a number")

        methods, origins = None, None
        if roles.method is not None:
            distinct, codes = table.columns[roles.method].distinct()
            method_names = distinct.text().to_pylist()
            refuse(_unusable(method_names)[codes], table.columns[roles.method], "has a NUL character")
            methods = np.array(method_names, dtype=object)[codes]
        elif isinstance(self.spec, ExternalSpec):
            methods = np.full(len(table), self.spec.name, dtype=object)
        if roles.origin is not None:
            origin = table.columns[roles.origin]
            origins = PeriodParser(self.periods.order, replace(self.periods.labels, frequency=None)).parse(
                origin
            )
            refuse(np.isnat(origins.clock) & ~origin.blank(), origin, "is not a period")
        if roles.updated_at is not None and self.spec.is_query:
            self._note_updates(table.columns[roles.updated_at])
        watermark = self._latest_update[1] if self._latest_update else None
        carried = self._carried.parse(table, roles, self.numbers, self.periods, refuse)
        return Batch(keys, series, periods, values, table.lines, methods, origins, watermark, carried)

    def _note_updates(self, column: Column) -> None:
        cells = column.plain().drop_null()
        if not len(cells):
            return
        order = cells
        if column.numbers is not None and not np.isnan(column.numbers).all():
            order = pa.array(column.numbers, from_pandas=True).drop_null()
        elif pa.types.is_string(cells.type):
            try:
                # With offsets, the latest time need not be the last in the alphabet.
                order = cells.cast(pa.timestamp("us", "UTC"))
            except pa.ArrowInvalid:
                order = cells
        greatest = pc.max(order)
        if self._latest_update is None or greatest.as_py() > self._latest_update[0]:
            self._latest_update = greatest.as_py(), str(cells[pc.index(order, greatest).as_py()].as_py())


def _unusable(texts: list[str]) -> Bools:
    return np.array([not text.strip() or "\0" in text for text in texts], dtype=bool)


def in_pieces(batch: Batch, size: int = 500_000) -> Iterator[Batch]:
    """A whole file's rows as batches of a size that later stages can afford to copy."""

    def cut(stamps: Stamps, rows: slice) -> Stamps:
        return Stamps(stamps.clock[rows], stamps.offset[rows])

    for start in range(0, len(batch.lines), size):
        rows = slice(start, start + size)
        present = np.bincount(batch.series[rows], minlength=len(batch.keys)) > 0
        series: Ints = (np.cumsum(present) - 1)[batch.series[rows]]
        yield Batch(
            [batch.keys[at] for at in np.flatnonzero(present)],
            series,
            cut(batch.periods, rows),
            batch.values[rows],
            batch.lines[rows],
            None if batch.methods is None else batch.methods[rows],
            None if batch.origins is None else cut(batch.origins, rows),
            carried=batch.carried and batch.carried.take(rows),
        )
