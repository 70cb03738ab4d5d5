"""The regression's columns, in groups that share a prior. A period's effects depend on no distant period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import DAY
from forecomb_db.models.drivers.coding import Number, places_in
from forecomb_db.models.drivers.dates import DAYS_AROUND, WEEK, Dates
from forecomb_db.models.drivers.inputs import Drivers

# A term belongs to a regressor's column, or to one of these.
HOLIDAYS, CALENDAR, TREND = -1, -2, -3
AROUND = 2 * DAYS_AROUND + 1
TURN_OF_YEAR = 348, 23
"""From 15 December, for this many days."""
KNOTS = 0.5, 1.0, 1.5
"""Where a number's slope may change, on each side of its usual value, in units of its spread."""
Coding = Number | Floats
"""A category's is its list of codes."""


@dataclass(frozen=True, slots=True)
class Term:
    owner: int
    prior: float
    """The variance of its coefficients before any evidence, in units of the noise's."""
    width: int
    places: Ints | None = None
    """By period: the column that applies, or -1 for none."""
    values: Floats | None = None
    """What that column holds, if not 1. Without `places`, period × column."""
    basis: Floats | None = None
    """Place × column, if a place stands for a mixture of columns."""
    peaked: bool = False
    """A few coefficients may be far larger than the rest."""

    def matrix(self) -> Floats:
        if self.places is None:
            assert self.values is not None
            return self.values
        rows = np.eye(self.width + 1, self.width) if self.basis is None else self.basis
        return rows[self.places] if self.values is None else rows[self.places] * self.values[:, None]

    def effect(self, coefficients: Floats) -> Floats:
        """No matrix product, whose rounding could depend on the number of periods."""
        if self.places is None:
            total = np.zeros(len(columns := self.matrix()))
            for at, coefficient in enumerate(coefficients.tolist()):
                total += coefficient * columns[:, at]
            return total
        table = (
            np.append(coefficients, 0.0) if self.basis is None else (self.basis * coefficients).sum(axis=1)
        )
        return table[self.places] if self.values is None else table[self.places] * self.values


def terms_of(drivers: Drivers, codings: Sequence[Coding], holidays: Floats, yearly: bool) -> list[Term]:
    """`holidays` are the codes of those that get an effect of their own."""
    terms = list(_calendar(drivers.dates, yearly))
    for column, coding in enumerate(codings):
        terms += _regressor(drivers, column, coding)
    if len(holidays):
        terms += (_holidays_by_day if drivers.dates.by_day else _holidays_within)(drivers, holidays)
    return terms


def holiday_shares(drivers: Drivers, holidays: Floats) -> list[Floats]:
    """Period × holiday, for long periods: the holiday itself, the week before it, and the week after."""
    owners = places_in(holidays, drivers.holiday_codes)
    tables = []
    for first, last in ((0, 0), (-WEEK, -1), (1, WEEK)):
        table = np.zeros((len(holidays) + 1, len(drivers.table)))
        np.add.at(table, owners, drivers.dates.shares(drivers.holidays, first, last).T)
        tables.append(np.ascontiguousarray(table[:-1].T))
    return tables


def _calendar(dates: Dates, yearly: bool) -> Iterator[Term]:
    calendar, year = dates.calendar, dates.calendar.periods_a_year
    if calendar.within_day:
        yield Term(CALENDAR, 10.0, 24, dates.hours)
        weekend = np.where(dates.weekdays >= 5, (dates.weekdays - 5) * 24 + dates.hours, -1)
        yield Term(CALENDAR, 1.0, 48, weekend)
    if 0 < calendar.seconds < WEEK * DAY:
        yield Term(CALENDAR, 10.0, WEEK, dates.weekdays)
    if calendar.seconds == DAY:
        yield Term(CALENDAR, 0.05, 31, dates.days_of_month, peaked=True)
    if 0 < calendar.seconds <= WEEK * DAY and not calendar.within_day:
        yield Term(CALENDAR, 0.05, 6, dates.days_of_month, basis=_waves(31, 3, 1.0))
    if not yearly:
        return
    if not calendar.within_day:
        yield Term(TREND, 10.0, 1, values=(dates.periods / year)[:, None])
    if year <= 13:
        yield Term(CALENDAR, 3.0, round(year), dates.periods % round(year))
        return
    if calendar.within_day:
        # The shape of the day follows the daylight.
        for wave in _waves(365, 1, 1.0).T:
            yield Term(CALENDAR, 0.5, 24, dates.hours, wave[dates.days_of_year])
    else:
        yield Term(CALENDAR, 0.5, 2 * 6, dates.days_of_year, basis=_waves(365, 6, 1.0))
    if dates.by_day:
        if not calendar.within_day:
            yield Term(CALENDAR, 0.05, 53, dates.days_of_year, basis=_knots(53), peaked=True)
        first, count = TURN_OF_YEAR
        yield Term(CALENDAR, 0.5, count, _within((dates.days_of_year - first) % 365, count), peaked=True)
        yield Term(CALENDAR, 0.3, 15, _within(dates.since_easter + WEEK, 15), peaked=True)
    else:
        count = min(round(year), 52)
        yield Term(CALENDAR, 0.5, count, dates.days_of_year, basis=_knots(count), peaked=True)
        yield Term(CALENDAR, 0.3, 3, _within((dates.since_easter + 13) // WEEK, 3), peaked=True)


def _regressor(drivers: Drivers, column: int, coding: Coding) -> Iterator[Term]:
    values, dates = drivers.table[:, column], drivers.dates
    if not isinstance(coding, Number):
        if len(coding):
            places = places_in(coding, values)
            yield Term(column, 2.0, len(coding), places, peaked=True)
            yield from _neighbours(column, (places >= 0).astype(float), dates)
        return
    if not (coding.scale and coding.heeded):
        return
    coded = coding.coded(values, drivers.size)
    yield Term(column, 2.0, 1, values=coded[:, None])
    if coding.sparse or not coding.usual:
        yield from _neighbours(column, coded, dates)
    if not coding.is_flag:
        bends = _bends(coded, coding.sparse)
        yield Term(column, 0.05, bends.shape[1], values=bends)
    if coding.usual and not coding.sparse:
        # After a low price people have stocked up, and a day's weather outlasts it.
        yield Term(column, 0.05, 1, values=_shifted(coded, 1)[:, None])
    if dates.calendar.within_day:
        yield Term(column, 0.05, 8, dates.hours // 3, coded)
    elif dates.by_day:
        yield Term(column, 0.05, WEEK, dates.weekdays, coded)


def _bends(coded: Floats, sparse: bool) -> Floats:
    """A number that moves all the time can show a whole curve, as the temperature does for heating and cooling."""
    columns = [] if sparse else [np.abs(coded) / 2]
    for knot in (1.0,) if sparse else KNOTS:
        columns += [(coded - knot).clip(min=0), (coded + knot).clip(max=0)]
    return np.column_stack(columns)


def _neighbours(column: int, coded: Floats, dates: Dates) -> Iterator[Term]:
    lags = (-2, -1, 1, 2) if dates.calendar.seconds == DAY else (-1, 1)
    yield Term(column, 0.1, len(lags), values=np.column_stack([_shifted(coded, lag) for lag in lags]))


def _holidays_by_day(drivers: Drivers, holidays: Floats) -> Iterator[Term]:
    """What all holidays share, by the day of the week; then what each has of its own."""
    dates = drivers.dates
    if len(drivers.holidays):
        nearest, since = dates.nearest(drivers.holidays)
        own = places_in(holidays, drivers.holiday_codes)[nearest]
    else:
        own, since = np.full((2, len(dates.days)), [[-1], [-AROUND]])
    on, offsets = since == 0, _within(since + DAYS_AROUND, AROUND)
    near, weekend = (offsets >= 0) & ~on, dates.weekdays >= 5
    yield Term(HOLIDAYS, 10.0, 2, np.where(on, 1 * weekend, -1), peaked=True)
    yield Term(HOLIDAYS, 0.3, WEEK, np.where(on, dates.weekdays, -1))
    yield Term(HOLIDAYS, 3.0, len(holidays), np.where(on, own, -1), peaked=True)
    yield Term(HOLIDAYS, 1.0, len(holidays), np.where(on & weekend, own, -1), peaked=True)
    yield Term(HOLIDAYS, 0.3, AROUND, np.where(near, offsets, -1))
    beside = np.abs(since) == 1
    yield Term(
        HOLIDAYS, 0.1, 2 * WEEK, np.where(beside, dates.weekdays + WEEK * (since > 0), -1), peaked=True
    )
    sides = np.where(near & (own >= 0), 4 * own + 2 * (since > 0) + beside, -1)
    yield Term(HOLIDAYS, 0.2, 4 * len(holidays), sides, peaked=True)
    if dates.calendar.within_day:
        yield Term(HOLIDAYS, 1.0, 24, np.where(on & ~weekend, dates.hours, -1))


def _holidays_within(drivers: Drivers, holidays: Floats) -> Iterator[Term]:
    tables = holiday_shares(drivers, holidays)
    for prior, table in zip((0.5, 0.3, 0.1), tables, strict=True):
        yield Term(HOLIDAYS, prior, len(holidays), values=table, peaked=True)
    yield Term(HOLIDAYS, 0.5, 1, values=tables[0].sum(axis=1, keepdims=True))


def _within(places: Ints, count: int) -> Ints:
    return np.where((places >= 0) & (places < count), places, -1)


def _shifted(values: Floats, lag: int) -> Floats:
    """The value `lag` periods earlier. Beyond either end it is the usual one."""
    shifted = np.zeros(len(values))
    if lag > 0:
        shifted[lag:] = values[:-lag]
    else:
        shifted[:lag] = values[-lag:]
    return shifted


@cache
def _waves(length: int, harmonics: int, decay: float) -> Floats:
    """Place × column: sines and cosines, smaller as they get quicker."""
    orders = np.arange(1, harmonics + 1)
    angles = 2 * np.pi * np.arange(length)[:, None] * orders / length
    return np.hstack([np.sin(angles), np.cos(angles)]) / np.tile(orders, 2) ** decay


@cache
def _knots(count: int) -> Floats:
    """Day of the year × knot: linear interpolation between knots spread evenly round the year."""
    distances = (np.arange(365)[:, None] * count / 365 - np.arange(count) + count / 2) % count - count / 2
    return (1 - np.abs(distances)).clip(min=0)
