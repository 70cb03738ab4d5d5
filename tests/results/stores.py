"""Filled stores for the tests of results. Tests that share one only read it."""

import numpy as np
import pandas as pd

from tests.support import file_job, frame, monthly, sql

LIVE_MONTHS = 3
SCRIPT = "</script><script>alert(1)</script>"
AWKWARD_NAMES = [SCRIPT, "=1+1", "0042", "<r>x</r>", 'Zürich "Ost"', "東京\x1b[31m"]


def fill_sales(store, folder, live_months=LIVE_MONTHS):
    """Three series with a planner's forecasts for two. The last months arrive one at a time."""
    data = monthly(series=3, months=40).replace({"s0": "north", "s1": "south", "s2": "west"})
    # The last actual of "west" is an outlier.
    data.loc[data.index[-1], "value"] += 500
    plans = data[(data.series != "west") & (data.period >= "2019-07-01")].assign(method="planner")
    plans["value"] += np.where(plans.series == "north", 0.5, 40.0)
    plans.to_csv(folder / "plans.csv", index=False)
    for last in data.period.unique()[-live_months - 1 :]:
        job = file_job(
            folder, data[data.period <= last], horizon=2, external=[{"file": folder / "plans.csv"}]
        )
        store.run(job, as_of=(last + pd.DateOffset(months=1, days=2)).to_pydatetime(), workers=1)


def fill_awkward(store, folder):
    """Hostile names, and series that are constant, negative, falling to zero, or one point long."""
    periods = pd.date_range("2020-01-01", periods=30, freq="MS")
    shapes = [
        monthly(series=1, months=30).value.to_numpy() * 1e6,
        np.full(30, 7.0),
        -(np.arange(30.0) ** 1.5),
        np.zeros(30),
        np.array([5.0]),
        monthly(series=1, months=30, seed=1).value.to_numpy() * 1e-9,
    ]
    frames = [frame(name, y, periods[-len(y) :]) for name, y in zip(AWKWARD_NAMES, shapes, strict=True)]
    data = pd.concat(frames).rename(columns={"series": "=sku"})
    source = {"series": "=sku", "period": "period", "value": "value"}
    store.run(file_job(folder, data, name="awkward", source=source, horizon=3), workers=1)


def fill_shop(store, folder):
    """Weekly, with a hierarchy, promotions, holidays, overrides, and an outlier in its last week but one."""
    random, weeks = np.random.default_rng(0), pd.date_range("2023-08-07", periods=72, freq="7D")
    promoted = (np.arange(72) % 10 == 0).astype(int)
    data = pd.concat(
        pd.DataFrame({"store": store, "sku": sku, "region": region, "week": weeks, "promo": promoted}).assign(
            units=(size * (1 + promoted / 2) * random.normal(1, 0.03, 72)).round()
        )
        for store, region in {"s1": "North", "s2": "North", "s3": "South"}.items()
        for sku, size in (("a", 100), ("b", 300))
    )
    data.loc[data.week > weeks[68], "units"] = np.nan
    data.loc[(data.store == "s2") & (data.sku == "a") & (data.week == weeks[67]), "units"] = 900
    rows = ["store,sku,week,units,reason,author", "s3,b,2024-12-16,500,=<b>Fair,Jo", "s9,b,2024-12-16,1,,"]
    (folder / "overrides.csv").write_text("\n".join(rows))
    job = file_job(
        folder,
        data,
        name="shop",
        override=[{"file": folder / "overrides.csv"}],
        source={"series": ["store", "sku"], "period": "week", "value": "units", "regressors": ["promo"]},
        forecast={"models": ["ma", "regression"], "backfill": 6, "clean": True},
        combine={"combiners": ["mean"]},
        horizon=3,
        holidays="US",
        hierarchy={"levels": [["region", "store"], ["sku"]]},
    )
    store.run(job, workers=1)


def multiply_series(url, job, count):
    """Copy a job's only series, with its actuals and results, until there are `count`. Far quicker than a run."""
    ((original,),) = sql(
        url,
        "select s.id from forecomb_store.series s join forecomb_store.jobs j on j.id = job_id where j.name = %s",
        [job],
    )
    sql(
        url,
        f"""insert into forecomb_store.series (job_id, name, keys, first_period, last_period, newest_origin, n)
        select job_id, copy, array[copy], first_period, last_period, newest_origin, n
        from forecomb_store.series, generate_series(2, {count}) at, format('Article %s / Depot North', at) copy
        where id = {original}""",
    )
    for table in ("actuals", "forecasts", "published"):
        columns = sql(
            url,
            "select column_name from information_schema.columns "
            "where table_schema = 'forecomb_store' and table_name = %s and column_name <> 'series_id'",
            [table],
        )
        names = [name for (name,) in columns]
        sql(
            url,
            f"""insert into forecomb_store.{table} (series_id, {", ".join(names)})
            select s.id, t.{", t.".join(names)} from forecomb_store.series s, forecomb_store.{table} t
            where t.series_id = {original} and s.id > {original}""",
        )
    sql(
        url,
        "analyze forecomb_store.series, forecomb_store.actuals, forecomb_store.forecasts, forecomb_store.published",
    )
