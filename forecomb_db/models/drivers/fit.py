"""A series' regression at an origin: when it is estimated, and how it is stored.

A fit is a pure function of the series up to a checkpoint, so replay equals live, and a run stores it only to save
the next one the work. Between checkpoints the other models' history only grows, and their own fits stay good.
"""

import hashlib
from collections.abc import Collection
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.core.calendar import DAY
from forecomb_db.models.base import in_units, pack, unpack
from forecomb_db.models.drivers import closures, proofs
from forecomb_db.models.drivers.coding import Number, categories_of
from forecomb_db.models.drivers.effects import Effects
from forecomb_db.models.drivers.inputs import Drivers
from forecomb_db.models.drivers.links import Link
from forecomb_db.models.drivers.recency import with_recent_holidays
from forecomb_db.models.drivers.terms import Coding, holiday_shares, terms_of

VERSION = 7
"""Raise it when the method changes: stored fits are then estimated again."""
FEWEST_VALUES = 6
MOST_YEARS, FEWEST_PERIODS, MOST_PERIODS = 8.1, 240, 40_000
YEARS_WITHIN_DAY = 1.1
DAYS_WITHIN_DAY = 110
"""Hourly slopes drift with the season, and have data enough. Only holidays need the whole year."""
FIRST_CHANGES = (1, 2, 4, 8)
NO_MIXTURES = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Fit:
    checksum: Floats
    link: Link
    unit: float
    yearly: bool
    codings: list[Coding]
    holidays: Floats
    closures: Floats
    coefficients: Floats
    mixtures: Floats

    @property
    def moving_columns(self) -> list[int]:
        """The numbers that seldom keep one value, such as the temperature."""
        return [
            at
            for at, each in enumerate(self.codings)
            if isinstance(each, Number) and each.heeded and not each.sparse
        ]

    def packed(self) -> Floats:
        codings = [np.array(astuple(each)) if isinstance(each, Number) else each for each in self.codings]
        numbers = np.array([self.link, self.unit, self.yearly, len(self.mixtures)])
        arrays = self.holidays, self.closures, self.coefficients, self.mixtures
        return pack([self.checksum, numbers, *arrays, *codings])

    @classmethod
    def unpacked(cls, state: Floats, drivers: Drivers, checksum: Floats) -> Self | None:
        """None if the state is another fit."""
        parts = [part for part in unpack(state) if part is not None] if len(state) else []
        if not parts or not np.array_equal(parts[0], checksum):
            return None
        _, (link, unit, yearly, knots), holidays, rules, coefficients, mixtures, *stored = parts
        codings = [
            part if drivers.is_category(at) else Number(*part.tolist()) for at, part in enumerate(stored)
        ]
        arrays = holidays, rules.reshape(-1, 2), coefficients, mixtures.reshape(int(knots), -1)
        return cls(checksum, Link(int(link)), float(unit), bool(yearly), codings, *arrays)


def checkpoint(drivers: Drivers, stagger: int) -> int:
    """How many of the periods the fit is estimated from. `stagger` spreads a job's fits over its runs."""
    size, calendar = drivers.size, drivers.calendar
    year = calendar.periods_a_year
    interval = max(1, round(year / (26 if calendar.within_day else 6 if year > 13 else 4)))
    while interval > 1 and 4 * interval > size:
        interval //= 2
    latest = size - (size + stagger) % interval
    # A regressor's first few changes teach most, and so do not wait.
    first = int(np.argmax(np.abs(drivers.actuals) > 0))
    for values in drivers.table[first:size].T:
        changes = (
            first + 1 + np.flatnonzero(~((values == values[0]) | (np.isnan(values) & np.isnan(values[0]))))
        )
        latest = max([latest, *(int(changes[nth - 1]) for nth in FIRST_CHANGES if nth <= len(changes))])
    return latest


def with_effects(drivers: Drivers, stagger: int, stored: Floats | Fit | None) -> Drivers:
    """The series from where its fit starts, with that fit's effects if it is long enough to have one."""
    calendar, end = drivers.calendar, checkpoint(drivers, stagger)
    reach = round(calendar.periods_a_year * (YEARS_WITHIN_DAY if calendar.within_day else MOST_YEARS))
    first = max(end - min(max(reach, FEWEST_PERIODS), MOST_PERIODS), 0)
    drivers, end = drivers.since(first), end - first
    # Zeros before a launch say nothing of what moves the sales.
    launch = int(np.argmax(np.abs(drivers.actuals) > 0))
    if calendar.within_day and not len(drivers.until(end).holidays):
        launch = max(launch, end - DAYS_WITHIN_DAY * DAY // calendar.seconds)
    fit = _fit(drivers.since(launch).until(end - launch), drivers.horizon, stored) if launch < end else None
    return replace(drivers, effects=Effects.of(fit, drivers)) if fit else drivers


def _fit(past: Drivers, horizon: int, stored: Floats | Fit | None) -> Fit | None:
    if np.count_nonzero(np.abs(past.actuals) > 0) < FEWEST_VALUES:
        return None
    checksum = _checksum(past, horizon)
    if isinstance(stored, Fit):
        if np.array_equal(stored.checksum, checksum):
            return stored
    elif stored is not None and (fit := Fit.unpacked(stored, past, checksum)):
        return fit
    return _estimated(past, horizon, checksum)


def _checksum(past: Drivers, horizon: int) -> Floats:
    settings = VERSION, past.calendar, past.start, horizon, past.columns, past.holiday_names
    digest = hashlib.sha256(repr(settings).encode())
    for array in (past.actuals, past.table, past.holidays):
        digest.update(np.where(np.isnan(array), np.inf, array).tobytes())
    return np.frombuffer(digest.digest()[:16], np.uint32).astype(float)


def _estimated(past: Drivers, horizon: int, checksum: Floats) -> Fit:
    from forecomb_db.models.drivers.estimate import estimate
    from forecomb_db.models.drivers.remainder import learn_mixtures

    rules = closures.find_closures(past)
    y = np.where(closures.any_of(closures.closed_by(past, rules), past.size), np.nan, past.actuals)
    sizes = np.abs(y[~np.isnan(y)])
    # One mistyped value must not set the unit.
    unit = float(np.minimum(sizes, 10 * np.median(sizes[sizes > 0])).mean())
    codings: list[Coding] = [
        categories_of(values) if past.is_category(at) else Number.of(values)
        for at, values in enumerate(past.table.T)
    ]
    year = past.calendar.periods_a_year
    yearly, holidays = past.size >= 0.95 * year > 1.5, _holidays(past)
    cycle, values = past.dates.cycle, in_units(y, unit)

    def fitted(codings: list[Coding]) -> tuple[Fit, Floats]:
        found = estimate(terms_of(past, codings, holidays, yearly), values)
        fit = Fit(
            checksum, found.link, unit, yearly, codings, holidays, rules, found.coefficients, NO_MIXTURES
        )
        return fit, Effects.of(fit, past).remainder(past.actuals)

    doubted = {
        at: each
        for at, each in enumerate(codings)
        if isinstance(each, Number) and proofs.needs_proof(each, past, at)
    }

    def without(columns: Collection[int]) -> list[Coding]:
        return [
            replace(doubted[at], heeded=False) if at in columns else each for at, each in enumerate(codings)
        ]

    fit, remainder = fitted(without(doubted))
    unproven = [at for at, each in doubted.items() if proofs.proof(remainder, each, past, at) < proofs.PROOF]
    if len(unproven) < len(doubted):
        fit, remainder = fitted(without(unproven))
    fit = with_recent_holidays(fit, past, remainder)
    return replace(fit, mixtures=learn_mixtures(remainder, cycle, horizon, fit.link == Link.COUNT))


def _holidays(past: Drivers) -> Floats:
    """Those that get effects. One that is in the same month each year is just part of the season."""
    codes, year = np.unique(past.holiday_codes), round(past.calendar.periods_a_year)
    if year > 13 or not len(codes):
        return codes
    counts = holiday_shares(past, codes)[0]
    return codes[(counts[year:] != counts[:-year]).any(axis=0)] if past.size > year > 0 else codes[:0]
