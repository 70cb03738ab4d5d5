"""What a release stored opens, whole, in this one."""

import gzip
import json

import numpy as np
import pytest

from forecomb_db import Store
from forecomb_db.store.backup import restore
from forecomb_db.store.migrate import FORMAT
from tests.stores.save import FOLDER, sales_job, view_rows
from tests.support import sql

SAVED = sorted(path.stem for path in FOLDER.glob("format_*.zip"))


def test_every_earlier_format_has_a_saved_store():
    assert {f"format_{number:04}" for number in range(1, int(FORMAT))} <= set(SAVED)


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_store_shows_the_same_rows_and_its_job_goes_on(database_url, tmp_path, name):
    restore(database_url, FOLDER / f"{name}.zip")
    sql(database_url, "alter role current_user set timezone = 'UTC'")
    for view, rows in json.loads(gzip.decompress((FOLDER / f"{name}_views.json.gz").read_bytes())).items():
        now = view_rows(database_url, view, ", ".join(f'"{column}"' for column in rows[0]))
        assert sorted(map(json.dumps, now)) == sorted(map(json.dumps, rows)), view

    store = Store(database_url)
    assert store.run(sales_job(tmp_path, 40), as_of="2021-05-03")["model_forecasts"] == 0
    done = store.run(sales_job(tmp_path, 41), as_of="2021-06-02")
    assert (done["actuals_new"], done["model_forecasts"], done["published_forecasts"]) == (2, 10, 2)
    assert np.isfinite(store.read("latest_forecasts", job="sales").value).all()
