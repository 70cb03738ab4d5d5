"""Weekly sales with prices and promotions, and a look at what the engine is handed."""

import numpy as np
import pandas as pd

from forecomb_db import Job
from forecomb_db.runner.catalogue import read_job, register_plan
from forecomb_db.store.connection import transaction
from forecomb_db.store.context import Run
from forecomb_db.store.reading import read_job_series, read_panel
from forecomb_db.store.regressors.reading import with_regressors
from tests.support import sql

HORIZON = 3
WEEKS = pd.date_range("2020-01-06", periods=200, freq="W-MON")


def shops(weeks=30, ahead=HORIZON, names=("a", "b")):
    """A promotion adds 60 to about 100. The first rows are the same whatever `weeks` is."""
    parts = []
    for at, name in enumerate(names):
        random = np.random.default_rng(at)
        promo, price = (
            (random.random(len(WEEKS)) < 0.25).astype(int),
            random.uniform(2, 3, len(WEEKS)).round(2),
        )
        units = (100 + 10 * at + 60 * promo - 20 * (price - 2.5) + random.normal(0, 2, len(WEEKS))).round(1)
        units[weeks:] = np.nan
        columns = {"shop": name, "week": WEEKS, "units": units, "price": price, "promo": promo}
        parts.append(pd.DataFrame(columns)[: weeks + ahead])
    return pd.concat(parts, ignore_index=True)


def sales_job(folder, data, plan=None, *, source=None, table=None, models=("naive",), **keys):
    """Without a `plan` file, the regressors are those of `data`."""
    data.to_csv(folder / "sales.csv", index=False)
    carried = [name for name in ("price", "promo") if name in data and plan is None]
    if plan is not None:
        plan.to_csv(folder / "plan.csv", index=False)
        keys["regressors"] = [{"file": folder / "plan.csv", **(table or {})}]
    columns = {"series": "shop", "period": "week", "value": "units", "regressors": carried}
    return Job(
        source={"file": folder / "sales.csv", **columns, **(source or {})},
        **{
            "horizon": HORIZON,
            "frequency": "weekly",
            "forecast": {"models": list(models), "min_train": 24, "backfill": "all"},
            "combine": {"combiners": ["mean"]},
        }
        | keys,
    )


def stored_panel(url, job):
    """The panel as a run reads it, with its series in the order of their names."""
    ((job_id,),) = sql(url, "select id from forecomb_store.jobs where name = %s", [job.name])
    with transaction(url) as connection:
        calendar = read_job(connection, job_id, job._spec).calendar
        plan, methods = register_plan(connection, job_id, job._spec, calendar)
    run = Run(url, 0, job_id, plan, methods, plan.horizon)
    every = read_job_series(run)
    ids = every.ids[np.argsort(every.names)]
    with transaction(url) as connection:
        return with_regressors(connection, run, ids, read_panel(connection, run, ids))


def known(panel, name, regressor, week):
    """A regressor's values from the first week on, as the origin of this week, counted from 0, knew them."""
    series, regressors = panel.names.index(name), panel.regressors
    column = [column.name for column in regressors.columns].index(regressor)
    return regressors.known(series, panel.spans.starts[series] + week)[:, column]


def issues_by_origin(url):
    """How often each series was published at each origin, where that is more than once."""
    return sql(
        url,
        """select series, origin, count(distinct run_id) from forecomb.intervals
           group by 1, 2 having count(distinct run_id) > 1 order by 1, 2""",
    )
