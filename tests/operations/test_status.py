import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from forecomb_db import InputError
from forecomb_db.runner.scheduler.heartbeat import Heartbeat
from forecomb_db.runner.scheduler.monitor import metrics
from forecomb_db.store.health import read_health
from forecomb_db.store.location import Location
from forecomb_db.store.lock import job_lock
from tests.operations.helpers import command
from tests.support import file_job, frame, monthly, sql

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
DAILY = {"cron": "0 6 * * *"}


def health(store, now=None):
    (job,) = read_health(store.url, now)
    return job


def test_an_empty_store_passes_the_check(store, capsys):
    assert command("status", "--check", "--db", store.url) == 0
    assert "No job" in capsys.readouterr().out


def test_json_and_check_without_the_numerical_libraries(store, tmp_path):
    store.run(file_job(tmp_path, monthly(3, 16), schedule=DAILY), as_of=NOON)
    done = subprocess.run(
        [
            sys.executable,
            "-X",
            "importtime",
            "-m",
            "forecomb_db",
            "status",
            "--json",
            "--check",
            "--db",
            store.url,
        ],
        capture_output=True,
        text=True,
    )
    (job,) = json.loads(done.stdout)
    assert done.returncode == 1
    assert job["last_run"]["status"] == "succeeded"
    assert (
        job.items()
        >= {
            "job": "sales",
            "state": "late",
            "due_at": "2024-03-02T06:00:00+00:00",
            "last_period": "2019-04-01T00:00:00",
            "series": 3,
            "pending_series": 0,
        }.items()
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "psycopg" in imported
    assert not imported & {"numba", "statsforecast", "pandas", "scipy"}


def test_late_goes_by_the_last_runs_cron_and_zone(store, tmp_path):
    store.run(
        file_job(tmp_path, monthly(1, 16), schedule=DAILY, timezone="America/New_York", frozen_after="off"),
        as_of=NOON,
    )
    tick = NOON + timedelta(hours=23)
    assert health(store, tick + timedelta(minutes=4)).state == "ok"
    assert health(store, tick + timedelta(minutes=6)).state == "late"
    store.run(file_job(tmp_path, monthly(1, 16)), as_of=NOON)
    assert health(store, tick + timedelta(days=900)).state == "ok"


def test_a_live_run_has_until_the_next_tick_and_a_killed_one_is_not_running(store, tmp_path):
    store.run(file_job(tmp_path, monthly(1, 16), schedule=DAILY), as_of=NOON)
    tick = NOON + timedelta(hours=18)
    with job_lock(store.url, "sales") as lock:
        lock.start_run(tick, None, {"schedule": DAILY, "timezone": "UTC"})
        assert health(store, tick + timedelta(hours=23)).state == "running"
        assert health(store, tick + timedelta(hours=25)).state == "late"
    job = health(store, tick)
    assert (job.state, job.last_run.status) == ("failing", "interrupted")
    assert "killed" in job.error


def test_a_failure_shows_until_its_stage_succeeds(store, tmp_path, capsys):
    job = file_job(tmp_path, monthly(1, 16))
    store.run(job)
    (tmp_path / "sales.csv").unlink()
    with pytest.raises(InputError):
        store.run(job, stage="pull")
    store.run(job, stage="score")
    assert command("status", "--db", store.url) == 0
    assert command("status", "--check", "--db", store.url) == 1
    assert "sales.csv" in capsys.readouterr().out
    store.run(file_job(tmp_path, monthly(1, 16)), stage="pull")
    assert command("status", "--check", "--db", store.url) == 0


def test_pending_work_follows_new_data_and_a_changed_job(store, tmp_path):
    def pending_after_each_stage(job):
        stages = ("pull", "forecast", "combine", "score")
        return [store.run(job, stage=stage) and health(store).pending_series for stage in stages]

    data = monthly(3, 16)
    assert pending_after_each_stage(file_job(tmp_path, data)) == [3, 3, 3, 0]
    data.loc[0, "value"] += 1
    assert pending_after_each_stage(file_job(tmp_path, data)) == [1, 1, 1, 0]
    changed = file_job(tmp_path, data, forecast={"models": ["naive", "ma"]})
    assert pending_after_each_stage(changed)[1:] == [3, 3, 0]


def test_problems_outlast_a_run_with_nothing_new_and_names_are_escaped(store, tmp_path):
    job = file_job(tmp_path, monthly(2, 3), name='a"b\\c')
    problems = store.run(job)["problems"]
    store.run(job)
    assert health(store).problems == problems > 0
    assert f'forecomb_job_problems{{name="a\\"b\\\\c"}} {problems}.0\n' in metrics(read_health(store.url))


@pytest.mark.parametrize(
    ("step", "keys", "still_fresh", "frozen"),
    [
        ("MS", {}, "2024-05-25", "2024-06-05"),
        ("D", {}, "2024-02-06", "2024-02-08"),
        ("D", {"source": {"settle": "10d"}}, "2024-02-16", "2024-02-18"),
        ("D", {"frozen_after": "6h", "timezone": "Asia/Tokyo"}, "2024-02-02 05:00", "2024-02-02 07:00"),
        ("h", {"frozen_after": "2h", "timezone": "Asia/Tokyo"}, "2024-02-01 02:30", "2024-02-01 03:30"),
    ],
)
def test_a_feed_that_falls_behind_is_frozen(store, tmp_path, step, keys, still_fresh, frozen):
    data = frame("a", range(20), pd.date_range(end="2024-02-01", periods=20, freq=step))
    job = file_job(tmp_path, data, schedule=DAILY, **keys)
    store.run(job, stage="pull", as_of=still_fresh)
    assert not health(store).frozen
    store.run(job, stage="pull", as_of=frozen)
    assert health(store).frozen


def test_old_data_is_frozen_unless_it_is_a_file_that_was_forecast_once(store, tmp_path, capsys):
    job = file_job(tmp_path, monthly(1, 16))
    store.run(job, as_of=NOON)
    assert health(store).state == "ok"
    store.run(job, as_of=NOON + timedelta(days=1))
    assert command("status", "--check", "--db", store.url) == 1
    assert "had ended 1,767 days before" in " ".join(capsys.readouterr().out.split())
    assert 'forecomb_job_frozen{name="sales"} 1.0' in metrics(read_health(store.url))


def test_a_dead_scheduler_shows_before_the_next_tick(store, tmp_path):
    job = file_job(tmp_path, monthly(1, 16), schedule={"cron": "@yearly"}, frozen_after="off")
    store.run(job)
    heartbeat, later = Heartbeat(Location(store.url), ["sales"]), datetime.now(UTC) + timedelta(minutes=2)
    heartbeat.beat()
    assert (health(store).state, health(store, later).state) == ("ok", "unserved")
    heartbeat.close()
    assert health(store, later).state == "ok"

    heartbeat.beat()
    sql(store.url, "update forecomb_store.heartbeats set beat_at = beat_at - interval '1 hour'")
    sql(store.url, "update forecomb_store.runs set started_at = started_at - interval '1 hour'")
    assert command("status", "--check", "--db", store.url) == 1
    store.run(job)
    assert command("status", "--check", "--db", store.url) == 0
