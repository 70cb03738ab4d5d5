"""A fit applied to a series' periods: taking its effects out of the past, and putting them on a forecast."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.models.drivers.closures import SLOT, any_of, closed_by
from forecomb_db.models.drivers.inputs import Drivers
from forecomb_db.models.drivers.links import Link, linked
from forecomb_db.models.drivers.terms import CALENDAR, TREND, terms_of

if TYPE_CHECKING:
    from forecomb_db.models.drivers.fit import Fit

LARGEST_LOG_EFFECT = np.log(200.0)
BEYOND_SEEN = np.log(2.0)
"""How far the effects ahead may together exceed the largest so far, on the link's scale."""


def effects_by_owner(fit: "Fit", drivers: Drivers) -> dict[int, Floats]:
    parts: dict[int, Floats] = {}
    first = 0
    for term in terms_of(drivers, fit.codings, fit.holidays, fit.yearly):
        effect = term.effect(fit.coefficients[first : first + term.width])
        parts[term.owner] = parts[term.owner] + effect if term.owner in parts else effect
        first += term.width
    return parts


@dataclass(frozen=True, eq=False)
class Effects:
    """Arrays run over the past and the horizon. Effects are on the link's scale."""

    fit: "Fit"
    driven: Floats
    """The sum over the regressors and holidays."""
    seasonal: Floats
    """What the calendar adds."""
    trend: Floats
    """Zero at the origin."""
    closed: dict[int, Bools]
    """By the key of a rule."""
    ahead: dict[int, Floats]
    """By a term's owner and step, before any bound."""
    events: Floats
    """The part of `driven` that comes from holidays, categories, and numbers that seldom move."""

    @classmethod
    def of(cls, fit: "Fit", drivers: Drivers) -> Self:
        parts = effects_by_owner(fit, drivers)
        seasonal, trend = (parts.pop(owner, np.zeros(len(drivers.table))) for owner in (CALENDAR, TREND))
        trend = trend - trend[drivers.size - 1]
        driven = sum(parts.values(), np.zeros(len(drivers.table)))
        if fit.link != Link.ADD:
            driven = driven.clip(-LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT)
        past, ahead = driven[: drivers.size], driven[drivers.size :]
        margin = BEYOND_SEEN if fit.link != Link.ADD else max(BEYOND_SEEN, np.ptp(past) / 2)
        ahead.clip(past.min() - margin, past.max() + margin, out=ahead)
        by_step = {owner: effect[drivers.size :] for owner, effect in parts.items()}
        moving = fit.moving_columns
        events = sum((parts[owner] for owner in parts if owner not in moving), np.zeros(len(driven)))
        events = events.clip(driven.min() - margin, driven.max() + margin) if moving else driven
        return cls(fit, driven, seasonal, trend, closed_by(drivers, fit.closures), by_step, events)

    @cached_property
    def explained(self) -> Floats:
        return self.driven + self.seasonal + self.trend

    @cached_property
    def shut(self) -> Bools:
        return any_of(self.closed, len(self.driven))

    @cached_property
    def shut_by_drivers(self) -> Bools:
        """By a regressor or a holiday, and not by the day of the week."""
        return any_of({key: closed for key, closed in self.closed.items() if key != SLOT}, len(self.driven))

    def taken_out(self, past: Floats) -> Floats:
        driven = self.driven[: len(past)]
        return past - self.fit.unit * driven if self.fit.link == Link.ADD else past / np.exp(driven)

    def put_back(self, values: Floats, first: int) -> Floats:
        """On values from the place `first` on."""
        driven = self.driven[first : first + len(values)]
        return values + self.fit.unit * driven if self.fit.link == Link.ADD else values * np.exp(driven)

    def exposures(self, size: int) -> Floats:
        """What each past period says of the level. A count says less where the calendar expects little."""
        if self.fit.link != Link.COUNT:
            return np.ones(size)
        usual = np.exp(self.seasonal[:size])
        return usual / usual.mean()

    def remainder(self, actuals: Floats) -> Floats:
        """What no term explains; NaN where that is unknown."""
        size = len(actuals)
        explained = self.explained[:size]
        values = linked(self.fit.link, np.where(self.shut[:size], np.nan, actuals), self.fit.unit)
        return values / np.exp(explained) if self.fit.link == Link.COUNT else values - explained
