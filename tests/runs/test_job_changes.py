"""Deleting, renaming and rebuilding."""

import io
import subprocess
import sys

import pytest

from forecomb_db import InputError, JobBusyError
from forecomb_db.cli import app
from forecomb_db.runner import rebuild
from forecomb_db.store.health import read_health
from forecomb_db.store.lock import job_lock
from tests.support import assert_same_numbers, file_job, monthly, sql


def relations(store, schema):
    found = sql(
        store.url, "select table_name from information_schema.tables where table_schema = %s", [schema]
    )
    return [name for (name,) in found if name != "alembic_version"]


def rows(store, schema):
    """Everything in the tables or views of a schema."""
    return {
        name: sorted(sql(store.url, f"select r::text from {schema}.{name} r"))
        for name in relations(store, schema)
    }


@pytest.fixture
def command(store, monkeypatch, capsys):
    def run(*arguments, answer=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        app([*arguments, "--db", store.url], standalone_mode=False)
        return capsys.readouterr().out

    return run


def eventful(store, folder, name, series=2):
    """A job with revisions, a withdrawal and an external."""
    (folder / "plan.csv").write_text("series,method,period,value\ns0,ann,2019-09-01,1e14\n")
    keys = {"name": name, "source": {"vanished": "withdraw"}, "external": [{"file": folder / "plan.csv"}]}
    data = monthly(series, 20)
    store.run(file_job(folder, data, **keys))
    data.loc[19, "value"] *= 3
    job = file_job(folder, data.drop(index=4), **keys)
    store.run(job)
    return job


def test_deleting_a_job_needs_consent_and_leaves_the_store_as_it_was_before(store, tmp_path, command):
    eventful(store, tmp_path, "kept")
    before = rows(store, "forecomb_store")
    eventful(store, tmp_path, "sales")
    for answer in ("", "\n", "no\n"):
        with pytest.raises(InputError, match="nothing was deleted"):
            command("delete", "sales", answer=answer)
    assert "2 series, 39 actuals, 14 published forecasts, 2 runs" in command("delete", "sales", answer="y\n")
    assert rows(store, "forecomb_store") == before


def test_a_job_whose_only_run_failed_can_be_deleted(store, tmp_path, command):
    (tmp_path / "job.toml").write_text('source = { url = "${NOT_SET_ANYWHERE}", table = "t" }')
    with pytest.raises(InputError, match="NOT_SET_ANYWHERE"):
        store.run(tmp_path / "job.toml")
    command("delete", "job", "--yes")
    assert read_health(store.url) == []


def test_a_deleted_series_leaves_no_row_and_is_loaded_afresh_if_the_source_has_it(store, tmp_path, command):
    job = eventful(store, tmp_path, "sales")
    [(deleted,)] = sql(store.url, "select id from forecomb_store.series where name = 's0'")
    others = store.read("forecast_history", series="s1")
    command("delete", "sales", "--series", "s0", "--yes")
    listing = "select table_name from information_schema.columns where column_name = 'series_id'"
    for (table,) in sql(store.url, listing):
        assert not sql(store.url, f"select 1 from forecomb_store.{table} where series_id = {deleted}"), table
    assert store.read("forecast_history").equals(others)
    assert store.read("leaderboard", method="mean").n[0] == len(store.read("errors", method="mean")) == 6
    assert store.run(job)["actuals_new"] == 19


def test_a_job_goes_on_after_its_last_series_is_deleted(store, tmp_path, command):
    job = file_job(tmp_path, monthly(1, 20))
    store.run(job)
    command("delete", "sales", "--series", "s0", "--yes")
    assert store.run(job, stage="combine")["status"] == "succeeded"
    assert store.run(job)["published_forecasts"] == 7


def test_a_renamed_job_goes_on_under_its_new_name(store, tmp_path, command):
    store.run(file_job(tmp_path, monthly(2, 20)))
    store.run(file_job(tmp_path, monthly(1, 20), name="other"), stage="pull")
    for arguments, said in [
        (("rename", "sales", "other"), "already"),
        (("rename", "sale", "x"), "Did you mean 'sales'"),
        (("rename", "sales", ""), "1 to 200 characters"),
        (("delete", "sales", "--series", "s00", "--yes"), "Did you mean 's0'"),
    ]:
        with pytest.raises(InputError, match=said):
            command(*arguments)
    command("rename", "sales", "shop")
    assert store.run(file_job(tmp_path, monthly(2, 21), name="shop"))["published_forecasts"] == 2
    assert sql(store.url, "select name from forecomb_store.jobs order by id") == [("shop",), ("other",)]


def test_no_change_is_made_to_a_job_that_is_running(store, tmp_path, command):
    job = file_job(tmp_path, monthly(1, 20))
    store.run(job, stage="pull")
    with job_lock(store.url, "sales"):
        for arguments in (("delete", "sales", "--yes"), ("rename", "sales", "shop")):
            with pytest.raises(JobBusyError):
                command(*arguments)
        with pytest.raises(JobBusyError):
            store.run(job, rebuild=True)


KILLED_BEFORE_ITS_COMMIT = """
import contextlib, os
from forecomb_db.cli import main
from forecomb_db.store.lock import JobLock

@contextlib.contextmanager
def killed(lock):
    yield lock._holder
    os.kill(os.getpid(), 9)

JobLock.last_transaction = killed
main()
"""


def test_a_change_that_is_killed_changes_nothing_and_frees_the_job(store, tmp_path):
    job = file_job(tmp_path, monthly(1, 20))
    store.run(job)
    for schema, *arguments in (
        ("forecomb_store", "delete", "sales", "--yes"),
        ("forecomb_store", "delete", "sales", "--series", "s0", "--yes"),
        ("forecomb_store", "rename", "sales", "shop"),
        ("forecomb", "run", tmp_path / "sales.csv", "--rebuild"),
    ):
        before = rows(store, schema)
        done = subprocess.run([sys.executable, "-c", KILLED_BEFORE_ITS_COMMIT, *arguments, "--db", store.url])
        assert (done.returncode, rows(store, schema)) == (-9, before), arguments
    assert store.run(job)["published_forecasts"] == 0


def test_a_rebuild_equals_a_first_run_and_keeps_the_old_record_aside(new_store, tmp_path):
    data = monthly(2, 20)
    with new_store() as store, new_store() as fresh:
        store.run(file_job(tmp_path, data.assign(value=data.value * 300), schedule={"cron": "0 6 * * *"}))
        old = store.read("forecast_history").drop(columns="job")
        done = store.run(file_job(tmp_path, data), rebuild=True, as_of="2024-03-01")
        assert (done["job"], done["actuals_new"], done["warning"]) == ("sales", 40, None)
        assert store.read("forecast_history", job="sales-until-2024-03-01").drop(columns="job").equals(old)
        assert [job.job for job in read_health(store.url)] == ["sales"]
        store.run(file_job(tmp_path, data), rebuild=True, as_of="2024-03-01")
        for name in ("sales-until-2024-03-01", "sales-until-2024-03-01-2"):
            app(["delete", name, "--yes", "--db", store.url], standalone_mode=False)
        fresh.run(file_job(tmp_path, data), rebuild=True)
        assert_same_numbers(store, fresh)


@pytest.mark.parametrize("afterwards", ["rebuild", "run", "delete"])
def test_an_unfinished_rebuild_is_in_no_view_and_is_cleared_away(
    store, tmp_path, monkeypatch, command, afterwards
):
    job = eventful(store, tmp_path, "sales")
    before = rows(store, "forecomb"), read_health(store.url)

    def killed(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rebuild, "_swap", killed)
        store.run(job, rebuild=True)
    unfinished = "select count(*) from forecomb_store.jobs where name is null"
    assert sql(store.url, unfinished) == [(1,)]
    assert (rows(store, "forecomb"), read_health(store.url)) == before
    if afterwards == "delete":
        command("delete", "sales", "--yes")
    else:
        store.run(job, rebuild=afterwards == "rebuild")
    assert sql(store.url, unfinished) == [(0,)]


def test_a_rebuild_that_fails_or_finds_nothing_changes_nothing(store, tmp_path):
    job = file_job(tmp_path, monthly(1, 20))
    store.run(job)
    before = rows(store, "forecomb_store")
    with pytest.raises(InputError, match="no period that has ended"):
        store.run(job, rebuild=True, as_of="2001-01-01")
    with pytest.raises(InputError, match="every stage"):
        store.run(job, rebuild=True, stage="pull")
    (tmp_path / "sales.csv").write_text("series,period,value\na,2020-01-01,1\na,2020-01-01,2\na,2020-02-01,2")
    with pytest.raises(InputError):
        store.run(job, rebuild=True)
    assert rows(store, "forecomb_store") == before
