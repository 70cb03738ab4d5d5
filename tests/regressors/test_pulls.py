"""What a pull stores of regressors, and what each origin is then shown."""

from datetime import UTC

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from forecomb_db import Job, Store
from forecomb_db.core.regressors import Kind
from forecomb_db.errors import InputError
from forecomb_db.sources.regressors import rows
from forecomb_db.store import jobs
from forecomb_db.store.regressors import values
from tests.regressors.support import HORIZON, WEEKS, issues_by_origin, known, sales_job, shops, stored_panel
from tests.support import sql

ACTUALS = ["shop", "week", "units"]


def run(url, job, **options):
    Store(url).run(job, workers=1, **options)
    return stored_panel(url, job)


def last_warning(url):
    return sql(url, "select warning from forecomb.runs order by run_id desc limit 1")[0][0] or ""


def test_future_rows_carry_regressors_of_every_kind(url, tmp_path):
    data = shops().assign(
        flyer=lambda d: np.where(d["promo"], "yes", "no"), deal=lambda d: np.where(d["promo"], "b", "0")
    )
    panel = run(url, sales_job(tmp_path, data, source={"regressors": ["price", "flyer", "deal"]}))
    assert panel.regressors.columns == (("deal", Kind.CATEGORY), ("flyer", Kind.FLAG), ("price", Kind.NUMBER))
    own = data[data["shop"] == "b"]
    assert_array_equal(known(panel, "b", "price", 29), own["price"])
    assert_array_equal(known(panel, "b", "flyer", 20), own["promo"][:24])
    assert [panel.regressors.labels[code] for code in known(panel, "b", "deal", 29)] == own["deal"].tolist()
    view = Store(url).read("regressors").query("series == 'b'").set_index(["regressor", "period"])
    assert view.loc["price", "value"].tolist() == own["price"].tolist()
    assert view.loc["deal", "category"].tolist() == own["deal"].tolist()
    assert sql(url, "select count(*), max(period) from forecomb.actuals") == [(60, WEEKS[29])]


def test_a_changed_plan_issues_only_the_newest_origin_of_its_series_again(url, tmp_path):
    data = shops(ahead=10)
    first = data["price"][:33].to_numpy().copy()
    run(url, sales_job(tmp_path, data))
    data.loc[38, "price"] = 7.0  # beyond the horizon
    run(url, sales_job(tmp_path, data))
    assert issues_by_origin(url) == []
    data.loc[[5, 30], "price"] = 9.0
    panel = run(url, sales_job(tmp_path, data))
    assert issues_by_origin(url) == [("a", WEEKS[29], 2)]
    assert_array_equal(known(panel, "a", "price", 28), first[:32])
    assert_array_equal(known(panel, "a", "price", 29), data["price"][:33])
    history = "select value, known_from, superseded from forecomb.regressor_history "
    history += "where (series, regressor, period) = ('a', 'price', %s) order by superseded"
    assert sql(url, history, [WEEKS[30]]) == [(9.0, WEEKS[29], False), (first[30], None, True)]


def vintages(seed, weeks=40):
    """Each week's price is entered up to three times, from six weeks before it to two weeks after."""
    random = np.random.default_rng(seed)
    listed = [
        (shop, WEEKS[week], random.integers(1, 4), WEEKS[week] + pd.Timedelta(days=int(days)))
        for shop in "ab"
        for week in range(weeks)
        for days in random.choice(np.arange(-42, 14), random.integers(1, 4), replace=False)
    ]
    return pd.DataFrame(listed, columns=["shop", "week", "price", "entered"]).sample(
        frac=1, random_state=seed
    )


@pytest.mark.parametrize("steps", [[34], [26, 27, 28, 33, 34]])
def test_known_at_decides_what_an_origin_sees_however_the_pulls_fall(url, tmp_path, monkeypatch, steps):
    monkeypatch.setattr(values, "BLOCK", 8)
    monkeypatch.setattr(rows, "VALUES_AT_ONCE", 300)
    plan = vintages(len(steps))
    for weeks in steps:
        so_far = plan[plan["entered"] < WEEKS[weeks]]
        panel = run(url, sales_job(tmp_path, shops(weeks, 0)[ACTUALS], so_far, table={"known_at": "entered"}))
    for shop in "ab":
        for origin in range(34):
            entered = plan[(plan["shop"] == shop) & (plan["entered"] < WEEKS[origin + 1])]
            latest = entered.sort_values("entered").groupby("week")["price"].last()
            assert_array_equal(
                known(panel, shop, "price", origin), latest.reindex(WEEKS[: origin + 1 + HORIZON])
            )
    assert issues_by_origin(url) == []


def test_what_is_entered_after_the_origin_reaches_only_a_forecast_that_is_current(new_store, url, tmp_path):
    entered = WEEKS[30] + pd.Timedelta(days=1)
    plan = pd.DataFrame(
        {"week": WEEKS[31:33], "promo": 1, "entered": [entered, entered + pd.Timedelta(days=3)]}
    )
    job = sales_job(tmp_path, shops(ahead=0)[ACTUALS], plan, table={"known_at": "entered"})
    with new_store() as current:
        panel = run(current.url, job, as_of=(entered + pd.Timedelta(days=1)).replace(tzinfo=UTC))
    assert_array_equal(known(panel, "a", "promo", 29)[-2:], [1, np.nan])
    assert np.isnan(known(panel, "a", "promo", 28)).all()

    years_later = url
    assert np.isnan(known(run(years_later, job), "a", "promo", 29)).all()
    assert "2 values of 'promo' were not known" in last_warning(years_later)
    job = sales_job(
        tmp_path, shops(ahead=0)[ACTUALS], plan.assign(promo=[2, 1]), table={"known_at": "entered"}
    )
    assert_array_equal(known(run(years_later, job), "a", "promo", 29)[-2:], [2, np.nan])
    assert len(issues_by_origin(years_later)) == 2


def test_a_table_is_joined_on_the_keys_or_attributes_that_it_has_and_stored_once(url, tmp_path):
    data = shops(ahead=0, names="abc")[ACTUALS].assign(region=lambda d: np.where(d["shop"] == "c", "S", "N"))
    weather = pd.DataFrame({"REGION": np.repeat(["N", "S", "W"], 33), "week": np.tile(WEEKS[:33], 3)})
    weather["rain"] = np.arange(99)
    panel = run(url, sales_job(tmp_path, data, weather, source={"attributes": "region"}))
    for shop, first in zip("abc", (0, 0, 33), strict=True):
        assert_array_equal(known(panel, shop, "rain", 29), first + np.arange(33))
    assert sql(url, "select sum(cardinality(numbers)) from forecomb_store.regressor_values") == [(66,)]

    data.loc[data["shop"] == "c", "region"] = "W"
    panel = run(url, sales_job(tmp_path, data, weather, source={"attributes": "region"}))
    assert_array_equal(known(panel, "c", "rain", 29), 66 + np.arange(33))
    assert issues_by_origin(url) == [("c", WEEKS[29], 2)]
    assert sql(url, "select series, value from forecomb.attributes order by 1") == [
        *zip("abc", "NNW", strict=True)
    ]
    assert sql(url, "select sum(cardinality(numbers)) from forecomb_store.regressor_values") == [(66,)]


def test_a_shared_plan_that_changes_reaches_a_series_that_lags(url, tmp_path):
    data = shops(ahead=0)[ACTUALS].drop(index=59)
    plan = pd.DataFrame({"week": WEEKS[:33], "spend": 1.0})
    run(url, sales_job(tmp_path, data, plan))
    plan.loc[30, "spend"] = 5.0
    panel = run(url, sales_job(tmp_path, data, plan))
    assert issues_by_origin(url) == [("a", WEEKS[29], 2), ("b", WEEKS[28], 2)]
    assert [
        known(panel, *case)[30] for case in [("a", "spend", 28), ("b", "spend", 28), ("b", "spend", 27)]
    ] == [1, 5, 1]


@pytest.mark.parametrize(("missing", "absent"), [("zero", 0), ("unknown", np.nan)])
def test_a_cancelled_promotion_is_withdrawn_and_a_past_one_stays(url, tmp_path, missing, absent):
    data, table = shops(ahead=0)[ACTUALS], {"missing": missing}
    plan = pd.DataFrame({"shop": "a", "week": WEEKS[[3, 31, 32]], "promo": 1})
    run(url, sales_job(tmp_path, data, plan, table=table))
    panel = run(url, sales_job(tmp_path, data, plan[2:], table=table))
    assert_array_equal(known(panel, "a", "promo", 29)[[2, 3, 31, 32]], [absent, 1, absent, 1])
    assert known(panel, "a", "promo", 28)[31] == 1
    assert_array_equal(known(panel, "b", "promo", 29), np.full(33, absent))
    assert sql(url, "select period from forecomb.regressors order by 1") == [(WEEKS[3],), (WEEKS[32],)]
    assert issues_by_origin(url) == [("a", WEEKS[29], 2)]


def test_a_plan_that_starts_today_has_not_cancelled_the_week_whose_actual_is_late(url, tmp_path):
    data, plan = shops(ahead=0)[ACTUALS], pd.DataFrame({"week": WEEKS[:35], "spend": 1.0})
    now = (WEEKS[31] + pd.Timedelta(hours=6)).replace(tzinfo=UTC)
    run(url, sales_job(tmp_path, data, plan), as_of=now)
    panel = run(url, sales_job(tmp_path, data, plan[31:]), as_of=now)
    assert (known(panel, "a", "spend", 29) == 1).all() and issues_by_origin(url) == []


def test_regressors_come_and_go_in_a_running_job(url, tmp_path):
    data = shops()
    assert run(url, sales_job(tmp_path, data[ACTUALS])).regressors is None
    panel = run(url, sales_job(tmp_path, data))
    assert_array_equal(known(panel, "a", "price", 25), data["price"][:29])
    panel = run(url, sales_job(tmp_path, data, source={"regressors": "promo"}))
    assert panel.regressors.columns == (("promo", Kind.NUMBER),)
    assert sql(url, "select distinct regressor from forecomb.regressors") == [("promo",)]
    assert run(url, sales_job(tmp_path, data[ACTUALS])).regressors is None
    assert sql(url, "select 1 from forecomb.regressors") == []
    assert issues_by_origin(url) == [("a", WEEKS[29], 4), ("b", WEEKS[29], 4)]


def test_a_column_that_turns_out_to_hold_labels_becomes_a_category(url, tmp_path):
    data = shops().assign(promo="0")
    assert run(url, sales_job(tmp_path, data)).regressors.columns[1].kind == Kind.NUMBER
    data.loc[31, "promo"] = "a"
    panel = run(url, sales_job(tmp_path, data))
    assert [panel.regressors.labels[code] for code in known(panel, "a", "promo", 29)[-3:]] == ["0", "a", "0"]


@pytest.mark.parametrize("window", [{"lookback": 2}, {"updated_at": "changed"}])
def test_an_incremental_pull_gives_what_a_whole_one_does(url, window):
    def load(data):
        sql(url, "create schema if not exists mart; drop table if exists mart.sales")
        sql(
            url,
            "create table mart.sales (shop text, week date, units float8, deal text, size int, changed date)",
        )
        for row in data.itertuples():
            units, deal = None if np.isnan(row.units) else row.units, "b" if row.promo else "0"
            cells = (
                row.shop,
                row.week,
                units,
                deal,
                ord(row.shop),
                min(row.week, WEEKS[len(data.dropna()) // 2]),
            )
            sql(url, "insert into mart.sales values (%s, %s, %s, %s, %s, %s)", cells)

    source = {"table": "mart.sales", "series": "shop", "period": "week", "value": "units"}
    source |= {"regressors": "deal", "attributes": "size"}
    keys = {
        "horizon": HORIZON,
        "frequency": "weekly",
        "forecast": {"models": ["naive"]},
        "combine": {"combiners": []},
    }
    job, data = Job(name="part", source=source | window, **keys), shops(13)
    load(shops(12))
    run(url, job)
    data.loc[data["week"] > WEEKS[8], "promo"] = 0  # so that the window holds nothing but "0"
    data.loc[(data["week"] > WEEKS[8]) & (data["week"] < WEEKS[12]), "promo"] = shops(13)["promo"]
    load(data.drop(index=14))
    part, whole = run(url, job), run(url, Job(name="whole", source=source, **keys))
    assert sql(url, "select rows_read <= 6 from forecomb.runs where run_id = 2") == [(True,)]
    assert part.regressors.columns == whole.regressors.columns
    assert_array_equal(part.regressors.values, whole.regressors.values)
    assert np.isnan(known(part, "a", "deal", 12)[14])
    assert part.regressors.attributes.tolist() == [[97], [98]]


def test_a_plan_from_a_query_that_has_not_changed_writes_nothing(url, tmp_path):
    sql(
        url,
        "create schema mart; "
        "create table mart.plan as select date '2020-01-06' + 7 * n as week, n % 2 = 0 as even "
        "from generate_series(0, 40) n",
    )
    job = sales_job(tmp_path, shops()[ACTUALS], regressors=[{"table": "mart.plan"}], holidays="DE")
    assert run(url, job).regressors.columns == (("even", Kind.FLAG),)
    tables = ["regressors", "series_regressors", "regressor_values", "holidays", "holiday_regions", "series"]
    versions = " union all ".join(f"select xmin::text from forecomb_store.{table}" for table in tables)
    before = sql(url, versions)
    run(url, job)
    assert sql(url, versions) == before
    sql(url, "truncate mart.plan")
    assert_array_equal(known(run(url, job), "a", "even", 29), np.arange(33) % 2 == 0)
    assert "gave no rows, so its regressors stay" in last_warning(url)


def test_deleting_takes_a_series_own_values_and_leaves_those_that_it_shares(url, tmp_path):
    plan = pd.DataFrame({"week": WEEKS[:33], "spend": 1.0})
    job = sales_job(
        tmp_path,
        shops().assign(size=3),
        plan,
        source={"regressors": "price", "attributes": "size"},
        holidays="FR",
    )
    run(url, job)
    jobs.delete(url, "sales", "a", jobs.contents(url, "sales", "a"))
    assert sql(url, "select sum(cardinality(numbers)) from forecomb_store.regressor_values") == [(66,)]
    assert_array_equal(known(run(url, job), "a", "price", 29), shops()["price"][:33])
    Store(url).run(job, workers=1, rebuild=True)
    assert sql(url, "select count(*) from forecomb.regressors group by job") == [(132,), (132,)]
    for (name,) in sql(url, "select name from forecomb_store.jobs"):
        jobs.delete(url, name, None, jobs.contents(url, name))
    for (table,) in sql(
        url,
        "select tablename from pg_tables where tablename ~ 'regressor|holiday|attribute' "
        "and schemaname = 'forecomb_store'",
    ):
        assert sql(url, f"select 1 from forecomb_store.{table}") == [], table


def test_a_conflict_in_the_plan_stores_nothing(url, tmp_path):
    run(url, sales_job(tmp_path, shops(29)[ACTUALS]))
    plan = pd.DataFrame({"shop": "a", "week": WEEKS[[4, 4]], "price": [1, 2]})
    with pytest.raises(
        InputError, match=r"plan.csv, lines 2 and 3: the regressor 'price' of 'a' has two values"
    ):
        run(url, sales_job(tmp_path, shops(30)[ACTUALS], plan))
    assert sql(url, "select count(*) from forecomb.actuals") == [(58,)]
