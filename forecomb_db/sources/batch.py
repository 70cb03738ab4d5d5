"""What every source yields: rows of (series, time, value), a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import DatedBy
from forecomb_db.errors import InputError


class UnsettledError(InputError):
    """The data leaves a key open. `likely` has the job's keys, dotted, that would most likely settle it."""

    placed = False

    def __init__(self, message: str, likely: dict[str, object] | None = None) -> None:
        super().__init__(message)
        self.likely = likely or {}


@dataclass(frozen=True, slots=True)
class Stamps:
    """Times as the source wrote them. A month, quarter, ISO week or year is its first moment."""

    clock: NDArray[np.datetime64]
    """The wall-clock reading, as datetime64[s]."""
    offset: Floats
    """Seconds east of UTC; NaN where the source gave no offset."""


@dataclass(frozen=True, slots=True)
class Cells:
    """A column that may hold numbers, words or both."""

    numbers: Floats
    words: NDArray[np.int32] | None = None
    """By row: a position in `labels`, or -1."""
    labels: list[str] = field(default_factory=list)

    def take(self, rows: NDArray[Any] | slice) -> Self:
        return replace(
            self, numbers=self.numbers[rows], words=None if self.words is None else self.words[rows]
        )


@dataclass(frozen=True, slots=True)
class Carried:
    """What rows carry beside their value, by the column's name."""

    key_columns: tuple[str, ...]
    regressors: dict[str, Cells]
    attributes: dict[str, Cells]
    known_at: Stamps | None

    def take(self, rows: NDArray[Any] | slice) -> Self:
        regressors, attributes = (
            {name: cells.take(rows) for name, cells in own.items()}
            for own in (self.regressors, self.attributes)
        )
        known_at = self.known_at and Stamps(self.known_at.clock[rows], self.known_at.offset[rows])
        return replace(self, regressors=regressors, attributes=attributes, known_at=known_at)


@dataclass(frozen=True, slots=True)
class Batch:
    keys: list[tuple[str, ...]]
    """The distinct series of this batch, each as its key columns' text."""
    series: Ints
    """By row: a position in `keys`."""
    periods: Stamps
    values: Floats
    """By row: finite, or NaN for "no value"."""
    lines: Ints
    """By row: the line of the file, or the row of the result, from 1."""
    methods: NDArray[np.object_] | None = None
    """By row, for external forecasts: the method's name."""
    origins: Stamps | None = None
    """By row, for external forecasts that state their origin; NaT where a row does not."""
    watermark: str | None = None
    """The greatest `updated_at` in this and all earlier batches, as text that `read` takes back."""
    carried: Carried | None = None

    @classmethod
    def empty(cls) -> Self:
        none = np.empty(0, np.int64)
        return cls([], none, Stamps(np.empty(0, "datetime64[s]"), np.empty(0)), np.empty(0), none)


@dataclass(frozen=True, slots=True)
class Reading:
    """An open source."""

    place: str
    """How messages name it, such as "sales.csv" or "the source query"; never with a password."""
    row_word: str
    """What `Batch.lines` counts: "line" or "row"."""
    key_columns: tuple[str, ...]
    settings: dict[str, object]
    """The `[source]` keys that were inferred, with the values that would pin this reading."""
    note: str
    """One line on how it was read."""
    frequency: str | None
    """The frequency that the periods' spelling implies (2024Q1 is quarterly), if any."""
    batches: Iterator[Batch]
    dated_by: DatedBy | None = None
    """As the job or the column says. For labels of fiscal years: the end that gives a year its number."""
    year_starts: int | None = None
    """As the job says, or the order of the months shows."""
    by_label: bool = False
    """Whether the periods were named by their place in a year, so that each time is a period's start."""
    order_column: str | None = None
    """A column that numbers single orders: the rows are transactions."""
    warnings: tuple[str, ...] = ()
    suggested: dict[str, object] = field(default_factory=dict)
    """Dotted keys that would use the columns which seem to be known ahead."""
