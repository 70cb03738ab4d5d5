"""The queries and the connection string of docs/bi.md, as a reader. Answers are worked out again in pandas."""

import csv
import io
import re
import shutil
import socket
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from forecomb_db import Store
from forecomb_db.store.connection import connect, parse_url
from tests.results.stores import LIVE_MONTHS, fill_sales
from tests.support import forecomb, sql

PAGE = (Path(__file__).parents[2] / "docs" / "bi.md").read_text(encoding="utf-8")
QUERIES = dict(re.findall(r"^### (\d+)\..*?```sql\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
LAST = pd.Timestamp("2021-04-01")


@pytest.fixture
def answer(reader_url):
    def run(number):
        with connect(reader_url) as connection:
            cursor = connection.execute(QUERIES[str(number)])
            columns = [column.name for column in cursor.description]
            return pd.DataFrame.from_records(cursor.fetchall(), columns=columns, coerce_float=True)

    return run


@pytest.fixture(scope="module")
def cases(filled):
    """Every method's forecasts beside the actuals."""
    actuals = filled.read("actuals", job="sales").rename(columns={"value": "actual"})
    cases = filled.read("forecasts", job="sales").merge(actuals, how="left")
    return cases.assign(error=cases.actual - cases.value)


@pytest.fixture(scope="module")
def published(cases):
    return cases[cases.method == "var_12"]


def test_the_page_has_ten_queries():
    assert list(QUERIES) == [str(number) for number in range(1, 11)]
    assert PAGE.count("```sql") == 10


def test_next_forecasts(answer, published):
    found = answer(1)
    assert list(found.key_1) == ["north", "north", "south", "south", "west", "west"]
    assert_allclose(found.value, published[published.origin == LAST].value)
    assert ((found.lo_80 < found.value) & (found.value < found.hi_80)).all()


def test_forecast_against_actual(answer, published):
    found = answer(2)
    assert_allclose(found.error, published.query("series == 'north' and step == 1").error)
    assert list(found.actual.isna()) == [False] * (len(found) - 1) + [True]
    assert (~found.backfilled).sum() == LIVE_MONTHS + 1


def test_what_we_said_last_month(answer, published):
    found, may = answer(3), published[published.period == "2021-05-01"]
    assert list(found.period) == [pd.Timestamp("2021-05-01")] * 3
    assert_allclose(found.last_month, may[may.origin == "2021-03-01"].value)
    assert_allclose(found.change, may[may.origin == LAST].value.to_numpy() - found.last_month)


def test_planner_value_added(answer, published):
    found = answer(4)
    shared = published.query("series != 'west' and step == 1 and period >= '2019-07-01'")
    ours = shared.error.abs().groupby(shared.series).mean()
    assert list(found.n) == [22, 22]
    assert_allclose(found.planner_mae, [0.5, 40])
    assert_allclose(found.value_added, 1 - np.array([0.5, 40]) / ours)


def test_best_methods(answer, filled):
    found = answer(5).set_index("method").sort_index()
    errors = filled.read("errors", job="sales").groupby(["method", "backfilled"]).scaled_error
    assert_allclose(found[["live_mase", "replayed_mase"]], errors.mean().unstack())
    assert_allclose(found[["live_n", "replayed_n"]], errors.size().unstack(fill_value=0))


def test_accuracy_by_step(answer, cases):
    smape = 200 * cases.error.abs() / (cases.actual.abs() + cases.value.abs())
    found = answer(6).set_index(["method", "step"]).sort_index()
    assert_allclose(found[["n", "smape"]], smape.groupby([cases.method, cases.step]).agg(["count", "mean"]))


def test_bias(answer, published):
    sums = published.query("step == 1").dropna(subset="actual").groupby("series").tail(12)
    sums = sums.groupby("series")[["error", "actual"]].sum()
    found = answer(7)
    assert found.series[0] == "west"
    assert_allclose(found.bias, (sums.error / sums.actual).sort_values(ascending=False))


def test_interval_coverage(answer, filled):
    known = filled.read("published_forecasts", job="sales").dropna(subset="actual")
    found = answer(8)
    for level in (80, 95):
        inside = known.actual.between(known[f"lo_{level}"], known[f"hi_{level}"])
        assert_allclose(found[f"inside_{level}"], inside.groupby([known.backfilled, known.step]).mean())


def test_weights_give_the_published_forecast(answer, cases, published):
    north = cases.query("series == 'north' and step == 1")
    terms = answer(9).merge(north, left_on=["origin", "member"], right_on=["origin", "method"])
    expected = published.query("series == 'north' and step == 1").value
    assert_allclose((terms.weight * terms.value).groupby(terms.origin).sum(), expected)


def test_freshness(answer, filled):
    found = answer(10).set_index("job")
    assert found.status.to_dict() == {"awkward": "succeeded", "sales": "succeeded"}
    assert found.last_run["sales"] == pd.Timestamp("2021-05-03", tz="UTC")
    assert found.actuals_through["sales"] == LAST
    assert found.alerts["sales"] == len(filled.read("alerts", job="sales")) > 0


def test_every_view_through_odbc(home, tmp_path):
    if not (shutil.which("isql") and shutil.which("odbcinst")):
        pytest.skip("unixODBC's isql is not on the PATH")
    if (
        "[PostgreSQL Unicode]"
        not in subprocess.run(["odbcinst", "-q", "-d"], capture_output=True, text=True).stdout
    ):
        pytest.skip("the PostgreSQL ODBC driver is not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines():
        done = forecomb(*line.replace("5433", str(port)).split()[1:])
        assert done.returncode == 0, done.stderr
    url = parse_url(done.stdout.strip())
    settings = re.search(r"^Driver=.*", PAGE, re.MULTILINE)[0]
    blanks = {"HOST": url.host, "PORT": url.port, "DATABASE": url.database, "PASSWORD": url.password}
    settings = re.sub("|".join(blanks), lambda blank: str(blanks[blank[0]]), settings)

    with Store() as store:
        fill_sales(store, tmp_path, live_months=0)
        views = sql(store.url, "select viewname from pg_views where schemaname = 'forecomb'")
        assert len(views) >= 14
        for (view,) in views:
            done = subprocess.run(
                ["isql", "-b", "-v", "-c", "-x0x09", "-k", settings],
                input=f"select * from forecomb.{view}\n",
                capture_output=True,
                text=True,
                timeout=120,
            )
            found = pd.read_csv(io.StringIO(done.stdout), sep="\t", quoting=csv.QUOTE_NONE)
            expected = store.read(view)
            assert (list(found.columns), len(found)) == (list(expected.columns), len(expected)), done.stdout
            for column in expected.select_dtypes("float64"):
                assert_allclose(np.sort(found[column].astype(float)), np.sort(expected[column]), err_msg=view)
            for column in expected.select_dtypes("datetime64"):
                assert set(pd.to_datetime(found[column]).dropna()) == set(expected[column].dropna())
