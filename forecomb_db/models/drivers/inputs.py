"""One series at one origin, with all that was known of its past and its next periods."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.regressors import Column, Kind, Regressors, category_code
from forecomb_db.models.drivers.dates import Dates, dates_of

if TYPE_CHECKING:
    from forecomb_db.models.base import Task
    from forecomb_db.models.drivers.effects import Effects


@dataclass(frozen=True, eq=False)
class Drivers:
    calendar: Calendar
    start: int
    actuals: Floats
    """Up to the origin. NaN where there is none, or it is doubted."""
    table: Floats
    """Period × column, to the end of the horizon. NaN where a value is missing."""
    columns: tuple[Column, ...] = ()
    holidays: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Their days, rising."""
    holiday_names: tuple[str, ...] = ()
    """One for each of those days."""
    attribute_columns: tuple[Column, ...] = ()
    attributes: Floats = field(default_factory=lambda: np.empty(0))
    labels: Mapping[float, str] = field(default_factory=dict)
    effects: "Effects | None" = None
    """The regression's, for a series that is long enough."""

    @classmethod
    def at(
        cls,
        calendar: Calendar,
        known: Regressors | None,
        series: int,
        origin: int,
        actuals: Floats,
        horizon: int,
    ) -> Self:
        """`actuals` end at the origin."""
        start, count = origin + 1 - len(actuals), len(actuals) + horizon
        if known is None:
            return cls(calendar, start, actuals, np.empty((count, 0)))
        days, names = np.empty(0, np.int64), tuple[str, ...]()
        if known.holidays:
            listed = known.holidays.known(series, origin)
            plain = [name.removesuffix(" (observed)") for name in known.holidays.names]
            days, names = listed["day"], tuple(plain[at] for at in listed["name"].tolist())
        first = start - int(known.spans.starts[series])
        table = known.known(series, origin)[first : first + count]
        attributes = known.attributes[series] if known.attribute_columns else np.empty(0)
        described = known.attribute_columns, attributes, known.labels
        return cls(calendar, start, actuals, table, known.columns, days, names, *described)._in_reach()

    @property
    def size(self) -> int:
        return len(self.actuals)

    @property
    def horizon(self) -> int:
        return len(self.table) - len(self.actuals)

    @cached_property
    def dates(self) -> Dates:
        return dates_of(self.calendar, self.start, len(self.table))

    @cached_property
    def holiday_codes(self) -> Floats:
        """The names as numbers."""
        codes = {name: category_code(name) for name in set(self.holiday_names)}
        return np.array([codes[name] for name in self.holiday_names], float)

    @cached_property
    def holiday_on(self) -> Floats:
        """By period within a day: the code of the holiday, or NaN."""
        if not (len(self.holidays) and self.dates.by_day):
            return np.full(len(self.table), np.nan)
        places, since = self.dates.nearest(self.holidays)
        return np.where(since == 0, self.holiday_codes[places], np.nan)

    def is_category(self, column: int) -> bool:
        return self.columns[column].kind == Kind.CATEGORY

    def regressors_for(self, size: int) -> dict[str, Floats]:
        """For the last `size` periods of the history, and the horizon."""
        return {column.name: self._last(self.table[:, at], size) for at, column in enumerate(self.columns)}

    def holidays_for(self, size: int) -> dict[str, Floats]:
        counts, names = self.dates.shares(self.holidays, 0, 0), np.array(self.holiday_names)
        return {
            name: self._last(counts[:, names == name].sum(axis=1), size)
            for name in sorted(set(self.holiday_names))
        }

    def described(self) -> dict[str, float | str]:
        return {
            column.name: self.labels[value] if column.kind == Kind.CATEGORY else value
            for column, value in zip(self.attribute_columns, self.attributes.tolist(), strict=True)
            if not np.isnan(value)
        }

    def _last(self, values: Floats, size: int) -> Floats:
        """A copy. On the local clock a history can be an hour longer than its periods."""
        return np.append(np.full(max(size - self.size, 0), np.nan), values[max(self.size - size, 0) :])

    def since(self, first: int) -> Self:
        """Without the periods before this place."""
        if not first:
            return self
        actuals, table = self.actuals[first:], self.table[first:]
        return replace(self, start=self.start + first, actuals=actuals, table=table)._in_reach()

    def until(self, end: int) -> Self:
        """Only the history before this place, with no future."""
        return replace(self, actuals=self.actuals[:end], table=self.table[:end])._in_reach()

    def _in_reach(self) -> Self:
        """Without the distant holidays, since how many of those a run holds depends on when it runs."""
        if not len(self.holidays):
            return self
        days = self.calendar.starts([self.start, self.start + len(self.table)]).astype("datetime64[D]")
        first, end = self.holidays.searchsorted(days.astype(np.int64) + np.array([-14, 14]))
        return replace(self, holidays=self.holidays[first:end], holiday_names=self.holiday_names[first:end])


def drivers_of(task: "Task") -> Drivers:
    """The task's own, or those of a series that has only its calendar."""
    if task.drivers is not None:
        return task.drivers
    return Drivers.at(task.calendar or Calendar(task.frequency), None, 0, task.origin, task.y, task.horizon)
