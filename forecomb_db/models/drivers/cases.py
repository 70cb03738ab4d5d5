"""A series' cases for the boosted model: rows of features, and the scale on which it learns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.regressors import Kind
from forecomb_db.models.base import pack, unpack
from forecomb_db.models.drivers.coding import Number, places_in
from forecomb_db.models.drivers.dates import WEEK
from forecomb_db.models.drivers.features import (
    ABSENT,
    LAST_YEAR,
    OWN,
    PER_REGRESSOR,
    describe,
    yearly_recurrence,
)
from forecomb_db.models.drivers.inputs import Drivers
from forecomb_db.models.drivers.kin import Evidence, evidence_of

MOST_CATEGORIES = 62
SMALLEST_SHIFT = 0.05
LARGEST_EFFECT = 3.0


@dataclass(frozen=True)
class Codebook:
    """How a job's regressors, holidays and attributes become numbers, alike for all its series."""

    regressors: list[Floats]
    """A number's `Number`, or a category's codes."""
    attributes: list[Floats]
    """The commonest values of each."""
    holidays: Floats
    closures: Floats
    """The rules that the job's series share."""
    slopes: Floats
    """Of `kin`, flat. Empty until they are learnt."""

    def packed(self) -> Floats:
        return pack([pack(self.regressors), pack(self.attributes), self.holidays, self.closures, self.slopes])

    @classmethod
    def unpacked(cls, state: Floats) -> Self:
        regressors, attributes, holidays, closures, slopes = parts_of(state)
        return cls(parts_of(regressors), parts_of(attributes), holidays, closures.reshape(-1, 2), slopes)

    @property
    def group_count(self) -> int:
        return 1 + sum(map(len, self.attributes))

    def groups(self, attributes: Floats) -> Ints:
        """The job's, and one for each attribute of a series; -1 where its value is rare or missing."""
        groups, first = [0], 1
        for codes, value in zip(self.attributes, attributes.tolist(), strict=True):
            place = int(codes.searchsorted(value))
            groups.append(first + place if place < len(codes) and codes[place] == value else -1)
            first += len(codes)
        return np.array(groups)


def parts_of(state: Floats) -> list[Floats]:
    return [part for part in unpack(state) if part is not None]


def commonest(codes: Floats) -> Floats:
    """As many as a tree can tell apart, rising."""
    distinct, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    return np.sort(distinct[np.argsort(-counts, kind="stable")[:MOST_CATEGORIES]])


@dataclass(frozen=True, eq=False)
class Cases:
    drivers: Drivers
    codebook: Codebook
    closed: Bools
    horizon: int

    @cached_property
    def scale(self) -> tuple[float, float]:
        """The unit, and what is added before taking logarithms; 0 for a series whose effects add."""
        y = self._open[~np.isnan(self._open)][-52 * self.drivers.dates.cycle :]
        sizes = np.abs(y[y != 0])
        if not len(sizes):
            return 1.0, 1.0
        unit = float(np.minimum(sizes, 10 * np.sort(sizes)[len(sizes) // 2]).mean())
        if np.mean(y < -SMALLEST_SHIFT * unit) > 0.005:
            return unit, 0.0
        return unit, 0.5 if self.drivers.calendar.within_day else SMALLEST_SHIFT + 1 - len(sizes) / len(y)

    @cached_property
    def z(self) -> Floats:
        unit, shift = self.scale
        return np.log(self._open.clip(min=0) / unit + shift) if shift else np.arcsinh(self._open / unit)

    def values(self, z: Floats) -> Floats:
        """The inverse of `z`."""
        unit, shift = self.scale
        return unit * (np.exp(z) - shift if shift else np.sinh(z))

    def rows(self, origins: Ints, steps: Ints) -> tuple[Floats, Floats]:
        """Case × feature, and the bases."""
        drivers, effects, targets = self.drivers, self._effects, origins + steps
        z = self.z - effects[: drivers.size]
        sums = np.zeros((len(z) + 1, 2))
        sums[1:, 0], sums[1:, 1] = np.nan_to_num(z).cumsum(), (~np.isnan(z)).cumsum()
        dates, (plain, coded) = drivers.dates, self._regressors
        weeks = self._year
        own = np.empty((len(origins), OWN + PER_REGRESSOR * coded.shape[1]))
        bases = describe(z, sums, coded, origins, steps, dates.cycle, weeks, own)
        # What comes after the last step was not known, in training either.
        after = np.where(
            (steps < self.horizon)[:, None], plain[np.minimum(targets + 1, len(plain) - 1)], np.nan
        )
        recurrence = yearly_recurrence(z, sums, dates.cycle, weeks)[origins]
        calendar = dates.hours, dates.weekdays, dates.days_of_month, dates.days_of_year
        columns = [
            own,
            effects[targets],
            recurrence,
            recurrence * own[:, LAST_YEAR],
            plain[targets],
            plain[targets - 1],
            after,
            *(each[targets] for each in calendar),
            dates.since_easter[targets].clip(-15, 15),
            *self._holidays(targets),
            np.broadcast_to(self._attributes, (len(targets), len(self._attributes))),
        ]
        rows = np.column_stack(columns)
        return np.where(np.isfinite(rows), rows, ABSENT), bases + effects[targets]

    @cached_property
    def evidence(self) -> Evidence:
        return evidence_of(self.z, self.coded, self.drivers.dates.cycle, self._year)

    @property
    def coded(self) -> Floats:
        """Period × regressor."""
        return self._regressors[1]

    @property
    def _year(self) -> int:
        """In periods, and in whole weeks."""
        year = self.drivers.calendar.periods_a_year
        return 52 * round(year * WEEK / 365.25) if self.drivers.dates.by_day else max(round(year), 1)

    @cached_property
    def _effects(self) -> Floats:
        """By period: what the slopes make of the regressors."""
        codebook, coded = self.codebook, self.coded
        shared = codebook.slopes.reshape(codebook.group_count + 1, coded.shape[1])
        slopes = shared[codebook.groups(self.drivers.attributes)].sum(axis=0)
        return (coded * slopes).sum(axis=1).clip(-LARGEST_EFFECT, LARGEST_EFFECT)

    @cached_property
    def _open(self) -> Floats:
        return np.where(self.closed[: self.drivers.size], np.nan, self.drivers.actuals)

    @cached_property
    def _regressors(self) -> tuple[Floats, Floats]:
        """Period × regressor: as the trees split on it, and as a number whose differences mean something."""
        drivers = self.drivers
        plain, coded = np.empty(drivers.table.shape), np.empty(drivers.table.shape)
        for column, (values, coding) in enumerate(
            zip(drivers.table.T, self.codebook.regressors, strict=True)
        ):
            if drivers.is_category(column):
                plain[:, column] = places_in(coding, values)
                coded[:, column] = plain[:, column] >= 0
            else:
                plain[:, column] = coded[:, column] = Number(*coding.tolist()).coded(values, drivers.size)
        if len(self.codebook.holidays):
            coded = np.column_stack([coded, self._holidays_inside.clip(max=3)])
        return plain, coded

    @cached_property
    def _holidays_inside(self) -> Floats:
        days, dates = self.drivers.holidays, self.drivers.dates
        return 1.0 * (days.searchsorted(dates.ends) - days.searchsorted(dates.days))

    def _holidays(self, targets: Ints) -> list[Floats]:
        drivers, dates, known = self.drivers, self.drivers.dates, self.codebook.holidays
        if not len(known):
            return []
        if not len(drivers.holidays):
            return [np.full(len(targets), np.nan)] * 3
        nearest, since = (each[targets] for each in dates.nearest(drivers.holidays))
        if not dates.by_day:
            nearest = drivers.holidays.searchsorted(dates.days[targets]).clip(max=len(drivers.holidays) - 1)
            since = dates.days[targets] - drivers.holidays[nearest]
        near = np.abs(since) <= (3 if dates.by_day else 13)
        names = places_in(known, drivers.holiday_codes)[nearest]
        return [self._holidays_inside[targets], np.where(near, since, np.nan), np.where(near, names, np.nan)]

    @cached_property
    def _attributes(self) -> Floats:
        described = zip(
            self.drivers.attribute_columns, self.drivers.attributes, self.codebook.attributes, strict=True
        )
        return np.array(
            [
                places_in(codes, np.array([value]))[0] if column.kind == Kind.CATEGORY else value
                for column, value, codes in described
            ],
            float,
        )
