"""The demo's shop. Every number of it is generated here, so it shows how things work and proves no accuracy."""

from collections.abc import Iterable
from datetime import date, timedelta
from itertools import product as crossed
from typing import Any

import numpy as np

from forecomb_db.cli.demo_warehouse import job_file
from forecomb_db.sources.holidays import holidays_between
from forecomb_db.store.connection import Connection, transaction

JOB_FILE = job_file("demo_shop")
FIRST_WEEK, LAST_WEEK = date(2020, 1, 6), date(2024, 11, 18)
LIVE_WEEKS, WEEKS_PLANNED = 1, 8
STORES = {"Hamburg": ("North", 1.3), "Kiel": ("North", 0.6), "Munich": ("South", 1.0)}
"""The region and the size of each."""
PRODUCTS = {
    "Coffee": (420, 0.08, 0.45),
    "Chocolate": (260, 0.25, 0.7),
    "Lemonade": (300, -0.4, 0.35),
    "Soup": (150, 0.35, 0.3),
}
"""The usual weekly units, what winter adds, and what a promotion adds."""
HOLIDAY_LIFTS = {"Christmas Day": 0.35, "Good Friday": 0.2, "New Year's Day": -0.2}
NOISE, YEARLY_GROWTH = 0.04, 0.05
FAIR = ("Hamburg", "Coffee", LAST_WEEK)
FAIR_LIFT = 0.4
"""No model can know of this. A planner does."""
OVERRIDES = [
    (*FAIR, 950, "Trade fair next door", "Ann"),
    ("Munich", "Soup", date(2024, 12, 2), 420, "Order from a canteen", "Ben"),
    ("Kiel", "all", date(2025, 1, 6), 400, "Closed for three days", "Ann"),
]

_TABLES = {
    "sales": "region text, store text, product text, week date, units float8, primary key (store, product, week)",
    "promotions": "product text, week date, promotion integer, primary key (product, week)",
    "overrides": "store text, product text, week date, units float8, reason text, author text, "
    "primary key (store, product, week)",
}


class Shop:
    def __init__(self, url: str) -> None:
        self._url, random = url, np.random.default_rng(7)
        count = (LAST_WEEK - FIRST_WEEK).days // 7 + 1 + WEEKS_PLANNED
        weeks, years = [FIRST_WEEK + timedelta(weeks=at) for at in range(count)], np.arange(count) / 52.18
        winter = np.cos([2 * np.pi * (week.timetuple().tm_yday - 15) / 365.25 for week in weeks])
        usual = (1 + YEARLY_GROWTH) ** years * _holiday_factors(weeks)
        promoted = {name: random.random(count) < 0.12 for name in PRODUCTS}
        promoted["Chocolate"][-6] = promoted["Coffee"][-7] = True
        self._sales: list[tuple[str, str, str, date, float]] = []
        for (store, (region, size)), (name, (units, season, lift)) in crossed(
            STORES.items(), PRODUCTS.items()
        ):
            drift = np.exp(random.normal(0, NOISE / 8, count).cumsum() + random.normal(0, NOISE, count))
            sold = size * units * usual * (1 + season * winter) * (1 + lift * promoted[name]) * drift
            sold[weeks.index(FAIR[2])] *= 1 + FAIR_LIFT * ((store, name) == FAIR[:2])
            self._sales += [
                (region, store, name, *row) for row in zip(weeks, sold.round().tolist(), strict=True)
            ]
        with transaction(url) as connection:
            connection.execute("create schema if not exists forecomb_demo")
            for table, columns in _TABLES.items():
                connection.execute(f"create table if not exists forecomb_demo.generated_{table} ({columns})")
            plan = ((name, weeks[at], 1) for name, own in promoted.items() for at in np.flatnonzero(own))
            _add(connection, "promotions", plan)
            _add(connection, "overrides", OVERRIDES)

    def weeks_to_come(self) -> list[date]:
        """The first stands for all the history up to it. The last week alone if all were delivered before."""
        weeks = [LAST_WEEK - timedelta(weeks=ago) for ago in range(LIVE_WEEKS, -1, -1)]
        with transaction(self._url, read_only=True) as connection:
            [(delivered,)] = connection.execute("select max(week) from forecomb_demo.generated_sales")
        return [week for week in weeks if delivered is None or week >= delivered]

    def deliver(self, through: date) -> None:
        with transaction(self._url) as connection:
            _add(connection, "sales", (row for row in self._sales if row[3] <= through))


def _holiday_factors(weeks: list[date]) -> np.ndarray:
    factors = np.ones(len(weeks))
    for day, name in holidays_between("DE", weeks[0].year, weeks[-1].year):
        if 0 <= (at := (day - weeks[0]).days // 7) < len(weeks):
            factors[at] *= 1 + HOLIDAY_LIFTS.get(name, 0)
    return factors


def _add(connection: Connection, table: str, given: Iterable[tuple[Any, ...]]) -> None:
    rows = list(given)
    places = ", ".join(["%s"] * len(rows[0]))
    statement = f"insert into forecomb_demo.generated_{table} values ({places}) on conflict do nothing"
    connection.cursor().executemany(statement, rows)
