"""What a release stored opens, whole, in this one."""

import gzip
import json

import numpy as np
import pytest

from forecomb_db import Store
from forecomb_db.store.backup import restore
from forecomb_db.store.migrate import FORMAT
from tests.stores.interface import interface
from tests.stores.save import FOLDER, bakery_job, chain_job, fiscal_job, pooled_job, sales_job, view_rows
from tests.support import sql

SAVED = sorted(path.stem for path in FOLDER.glob("format_*.zip"))


def issued_rows(url):
    """But for the actual beside a published forecast, which comes later."""
    return {
        view: set(sql(url, f"select (to_jsonb(v) - 'actual' - 'stale')::text from forecomb.{view} v"))
        for view in ("forecast_history", "published_forecasts", "intervals", "weights")
    }


def test_every_format_has_a_saved_store():
    assert {f"format_{number:04}" for number in range(1, int(FORMAT) + 1)} <= set(SAVED)


@pytest.mark.parametrize("name", SAVED)
def test_no_released_command_key_or_argument_has_gone(name):
    released = set((FOLDER / f"interface_{name[-4:]}.txt").read_text().splitlines())
    assert released and released - interface() == set()


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_store_shows_the_same_rows_and_its_job_goes_on(database_url, tmp_path, name):
    restore(database_url, FOLDER / f"{name}.zip")
    sql(database_url, "alter role current_user set timezone = 'UTC'")
    for view, rows in json.loads(gzip.decompress((FOLDER / f"{name}_views.json.gz").read_bytes())).items():
        now = view_rows(database_url, view, ", ".join(f'"{column}"' for column in rows[0]))
        assert sorted(map(json.dumps, now)) == sorted(map(json.dumps, rows)), view

    store = Store(database_url)
    issued = issued_rows(database_url)
    assert store.run(sales_job(tmp_path, 40), as_of="2021-05-03")["model_forecasts"] == 0
    done = store.run(sales_job(tmp_path, 41), as_of="2021-06-02")
    assert (done["actuals_new"], done["model_forecasts"], done["published_forecasts"]) == (2, 10, 2)
    assert np.isfinite(store.read("latest_forecasts", job="sales").value).all()
    assert store.run(pooled_job(tmp_path, 64), as_of="2023-05-02")["published_forecasts"] == 36
    if name > "format_0001":
        for job, size, series in ((chain_job, 25, 18), (bakery_job, 403, 3), (fiscal_job, 31, 1)):
            assert store.run(job(tmp_path, size))["published_forecasts"] == series
    after = issued_rows(database_url)
    for view, rows in issued.items():
        assert rows and rows < after[view], view
    counted = sql(
        database_url, "select job, method, sum(n) from forecomb.accuracy group by 1, 2 order by 1, 2"
    )
    assert counted == sql(
        database_url, "select job, method, count(*) from forecomb.errors group by 1, 2 order by 1, 2"
    )
    assert store.read("leaderboard", job="sales", method="auto").wape[0] > 0
