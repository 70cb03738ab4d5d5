"""The public views: their shape, and their numbers against R and against plain SQL."""

import numpy as np
import pandas as pd
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import NullPool, create_engine

from forecomb_db import InputError, Job
from forecomb_db.combiners.history import Fallback
from forecomb_db.store.connection import connect
from forecomb_db.store.tables import SCHEMA, metadata
from tests.data import ORACLES
from tests.support import file_job, frame, monthly, sql

PROMISED = {
    "quantiles": "job series origin period step quantile value",
    "latest_totals": "job series steps quantile value mean",
    "cleaned": "job series period actual used reason",
    "fiscal_periods": "job period last_day days",
    "actuals": "job series period value",
    "actual_history": "job series period value recorded_at run_id",
    "forecasts": "job series method kind origin period step value backfilled fallback run_id issued_at",
    "forecast_history": "job series method kind origin period step value backfilled fallback run_id issued_at",
    "published_forecasts": "job series method origin period step value lo_80 hi_80 lo_95 hi_95 actual backfilled",
    "latest_forecasts": "job series method origin period step value lo_80 hi_80 lo_95 hi_95 actual backfilled",
    "intervals": "job series method origin period step level lo hi",
    "weights": "job series combiner origin step member weight n_train intercept parameter",
    "errors": "job series method kind origin period step actual forecast error scaled_error smape backfilled",
    "accuracy": "job series method step n mase smape mae rmse bias coverage_80 coverage_95 msis",
    "leaderboard": "job method kind n mase smape relative_mase rank",
    "series": "job series key_1 first_period last_period n",
    "runs": "run_id job started_at finished_at status error",
    "problems": "job run_id series method origin kind message",
    "alerts": "job series period kind message",
    "overrides": "job series period value model_value reason author status actual error model_error helped",
    "override_history": "job series period value reason author known_from late superseded withdrawn_at",
    "regressors": "job series period regressor value category known_from",
    "regressor_history": "job series period regressor value category known_from superseded",
    "attributes": "job series attribute value",
    "timeline": "job series period actual forecast lo_80 hi_80 lo_95 hi_95 last_year level key_1",
    "accuracy_by_period": "job method period step n wape bias mase",
    "hierarchy": "job total series",
    "leaderboard_by_level": "job level method n mase rmsse wape rank",
    "holidays": "job region day holiday",
    "effects": "job series period step regressor effect",
}
RECOMPUTED = """
with changes as (
    select a.series, a.period, abs(a.value - b.value) as change
    from forecomb.actuals a join forecomb.actuals b on b.series = a.series and b.period = a.period - %(lag)s::interval
)
select f.series, f.method, f.step, a.value - f.value as error,
       abs(a.value - f.value) / (select avg(change) from changes c where c.series = f.series and c.period <= f.origin),
       200 * abs(a.value - f.value) / (abs(a.value) + abs(f.value))
from forecomb.forecasts f join forecomb.actuals a using (series, period)
order by f.series, f.method, f.origin, f.step"""


def test_the_migrations_build_exactly_the_declared_tables(store):
    engine = create_engine("postgresql+psycopg://", creator=lambda: connect(store.url), poolclass=NullPool)
    options = {"include_schemas": True, "version_table_schema": SCHEMA, "compare_server_default": True}
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts=options), metadata) == []


def test_the_public_schema_holds_only_commented_views_of_plain_columns(store):
    columns = sql(
        store.url,
        """select c.relname, c.relkind::text, a.attname, t.typcategory::text,
                  obj_description(c.oid), col_description(c.oid, a.attnum)
           from pg_class c join pg_attribute a on a.attrelid = c.oid and a.attnum > 0
           join pg_type t on t.oid = a.atttypid
           where c.relnamespace in ('forecomb'::regnamespace, 'public'::regnamespace)""",
    )
    assert {view for view, *_ in columns} == set(PROMISED)
    for view, names in PROMISED.items():
        assert set(names.split()) <= {column[2] for column in columns if column[0] == view}
    assert all(
        kind == "v" and category in "SNDB" and about and note for _, kind, _, category, about, note in columns
    )


def test_every_fallback_has_its_words(store):
    assert all(
        sql(store.url, f"select forecomb_store.fallback_text({code}::smallint)") != [(None,)]
        for code in Fallback
        if code
    )


def test_combiners_match_r_through_the_database(store, tmp_path):
    given = pd.read_csv(ORACLES / "combiners_input.csv")
    expected = pd.read_csv(ORACLES / "combiners_expected.csv", index_col="period", parse_dates=True)
    given[["period", "actual"]].assign(series="x").to_csv(tmp_path / "actuals.csv", index=False)
    members = given.drop(columns="actual").melt("period", var_name="method").assign(series="x")
    members.to_csv(tmp_path / "members.csv", index=False)
    untrained = ("mean", "median", "trim", "winsor")
    combiners = [
        {"method": name, "name": name} | ({} if name in untrained else {"window": 24}) for name in expected
    ]
    store.run(
        Job(
            source={"file": tmp_path / "actuals.csv"},
            external=[{"file": tmp_path / "members.csv"}],
            forecast={"models": [], "guard": False, "nonnegative": False},
            combine={"combiners": combiners},
        )
    )
    forecasts = store.read("forecasts")
    ours = forecasts.pivot(index="period", columns="method", values="value").loc[
        expected.index, expected.columns
    ]
    np.testing.assert_allclose(ours, expected, rtol=1e-6)

    weights = store.read("weights").merge(
        forecasts[["method", "origin", "value"]].rename(columns={"method": "member"})
    )
    by_case = weights.assign(term=weights.weight * weights.value).groupby(["combiner", "origin"])
    rebuilt = by_case.term.sum() + by_case.intercept.first()
    np.testing.assert_allclose(
        rebuilt, forecasts.set_index(["method", "origin"]).value[rebuilt.index], rtol=1e-9
    )
    assert store.read("weights", combiner="trim_opt", n_train=24).parameter.between(0, 0.5).all()


@pytest.mark.parametrize(("mase_lag", "lag"), [(1, "1 month"), ("season", "12 months")])
def test_accuracy_equals_plain_sql_after_new_months_gaps_and_a_revision(store, tmp_path, mase_lag, lag):
    data = monthly().drop(index=[20, 21, 75])
    for month, revise in [
        ("2020-10-01", False),
        ("2020-11-01", False),
        ("2021-01-01", True),
        ("2021-04-01", False),
    ]:
        data.loc[5, "value"] += 30 * revise
        store.run(file_job(tmp_path, data[data.period <= month], horizon=2, score={"mase_lag": mase_lag}))
    cases = pd.DataFrame(
        sql(store.url, RECOMPUTED, {"lag": lag}),
        columns=["series", "method", "step", "error", "mase", "smape"],
    )
    np.testing.assert_allclose(
        store.read("errors")[["error", "scaled_error", "smape"]], cases[["error", "mase", "smape"]]
    )

    cases = cases.assign(mae=cases.error.abs(), squared=cases.error**2)
    means = cases.groupby(["series", "method", "step"]).mean()
    accuracy = store.read("accuracy").assign(squared=lambda view: view.rmse**2, error=lambda view: view.bias)
    np.testing.assert_allclose(accuracy[means.columns], means)
    leaderboard = store.read("leaderboard").set_index("method")
    overall = cases.groupby("method")[["mase", "smape"]].mean().sort_values("mase")
    np.testing.assert_allclose(leaderboard[["mase", "smape"]], overall)
    np.testing.assert_allclose(leaderboard.relative_mase, overall.mase / overall.mase["var_12"])

    published = store.read("published_forecasts").dropna(subset="actual")
    published = published.merge(
        store.read("errors")[["series", "method", "origin", "step", "error", "scaled_error"]]
    )
    missed = (published.lo_95 - published.actual).clip(lower=0) + (published.actual - published.hi_95).clip(
        lower=0
    )
    by_case = published.assign(
        coverage_80=published.actual.between(published.lo_80, published.hi_80),
        coverage_95=missed == 0,
        msis=(published.hi_95 - published.lo_95 + 40 * missed)
        * published.scaled_error
        / published.error.abs(),
    )
    columns = ["coverage_80", "coverage_95", "msis"]
    np.testing.assert_allclose(
        store.read("accuracy", method="var_12")[columns], by_case.groupby(["series", "step"])[columns].mean()
    )


def test_relative_mase_compares_only_the_cases_that_both_have(store, tmp_path):
    data = monthly(series=1)
    data[-3:].assign(value=data.value + 1, method="planner").to_csv(tmp_path / "planner.csv", index=False)
    store.run(
        file_job(tmp_path, data, external=[{"file": tmp_path / "planner.csv"}], combine={"publish": "naive"})
    )
    last = store.read("errors", period=list(data.period[-3:])).groupby("method").scaled_error.sum()
    planner = store.read("leaderboard", method="planner").iloc[0]
    assert (planner.n, planner.kind, planner.relative_mase) == (
        3,
        "external",
        pytest.approx(last.planner / last.naive),
    )


def test_key_columns_and_awkward_names_stay_as_typed(store, tmp_path):
    keys = [("0042", "NA"), ("a / b", "c"), ("a", "b / c"), ("'); drop table x;--", "%s {é}\\")]
    data = pd.concat(frame("", [1.0, 2, 3]).assign(shop=shop, item=item) for shop, item in keys).drop(
        columns="series"
    )
    store.run(file_job(tmp_path, data, source={"series": ["shop", "item"]}))
    series = store.read("series")
    assert set(zip(series.key_1, series.key_2, strict=True)) == set(keys)
    assert {"0042 / NA", '"a / b" / c', 'a / "b / c"'} < set(series.series)
    assert set(series.key_columns) == {"shop, item"}


def test_jobs_in_one_store_do_not_touch_each_other(store, tmp_path):
    store.run(file_job(tmp_path, monthly(), name="one"))
    before = store.read("leaderboard"), store.read("forecasts")
    store.run(file_job(tmp_path, monthly(seed=1), name="other", horizon=2))
    assert store.read("leaderboard", job="one").equals(before[0])
    assert store.read("forecasts", job="one").equals(before[1])


def test_reading_an_unknown_view_or_column_suggests_the_nearest(store):
    with pytest.raises(InputError, match="Did you mean 'forecasts'"):
        store.read("forcasts")
    with pytest.raises(InputError, match="Did you mean 'series'"):
        store.read("forecasts", serie="a")


def test_weights_name_the_members_of_each_origin_when_a_job_changes(store, tmp_path):
    data = monthly(series=1, months=18)
    pools = [["naive", "ma"], ["naive", "ma", "snaive"], ["snaive"], ["ma", "naive"]]
    for months, models in enumerate(pools, 15):
        forecast = {"models": models, "backfill": 0}
        store.run(
            file_job(tmp_path, data[:months], horizon=2, forecast=forecast, combine={"combiners": ["mean"]})
        )
    by_case = store.read("weights").groupby(["origin", "step"])
    assert [dict(zip(case.member, case.weight, strict=True)) for _, case in by_case] == [
        dict.fromkeys(models, 1 / len(models)) for models in pools for _ in range(2)
    ]
