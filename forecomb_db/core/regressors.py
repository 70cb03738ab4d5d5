"""What is known ahead about the series of a panel: regressors with their vintages, holidays and attributes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Floats, Ints, stable_hash
from forecomb_db.core.holidays import Holidays
from forecomb_db.core.spans import BEFORE_ALL, Spans

VINTAGE = np.dtype([("row", "i8"), ("column", "i8"), ("known_from", "i8"), ("value", "f8")])
"""A value that a later one replaced, and the first origin at which it was known."""


class Kind(StrEnum):
    NUMBER = "number"
    FLAG = "flag"
    """Written as true and false, and held as 1 and 0. A column of 0 and 1 is a number: a 2 may follow."""
    CATEGORY = "category"
    """Held as the `category_code` of its label."""


class Column(NamedTuple):
    name: str
    kind: Kind


def category_code(label: str) -> float:
    """A whole number that depends on the label alone, so not on the order in which labels arrive."""
    return float(stable_hash(label) >> 15)


@dataclass(frozen=True)
class Regressors:
    """Each series runs from its first actual to `horizon` periods after its newest origin."""

    columns: tuple[Column, ...]
    """In the order of their names."""
    spans: Spans
    values: Floats
    """Row × column: the latest vintage; NaN where there is none. Models read them through `known` or `at`."""
    horizon: int
    known_from: NDArray[np.int32] | None = None
    """Row × column: the first origin at which each of `values` was known. None if all were known ahead."""
    earlier: NDArray[np.void] = field(default_factory=lambda: np.empty(0, VINTAGE))
    """In the order of row, column and time."""
    holidays: Holidays | None = None
    attribute_columns: tuple[Column, ...] = ()
    attributes: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """Series × attribute; NaN where a series has none."""
    labels: Mapping[float, str] = field(default_factory=dict)
    """By the code of a category."""

    @classmethod
    def from_arrays(
        cls,
        spans: Spans,
        horizon: int,
        values: Mapping[str, NDArray[Any]],
        attributes: Mapping[str, NDArray[Any]] | None = None,
        holidays: Holidays | None = None,
    ) -> Self:
        """All known ahead. `values` run over the rows of `spans`, and `attributes` over its series."""
        labels: dict[float, str] = {}
        columns, table = _table(values, spans.size, labels)
        attribute_columns, described = _table(attributes or {}, len(spans.starts), labels)
        return cls(
            columns,
            spans,
            table,
            horizon,
            holidays=holidays,
            attribute_columns=attribute_columns,
            attributes=described,
            labels=labels,
        )

    def known(self, series: int, origin: int) -> Floats:
        """Period × column, from the series' start to `horizon` after the origin, as known at that origin.

        This may be a view: do not write to it.
        """
        first = int(self.spans.offsets[series])
        end = first + origin + self.horizon + 1 - int(self.spans.starts[series])
        if self.known_from is None or origin >= self._last_change[series]:
            return self.values[first:end]
        late = self.known_from[first:end] > origin
        table = np.where(late, np.nan, self.values[first:end])
        old = self.earlier[slice(*self._earlier_rows.searchsorted([first, end]))]
        old = old[(old["known_from"] <= origin) & late[old["row"] - first, old["column"]]]
        # Of the vintages of one value, the last is the one that counts.
        old = old[np.diff(old["row"] * len(self.columns) + old["column"], append=-1) != 0]
        table[old["row"] - first, old["column"]] = old["value"]
        return table

    def at(self, series: Ints, periods: Ints, origins: Ints) -> Floats:
        """Case × column: what `known(series, origin)` holds for the period, and NaN outside it."""
        inside = self.spans.holds(series, periods) & (periods <= origins + self.horizon)
        rows = np.where(inside, self.spans.rows(series, periods), 0)
        table = np.where(inside[:, None], self.values[rows], np.nan)
        if self.known_from is None:
            return table
        cases, columns = np.nonzero(inside[:, None] & (self.known_from[rows] > origins[:, None]))
        table[cases, columns] = np.nan
        if len(self.earlier):
            width = len(self.columns)
            cells, wanted = self._earlier_rows * width + self.earlier["column"], rows[cases] * width + columns
            order = (cells << 32) + self.earlier["known_from"]
            last = order.searchsorted((wanted << 32) + origins[cases], side="right") - 1
            found = (last >= 0) & (cells[last] == wanted)
            table[cases[found], columns[found]] = self.earlier["value"][last[found]]
        return table

    def take(self, series: Ints) -> Self:
        spans, rows = self.spans.take(series)
        edges = self._earlier_rows.searchsorted(self.spans.offsets)
        counts = np.diff(edges)[series]
        earlier = self.earlier[
            np.arange(counts.sum()) + (edges[series] - counts.cumsum() + counts).repeat(counts)
        ]
        earlier["row"] += (spans.offsets[:-1] - self.spans.offsets[series]).repeat(counts)
        return replace(
            self,
            spans=spans,
            values=self.values[rows],
            known_from=None if self.known_from is None else self.known_from[rows],
            earlier=earlier,
            holidays=self.holidays.take(series) if self.holidays else None,
            attributes=self.attributes[series] if self.attribute_columns else np.empty((len(series), 0)),
        )

    @cached_property
    def _earlier_rows(self) -> Ints:
        return np.ascontiguousarray(self.earlier["row"])

    @cached_property
    def _last_change(self) -> Ints:
        """By series: from this origin on, `known` has only the latest vintages."""
        assert self.known_from is not None
        hidden = self.known_from > (self.spans.periods - self.horizon)[:, None]
        by_row = np.where(hidden, self.known_from, BEFORE_ALL).max(axis=1, initial=BEFORE_ALL)
        return np.maximum.reduceat(by_row, self.spans.offsets[:-1]).astype(np.int64)


def _table(
    arrays: Mapping[str, NDArray[Any]], rows: int, labels: dict[float, str]
) -> tuple[tuple[Column, ...], Floats]:
    columns, table = [], np.empty((rows, len(arrays)))
    for at, name in enumerate(sorted(arrays)):
        values = np.asarray(arrays[name])
        kind = {"b": Kind.FLAG, "O": Kind.CATEGORY, "U": Kind.CATEGORY}.get(values.dtype.kind, Kind.NUMBER)
        table[:, at] = _codes(values.tolist(), labels) if kind == Kind.CATEGORY else values
        columns.append(Column(name, kind))
    return tuple(columns), table


def _codes(texts: Sequence[object], labels: dict[float, str]) -> list[float]:
    codes = {text: category_code(text) for text in set(texts) if isinstance(text, str) and text}
    labels.update({code: text for text, code in codes.items()})
    return [codes.get(text, np.nan) for text in texts]  # type: ignore[call-overload]
