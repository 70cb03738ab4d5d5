"""A planner's number in a stored job, from the day that it comes to the day that it is scored."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from forecomb_db import InputError, Store, forecast
from forecomb_db.runner.passes import Passes
from forecomb_db.store import jobs
from forecomb_db.store.backup import back_up, restore
from tests.overrides.support import DATA, MONTHS, planned, statuses
from tests.support import CHEAP_MODELS, assert_same_numbers, sql

BOUNDS = ["lo_95", "lo_80", "value", "hi_80", "hi_95"]
VIEWS = ["published_forecasts", "quantiles", "latest_totals", "accuracy", "overrides"]


def values(store, series, month):
    """Of one period, at each origin that forecast it: the override, or None."""
    found = store.read("published_forecasts", series=series, period=MONTHS[month])
    return [row.value if row.overridden else None for row in found.itertuples()]


def test_it_replaces_one_value_and_nothing_learns_from_it(store, tmp_path):
    for months in (30, 31, 33):
        store.run(planned(tmp_path, months, ("s0", 31, 200, "a fair", "Ann"), ("s1", 33, 90)))
        store.run(planned(tmp_path, months, name="plain", override=[]))
    ours, plain = (store.read("published_forecasts", job=job) for job in ("sales", "plain"))
    assert ours.model_value.equals(plain.value) and not plain.overridden.any()
    assert ours[~ours.overridden][BOUNDS].equals(plain[~ours.overridden][BOUNDS])
    assert values(store, "s0", 31)[3:] == [None, 200, 200] and ours.overridden.sum() == 2 + 3
    assert store.read("weights", job="sales").weight.equals(store.read("weights", job="plain").weight)
    row, actual = store.read("overrides", series="s0").iloc[0], DATA.value[31]
    model = plain[(plain.series == "s0") & (plain.period == MONTHS[31])].value.iloc[-1]
    assert row[["status", "reason", "author", "helped"]].tolist() == ["scored", "a fair", "Ann", False]
    assert row[["model_value", "error", "model_error"]].tolist() == [model, actual - 200, actual - model]


def test_the_leaderboard_compares_overrides_with_what_they_replaced(store, tmp_path):
    near = [("s0", month, round(DATA.value[month] + 0.5, 2)) for month in range(30, 34)]
    for months in (30, 34):
        store.run(planned(tmp_path, months, *near, horizon=1))
    replaced = store.read("errors", method="var_12", series="s0", period=list(MONTHS[30:34]))
    expected = (0.5 * replaced.scaled_error / replaced.error.abs()).sum() / replaced.scaled_error.sum()
    row = store.read("leaderboard", method="override").iloc[0]
    assert (row.kind, row.n, row.live_n) == ("override", 4, 1) and row.relative_mase == pytest.approx(
        expected
    )
    assert store.read("accuracy", method="override").mae.tolist() == [pytest.approx(0.5)]


def test_a_change_or_a_withdrawal_reaches_only_the_newest_origin(store, tmp_path):
    store.run(planned(tmp_path, 30, ("s0", 32, 150)))
    store.run(planned(tmp_path, 31, ("s0", 32, 160)))
    done = store.run(planned(tmp_path, 31, ("s0", 32, 170)))
    assert (done["overrides_changed"], done["model_forecasts"], done["published_forecasts"]) == (1, 0, 0)
    assert values(store, "s0", 32) == [150, 170]
    store.run(planned(tmp_path, 32, ("s0", 32, 170)))
    assert store.run(planned(tmp_path, 32))["overrides_changed"] == 1
    assert values(store, "s0", 32) == [150, 170, None] and store.read("overrides").empty
    history = store.read("override_history").sort_values("run_id")
    assert history.value.tolist() == [150, 160, 170] and history.superseded.all()
    assert history.withdrawn_at.notna().tolist() == [False, False, True]
    store.run(planned(tmp_path, 32, ("s0", 32, 180)))
    store.run(planned(tmp_path, 32, override=[]))
    assert values(store, "s0", 32) == [150, 170, None]


def test_what_comes_with_or_after_its_actual_counts_for_nothing(store, tmp_path):
    store.run(planned(tmp_path, 30, ("s0", 30, 150)))
    exact = [("s0", 30, DATA.value[30]), ("s1", 30, DATA.value[66]), ("s1", 10, 1)]
    done = store.run(planned(tmp_path, 31, *exact))
    assert "3 overrides, such as that of 's0' for 2020-07-01, came after their actuals" in done["warning"]
    assert statuses(store) == {("s0", 30): "scored", ("s1", 10): "late", ("s1", 30): "late"}
    assert store.run(planned(tmp_path, 31, *exact))["warning"] is None
    # Clearing out old rows loses no record.
    store.run(planned(tmp_path, 31))
    assert statuses(store) == {("s0", 30): "scored"} and values(store, "s0", 30) == [None, None, 150]
    assert store.read("errors", method="override").forecast.tolist() == [150]


def test_unknown_series_and_periods_are_reported_until_they_are_known(store, tmp_path):
    rows = ("S0", 30, 150), ("new", 31, 5), ("s1", 33, 140), ("s1", 30, 14_000)
    for _ in range(2):
        warning = store.run(planned(tmp_path, 30, *rows))["warning"]
        assert (
            "2 overrides, such as that of 'S0' for 2020-07-01, name no series of the job (is it 's0'?)"
            in warning
        )
        assert "'s1' for 2020-10-01 lies beyond the horizon" in warning and "5 times its largest" in warning
    assert sorted(statuses(store).values()) == ["applied", "unknown series", "unknown series", "waiting"]
    data = pd.concat([DATA, DATA[:31].assign(series="new", value=4.0)])
    store.run(planned(tmp_path, 31, *rows, data=data))
    assert statuses(store)["new", 31] == statuses(store)["s1", 33] == "applied"
    assert store.read("latest_forecasts", overridden=True).value.tolist() == [5, 140]


def test_every_view_and_a_frame_agree_on_the_moved_distribution(store, tmp_path):
    rows = ("s0", 30, 170), ("s0", 31, 0), ("s1", 31, 75)
    combine = {"levels": [50, 80, 95]}
    store.run(planned(tmp_path, 30, combine=combine, forecast={"ceiling": 200}))
    before, sums_before = store.read("latest_forecasts"), store.read("latest_totals", series="s1", steps=2)
    store.run(planned(tmp_path, 30, *rows, combine=combine, forecast={"ceiling": 200}))
    after, newest = store.read("latest_forecasts"), {"origin": MONTHS[29]}
    was, now = before[BOUNDS].to_numpy(), after[BOUNDS].to_numpy()
    np.testing.assert_allclose(200 - now[0], (200 - was[0]) * 30 / (200 - was[0, 2]))
    np.testing.assert_allclose(now[[1, 4]], [np.zeros(5), was[4] * 75 / was[4, 2]])
    quantiles = store.read("quantiles", **newest).value.to_numpy().reshape(6, 9)
    np.testing.assert_array_equal(quantiles[:, [0, 8]], after[["lo_80", "hi_80"]])
    np.testing.assert_array_equal(store.read("intervals", level=95, **newest)[["lo", "hi"]], now[:, [0, 4]])
    totals = store.read("latest_totals", series="s1", steps=2)
    assert set(totals["mean"]) == {now[3, 2] + 75}
    np.testing.assert_allclose(totals.value, sums_before.value * totals["mean"] / sums_before["mean"])
    np.testing.assert_array_equal(store.read("latest_totals", steps=1).value, quantiles[[0, 3]].ravel())
    given = pd.DataFrame([(name, MONTHS[month], value) for name, month, value in rows], columns=DATA.columns)
    keys = {"models": CHEAP_MODELS, "combiners": ["var_12", "mean"], "min_train": 14, "backfill": "all"}
    ours = forecast(DATA[DATA.period < MONTHS[30]], 3, override=given, ceiling=200, **keys, **combine)
    assert_frame_equal(
        ours[[*BOUNDS, "model_value", "overridden"]],
        after[[*BOUNDS, "model_value", "overridden"]],
        rtol=1e-14,
    )
    np.testing.assert_allclose(ours.filter(regex=r"^q\d"), quantiles, rtol=1e-14)


def test_without_limits_the_bounds_keep_their_distance(store, tmp_path):
    data, found = DATA.assign(value=DATA.value - 125), []
    for rows in ([], [("s0", 30, -20), ("s0", 31, 45)]):
        store.run(planned(tmp_path, 30, *rows, data=data))
        latest, totals = store.read("latest_forecasts"), store.read("latest_totals")
        found.append(
            [*latest[BOUNDS].sub(latest.value, axis=0).to_numpy().ravel(), *(totals.value - totals["mean"])]
        )
    assert latest.value[:2].tolist() == [-20, 45] and found[1] == pytest.approx(found[0])


def test_a_catch_up_and_a_killed_run_publish_what_monthly_runs_do(new_store, store, tmp_path, monkeypatch):
    rows = ("s0", 32, 150), ("s1", 34, 100)
    with new_store() as monthly:
        for months in range(30, 35):
            monthly.run(planned(tmp_path, months, *rows))
        store.run(planned(tmp_path, 30, *rows))
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Passes, "_finish_scoring", lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
            store.run(planned(tmp_path, 34, *rows))
        assert store.read("latest_forecasts", overridden=True).value.tolist() == [100]
        store.run(planned(tmp_path, 34, *rows))
        assert_same_numbers(store, monthly, views=VIEWS, ignore=["backfilled"], rtol=1e-12)


def test_an_idle_run_writes_nothing(store, tmp_path):
    job = planned(tmp_path, 30, ("s0", 31, 150))
    store.run(job)
    versions = " union all ".join(
        f"select xmin::text from forecomb_store.{table}" for table in ("overrides", "adjustments", "jobs")
    )
    before = sql(store.url, versions)
    assert store.run(job)["overrides_changed"] == store.run(job, full_pull=True)["overrides_changed"] == 0
    assert sql(store.url, versions) == before


def test_backup_rename_rebuild_and_delete(store, database_url, tmp_path):
    rows = ("s0", 30, 150), ("s0", 32, 160), ("s1", 32, 170), ("nobody", 32, 1)
    for months in (30, 31):
        store.run(planned(tmp_path, months, *rows))
    back_up(store.url, tmp_path / "backup.zip")
    restore(database_url, tmp_path / "backup.zip")
    restored = Store(database_url)
    assert_same_numbers(store, restored, views=[*VIEWS, "override_history"])
    jobs.rename(restored.url, "sales", "retail")
    assert restored.run(planned(tmp_path, 31, *rows, name="retail"))["overrides_changed"] == 0
    assert statuses(restored, job="retail") == statuses(store)

    jobs.delete(store.url, "sales", "s1", jobs.contents(store.url, "sales", "s1"))
    assert set(store.read("overrides").series) == {"s0", "nobody"}
    store.run(planned(tmp_path, 31, *rows), rebuild=True)
    assert store.read("latest_forecasts", job="sales", overridden=True).value.tolist() == [160, 170]
    assert statuses(store, job="sales")["s0", 30] == "late"
    for job in set(store.read("runs").job):
        jobs.delete(store.url, job, None, jobs.contents(store.url, job))
    assert (
        sql(
            store.url,
            "select 1 from forecomb_store.overrides union all select 1 from forecomb_store.adjustments",
        )
        == []
    )


def test_a_table_in_the_warehouse(store, tmp_path):
    sql(
        store.url,
        "create schema planning; create table planning.overrides "
        "(series text, period date, value numeric, who text, entered timestamptz)",
    )
    job = planned(tmp_path, 30, override=[{"table": "planning.overrides"}])
    store.run(job)
    sql(
        store.url,
        "insert into planning.overrides values ('s1', '2020-08-01', 99.5, 'O''Neil; --', now()), "
        "('s0', '2020-08-01', null, null, now())",
    )
    store.run(job)
    assert store.read("overrides")[["value", "author", "status"]].values.tolist() == [
        [99.5, "O'Neil; --", "applied"]
    ]
    sql(store.url, "insert into planning.overrides values ('s1', '2020-08-15', 80, null, now())")
    with pytest.raises(InputError, match=r"row 1 and table planning.overrides, row 3 both override 's1'"):
        store.run(job)
    sql(store.url, "delete from planning.overrides")
    store.run(job)
    assert not store.read("latest_forecasts").overridden.any()


def test_a_series_that_has_fallen_behind_is_stale(store, tmp_path):
    store.run(planned(tmp_path, 30, data=DATA.drop(index=[28, 29])))
    assert store.read("latest_forecasts").stale.tolist() == [True] * 3 + [False] * 3
    assert set(store.read("published_forecasts", stale=True).origin) == {MONTHS[27]}
