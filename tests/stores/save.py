"""Save a small store and the public interface, for later releases to keep: `python -m tests.stores.save`.

Run it once, when a format is first released. Never save a released format again.
"""

import gzip
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from forecomb_db import Job, Store
from forecomb_db.store.backup import back_up
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.migrate import FORMAT
from tests.conftest import temporary_home
from tests.hierarchy.support import shop_job, shops
from tests.stores.interface import interface
from tests.support import file_job, frame, monthly, sql

FOLDER = Path(__file__).parent


def sales_job(folder, months):
    """With gaps, key columns, external forecasts, problems, alerts and every kind of kernel state."""
    data = pd.concat([monthly(2, 60).drop(index=30), frame("signed", [3.0, -1, 4, -1, 5, -9])])
    data = data[data.period < pd.Timestamp("2018-01-01") + pd.DateOffset(months=months)].assign(shop="0042")
    data.loc[data.period == "2020-01-01", "value"] += months
    data.loc[data.period == "2021-04-01", "value"] *= 3
    data[20:].assign(method="planner", value=140.0).to_csv(folder / "planner.csv", index=False)
    keys = {"series": ["shop", "series"]}
    return file_job(
        folder,
        data,
        horizon=2,
        source=keys,
        external=[{"file": folder / "planner.csv", **keys}],
        forecast={"models": ["es", "arima", "tbats", "theta", "damped_log"], "backfill": 14},
        combine={
            "combiners": ["auto", "trim_opt_6", {"method": "ols_8", "members": ["es"]}],
            "levels": [50, 80, 95],
        },
    )


def pooled_job(folder, months=63):
    data = monthly(36, 63)
    later = data.groupby("series").tail(months - 63)
    data = pd.concat([data, later.assign(period=later.period + pd.DateOffset(months=months - 63))])
    return file_job(folder, data, name="pooled", forecast={"models": ["pooled"], "backfill": 1})


def chain_job(folder, months=24):
    """With totals, overrides, quantiles, limits, an ignored month and a withdrawn actual."""
    data = shops(months).drop(index=5 if months > 23 else [])
    plans = {"store": "s1", "sku": "a", "period": ["2019-12-01", "2020-02-01"], "value": months * 4}
    pd.DataFrame(plans).assign(reason="a fair", author="planning").to_csv(folder / "plans.csv", index=False)
    return shop_job(
        folder,
        data,
        name="chain",
        source={"vanished": "withdraw"},
        forecast={"backfill": 4, "floor": 1, "ignore": [{"from": "2018-09-01", "to": "2018-09-01"}]},
        combine={"quantiles": [0.98]},
        override=[{"file": folder / "plans.csv"}],
    )


def bakery_job(folder, days=402):
    """The default models, with regressors, holidays, attributes, closed days, a typing error and a slow mover."""
    random, periods = np.random.default_rng(0), pd.date_range("2023-01-02", periods=410)
    frames = []
    for name, rate in (("bread", 200), ("cake", 60), ("pie", 0.4)):
        promo, price = 1 * (random.random(410) < 0.1), random.choice([2.0, 2.5], 410)
        sales = 1.0 * random.poisson(rate * 1.5**promo * (periods.weekday < 6) * 2 / price)
        sales[300], sales[days:], price[days + 1] = 100 * sales[300], np.nan, 2.2
        frames.append(
            frame(name, sales, periods).assign(promo=promo, price=price, shelf=name[0] < "c")[: days + 3]
        )
    pd.concat(frames).to_csv(folder / "bakery.csv", index=False)
    source = {"file": folder / "bakery.csv", "regressors": ["promo", "price"], "attributes": ["shelf"]}
    return Job(source=source, horizon=3, holidays="DE", forecast={"backfill": 4})


def fiscal_job(folder, periods=30):
    starts = pd.Timestamp("2021-01-04") + pd.to_timedelta(np.resize([35, 28, 28], 40).cumsum(), "D")
    pd.DataFrame({"period": starts}).to_csv(folder / "periods.csv", index=False)
    data = frame("shop", 100.0 + np.arange(periods) % 3, starts[:periods])
    return file_job(
        folder, data, name="fiscal", calendar={"file": folder / "periods.csv"}, forecast={"backfill": 2}
    )


def view_rows(url, view, columns="*"):
    return [row for (row,) in sql(url, f"select to_json(v) from (select {columns} from forecomb.{view}) v")]


def main():
    with temporary_home() as home, tempfile.TemporaryDirectory() as scratch:
        server, folder = EmbeddedServer(home), Path(scratch)
        server.hold()
        store = Store(server.url)
        store.run(sales_job(folder, 39), as_of="2021-04-02")
        store.run(sales_job(folder, 40), as_of="2021-04-20")  # only a revision, since April is still open
        store.run(sales_job(folder, 40), as_of="2021-05-02")
        store.run(pooled_job(folder), as_of="2023-04-02")
        for job, sizes in ((chain_job, (23, 24)), (bakery_job, (401, 402)), (fiscal_job, (30,))):
            for size in sizes:
                store.run(job(folder, size))
        hours = frame(
            "meter", range(30), pd.date_range("2024-10-26", periods=30, freq="h", tz="Europe/London")
        )
        store.run(file_job(folder, hours, name="hourly", timezone="Europe/London"), as_of="2024-11-01")
        for table, column in (("runs", "definition"), ("jobs", "settings")):
            scrubbed = f"replace({column}::text, %s, '')::jsonb"
            sql(server.url, f"update forecomb_store.{table} set {column} = {scrubbed}", [scratch])
        back_up(server.url, FOLDER / f"format_{FORMAT}.zip")
        views = sql(server.url, "select viewname from pg_views where schemaname = 'forecomb'")
        saved = {view: view_rows(server.url, view) for (view,) in views}
    (FOLDER / f"interface_{FORMAT}.txt").write_text("\n".join(sorted(interface())) + "\n")
    (FOLDER / f"format_{FORMAT}_views.json.gz").write_bytes(
        gzip.compress(json.dumps(saved).encode(), mtime=0)
    )


if __name__ == "__main__":
    main()
