"""What every source yields: rows of (series, time, value), a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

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
