"""Periods as the whole numbers that the page counts in."""

from collections.abc import Mapping
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np

from forecomb_db.core.frequencies import YEAR_IN_DAYS
from forecomb_db.results.report import words
from forecomb_db.results.report.payload import rounded
from forecomb_db.results.report.results import Results

HISTORY = {"yearly": 40, "quarterly": 40, "monthly": 60, "weekly": 130, "daily": 120, "business_daily": 120}
HISTORY_WITHIN_DAY = 336


class Periods:
    def __init__(self, results: Results, any_period: datetime) -> None:
        self.calendar = calendar = results.calendar(any_period)
        self.noun, self._year_starts = words.period_noun(results.frequency), results.year_starts
        self.year = round(calendar.periods_a_year * 364 / YEAR_IN_DAYS)
        """How far back last year's period lies, as in the `timeline` view; 0 if periods are longer."""
        self.history = max(HISTORY.get(calendar.nearest_frequency, HISTORY_WITHIN_DAY), 3 * results.horizon)
        """How many past periods a chart draws."""
        keys = ("frequency", "months", "seconds", "anchor", "first_days")
        self.settings = {key: getattr(calendar, key) for key in keys} | {
            "year_starts": results.year_starts,
            "cycle": 13 if calendar.frequency == "weekly" else round((*calendar.seasons, 1)[0]),
        }
        self.number = cache(lambda start: int(calendar.periods(np.array(start, "datetime64[s]"))))

    def label(self, period: int | datetime) -> str:
        start = period if isinstance(period, datetime) else self.calendar.start(period)
        return words.period_label(start, self.calendar.frequency, self._year_starts)

    def span(self, first: int, last: int) -> str:
        return self.label(first) if first == last else f"{self.label(first)} to {self.label(last)}"

    def line(self, values: Mapping[datetime, float | str | None]) -> dict[str, Any]:
        """A first period and the values from there on, with None in gaps."""
        numbered = {
            self.number(start): value if isinstance(value, str) else rounded(value)
            for start, value in values.items()
        }
        first, last = min(numbered, default=0), max(numbered, default=-1)
        return {"first": first, "values": [numbered.get(at) for at in range(first, last + 1)]}
