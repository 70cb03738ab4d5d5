"""For `faults.py`: a warehouse of generated sales, and the job that reads it."""

from datetime import datetime
from random import Random
from typing import Any

from forecomb_db import Job
from forecomb_db.store.connection import connect

HORIZON = 3
SHOPS = 3
TABLES = """
create table sales (shop text, item text, period date, value float8, price float8, primary key (shop, item, period));
create table promotions (period date primary key, promotion integer);
create table overrides (shop text, item text, period date, value float8, primary key (shop, item, period))"""
SAVE_SALE = """
insert into sales values (%s, %s, %s, %s, %s)
on conflict (shop, item, period) do update set value = excluded.value, price = excluded.price"""
SAVE_OVERRIDE = """
insert into overrides values (%s, %s, %s, %s) on conflict (shop, item, period) do update set value = excluded.value"""


def month(number: int) -> datetime:
    return datetime(2015 + number // 12, number % 12 + 1, 1)


def sales_job(url: str) -> Job:
    return Job(
        name="sales",
        horizon=HORIZON,
        source={"url": url, "table": "sales", "series": ["shop", "item"], "regressors": ["price"]},
        regressors=[{"url": url, "table": "promotions"}],
        forecast={
            "models": ["naive", "regression", {"method": "ma", "effects": True}],
            "min_train": 14,
            "backfill": 4,
        },
        hierarchy={"levels": [["shop"], ["item"]]},
        override=[{"url": url, "table": "overrides"}],
        combine={"combiners": ["var_12", "mean"]},
    )


class Warehouse:
    def __init__(self, url: str, series: int, seed: int) -> None:
        self.url, self.random, self.months = url, Random(seed), 0
        self.keys = [(f"shop {at % SHOPS}", f"item {at // SHOPS}") for at in range(series)]
        with connect(url) as connection:
            connection.execute(TABLES)
        self.job = sales_job(url)

    def deliver(self, through: int) -> None:
        """New months, a new price plan, two overrides, and a revision in a third of the series."""
        draw = self.random
        rows: list[tuple[Any, ...]] = []
        for number in range(self.months, through + HORIZON):
            for at, key in enumerate(self.keys):
                price = round(draw.uniform(2, 3), 2)
                value = 150 + at + number - 20 * price + 30 * (number % 5 == 0) + draw.gauss(0, 4)
                rows.append((*key, month(number), value if number < through else None, price))
        revised = [
            (*key, month(through - draw.randint(2, 7))) for key in draw.sample(self.keys, len(self.keys) // 3)
        ]
        shop, item = draw.choice(self.keys)
        overrides = [
            (shop, item, month(through + 1), draw.uniform(100, 200)),
            (shop, "all", month(through + 2), draw.uniform(100, 200) * len(self.keys) / SHOPS),
        ]
        with connect(self.url) as connection, connection.cursor() as cursor:
            cursor.executemany(SAVE_OVERRIDE, overrides)
            cursor.executemany(SAVE_SALE, rows)
            cursor.executemany(
                "update sales set value = value + 3 where (shop, item, period) = (%s, %s, %s)", revised
            )
            cursor.executemany(
                "insert into promotions values (%s, %s) on conflict do nothing",
                [(month(number), int(number % 5 == 0)) for number in range(through + HORIZON)],
            )
        self.months = through
