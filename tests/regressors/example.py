"""The files of docs/regressors.md: two years of a bakery's daily sales, and its promotion plan."""

from pathlib import Path

import numpy as np
import pandas as pd

from forecomb_db.sources.holidays import holidays_between

LIFT = 0.5
HOLIDAY_LOSS = 0.6


def write_files(folder: Path) -> None:
    random, days = np.random.default_rng(0), pd.date_range("2023-04-24", "2025-05-04")
    off = days.isin([pd.Timestamp(day) for day, _ in holidays_between("DE-HE", 2023, 2025)])
    sales, plans = [], []
    for product, level in (("bread", 200), ("cake", 60)):
        promo = random.random(len(days)) < 0.1
        promo[-14:] = days[-14:].isin(pd.date_range("2025-04-24", "2025-04-26")) & (product == "bread")
        units = level * (1 + 0.2 * (days.dayofweek == 5)) * (1 + LIFT * promo) * (1 - HOLIDAY_LOSS * off)
        rows = pd.DataFrame({"product": product, "day": days})
        sales.append(rows.assign(units=(units * random.normal(1, 0.04, len(days))).round().astype(int))[:-14])
        plans.append(rows[promo].assign(promo=1))
    pd.concat(sales).to_csv(folder / "sales.csv", index=False)
    pd.concat(plans).to_csv(folder / "promotions.csv", index=False)
