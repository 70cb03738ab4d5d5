"""Save a small store and the public interface, for later releases to keep: `python -m tests.stores.save`.

Run it once, when a format is first released. Never save a released format again.
"""

import gzip
import json
import tempfile
from pathlib import Path

import pandas as pd

from forecomb_db import Store
from forecomb_db.store.backup import back_up
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.migrate import FORMAT
from tests.conftest import temporary_home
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
        hours = frame(
            "meter", range(30), pd.date_range("2024-10-26", periods=30, freq="h", tz="Europe/London")
        )
        store.run(file_job(folder, hours, name="hourly", timezone="Europe/London"), as_of="2024-11-01")
        sql(
            server.url,
            "update forecomb_store.runs set definition = replace(definition::text, %s, '')::jsonb",
            [scratch],
        )
        back_up(server.url, FOLDER / f"format_{FORMAT}.zip")
        views = sql(server.url, "select viewname from pg_views where schemaname = 'forecomb'")
        saved = {view: view_rows(server.url, view) for (view,) in views}
    (FOLDER / f"interface_{FORMAT}.txt").write_text("\n".join(sorted(interface())) + "\n")
    (FOLDER / f"format_{FORMAT}_views.json.gz").write_bytes(
        gzip.compress(json.dumps(saved).encode(), mtime=0)
    )


if __name__ == "__main__":
    main()
