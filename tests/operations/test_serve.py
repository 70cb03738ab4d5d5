import json
import logging
import os
import re
import signal
import socket
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path

import psutil
import pytest

from forecomb_db import InputError, Job
from forecomb_db.cli.common import opened_store
from forecomb_db.cli.serve import _load
from forecomb_db.runner.scheduler import service
from forecomb_db.runner.scheduler.logs import _Lines
from forecomb_db.runner.scheduler.monitor import Monitor, parse_address
from forecomb_db.store.connection import connect
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.location import Location
from forecomb_db.store.lock import open_runs
from tests.operations.helpers import Service, gone, job_file, last_shard_stalled, statuses, until
from tests.support import file_job, monthly, sql


@contextmanager
def scheduler(url, path, workers=1):
    jobs = [Job(path)._spec]
    with closing(Location(url)) as location, closing(service.Scheduler(location, jobs, workers)) as running:
        running.start()
        yield running


def get(port, path):
    with closing(HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


@pytest.fixture
def rests(caplog):
    """Counts the times that a scheduler has found nothing more to do."""
    caplog.set_level(logging.INFO, "forecomb_db")
    return lambda: caplog.text.count("The next run is at")


def test_a_failing_job_does_not_stop_the_others(home, tmp_path):
    broken = tmp_path / "broken.toml"
    broken.write_text(
        f'schedule.cron = "@yearly"\nsource.table = "sales"\n'
        f'source.url = "postgresql://me:s3cret-word@/sales?host={tmp_path}"'
    )
    arguments = (broken, job_file(tmp_path), "--listen", "0", "--log-format", "json")
    with Service(tmp_path, "serve", *arguments) as served:
        served.wait_for("Trying again")
        served.wait_for("The next run is at")
        port = int(re.search(r"port (\d+) of 127.0.0.1", served.log)[1])
        assert get(port, "/healthz") == (200, "ok\n")
        assert get(port, "/")[0] == 404
        metrics = get(port, "/metrics")[1]
        assert served.terminate() == 0
    for line in ('failing{name="broken"} 1', 'failing{name="sales"} 0', 'series{name="sales"} 3'):
        assert f"\nforecomb_job_{line}.0\n" in metrics
    entries = [json.loads(line) for line in served.log.splitlines()]
    assert {entry["job"] for entry in entries if entry["level"] == "error"} == {"broken"}
    assert [entry["job"] for entry in entries if "run_id" in entry] == ["sales"]
    assert "s3cret" not in served.log + metrics
    assert not EmbeddedServer(home).running


def test_two_schedulers_make_one_catch_up_run_after_three_missed_ticks(store, tmp_path, rests, monkeypatch):
    monkeypatch.setattr(service, "BUSY_SECONDS", 0.5)
    path = job_file(tmp_path)
    store.run(path, as_of=datetime.now(UTC) - timedelta(days=3 * 366))
    with scheduler(store.url, path), scheduler(store.url, path):
        until(lambda: rests() == 2)
    assert statuses(store.url) == ["succeeded"] * 2


def test_a_job_that_waits_for_a_slot_says_so_and_has_a_heartbeat(store, tmp_path, rests, caplog, monkeypatch):
    monkeypatch.setattr(service, "RUNS_AT_ONCE", 0)
    beating = "select job from forecomb_store.heartbeats"
    with scheduler(store.url, job_file(tmp_path)) as running:
        until(lambda: "The job is due, and has waited" in caplog.text)
        assert sql(store.url, beating) == [("sales",)]
        running._keepers[0]._slots.release()
        until(rests)
    assert (statuses(store.url), sql(store.url, beating)) == (["succeeded"], [])


def test_a_tick_noticed_late_still_runs(store, tmp_path, rests):
    path = job_file(tmp_path)
    store.run(path)
    with scheduler(store.url, path) as running:
        until(lambda: rests() == 1)
        assert statuses(store.url) == ["succeeded"]
        sql(store.url, "update forecomb_store.runs set started_at = started_at - interval '1 year'")
        (timer,) = [job for job in running._timer.get_jobs() if isinstance(job.trigger, service._Ticks)]
        timer.modify(next_run_time=datetime.now(UTC) - timedelta(seconds=5))
        until(lambda: rests() == 2)
    assert statuses(store.url) == ["succeeded"] * 2


def test_a_failed_run_is_retried_and_a_dead_embedded_server_restarted(home, tmp_path, rests, monkeypatch):
    monkeypatch.setattr(service, "HEARTBEAT_SECONDS", 0.5)
    path, server = job_file(tmp_path), EmbeddedServer(home)
    data = (tmp_path / "sales.csv").rename(tmp_path / "late.csv")

    def deliver_and_crash(failures):
        data.rename(tmp_path / "sales.csv")
        crash()
        return 0.1

    def crash():
        postmaster = psutil.Process(server.pid)
        postmaster.kill()
        until(lambda: gone(postmaster))

    monkeypatch.setattr(service, "retry_delay", deliver_and_crash)
    with opened_store(None), scheduler(None, path):
        until(rests)
        crash()
        until(lambda: server.running)
        assert statuses(server.url) == ["failed", "succeeded"]


def test_sigterm_stops_a_run_in_the_middle_of_a_shard(store, tmp_path):
    path = job_file(tmp_path)
    store.run(path, stage="pull")
    with (
        last_shard_stalled(store.url) as stall,
        Service(tmp_path, "serve", path, "--db", store.url) as served,
    ):
        stall()
        (runner,) = psutil.Process(served.process.pid).children()
        assert not any("postgresql" in argument for argument in runner.cmdline())
        assert served.terminate() == 0
        assert gone(runner)
    assert statuses(store.url) == ["succeeded", "interrupted"]
    assert "s2" not in set(store.read("forecasts").series)
    assert re.fullmatch(r"(\d{4}-\S+ (INFO|WARNING) .*\n)+", served.log)


def test_a_run_does_not_outlive_a_killed_scheduler(store, tmp_path):
    path = job_file(tmp_path)
    store.run(path, stage="pull")
    with (
        last_shard_stalled(store.url) as stall,
        Service(tmp_path, "serve", path, "--db", store.url) as served,
    ):
        stall()
        (runner,) = psutil.Process(served.process.pid).children()
        served.process.kill()
        until(lambda: gone(runner))


def test_a_terminated_run_command_records_its_interruption(store, tmp_path):
    path = job_file(tmp_path)
    store.run(path, stage="pull")
    with last_shard_stalled(store.url) as stall, Service(tmp_path, "run", path, "--db", store.url) as run:
        stall()
        assert run.terminate() == 128 + signal.SIGTERM
    assert statuses(store.url) == ["succeeded", "interrupted"]


def test_workers_inherit_nothing_and_die_with_a_run_that_will_not_stop(store, tmp_path, monkeypatch):
    monkeypatch.setattr(service, "STOP_SECONDS", 0.2)
    store.run(file_job(tmp_path, monthly(1, 16), name="kernel", forecast={"models": ["theta"]}))
    path = job_file(tmp_path, series=12)
    store.run(path, stage="pull")
    with ExitStack() as stack:
        ours = stack.enter_context(connect(store.url))
        stall = stack.enter_context(last_shard_stalled(store.url))
        running = stack.enter_context(scheduler(store.url, path, workers=2))
        stall()
        runner = psutil.Process(running._keepers[0].process._process.pid)
        workers = [child for child in runner.children() if "LokyProcess" in " ".join(child.cmdline())]
        assert len(workers) == 1  # the runner is the other
        for process in (runner, *workers):
            descriptors = Path(f"/proc/{process.pid}/fd").glob("*")
            assert f"socket:[{os.fstat(ours.fileno()).st_ino}]" not in {
                Path(os.path.realpath(descriptor)).name for descriptor in descriptors
            }
        runner.suspend()
    until(lambda: all(map(gone, (runner, *workers))) and not running._keepers[0].is_alive())
    until(lambda: not any(alive for _, alive in open_runs(store.url).values()))
    store.run(path)
    assert statuses(store.url) == ["succeeded", "succeeded", "interrupted", "succeeded"]


def test_health_fails_without_the_store_or_the_scheduler(store, tmp_path):
    nowhere = Location(f"postgresql://me@/db?host={tmp_path}")
    with closing(Monitor(("127.0.0.1", 0), nowhere, lambda: True)) as monitor:
        port = monitor.server_address[1]
        assert get(port, "/healthz") == (503, "the store cannot be reached\n")
        assert "\nforecomb_store_up 0.0\n" in get(port, "/metrics")[1]
    with closing(Monitor(("127.0.0.1", 0), Location(store.url), lambda: False)) as monitor:
        assert get(monitor.server_address[1], "/healthz")[0] == 503


def test_listening_is_on_loopback_unless_a_host_is_named():
    assert parse_address("9187") == parse_address(":9187") == ("127.0.0.1", 9187)
    assert parse_address("0.0.0.0:80") == ("0.0.0.0", 80)
    assert parse_address("[::1]:80") == ("::1", 80)
    for wrong in ("", "localhost", "70000", "a:b:1"):
        with pytest.raises(InputError, match="--listen"):
            parse_address(wrong)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="cannot listen"):
        Monitor(taken.getsockname(), None, None)


def test_jobs_need_a_schedule_and_names_of_their_own(tmp_path):
    path = job_file(tmp_path)
    with pytest.raises(InputError, match="two job files have the name 'sales'"):
        _load([path, path])
    with pytest.raises(InputError, match="has no schedule"):
        _load([tmp_path / "sales.csv"])


def test_a_plain_log_line_is_one_line_without_passwords():
    record = logging.makeLogRecord(
        {"msg": "a\nb postgresql://me:hunter2@db", "levelname": "INFO", "job": "x"}
    )
    assert _Lines(as_json=False).format(record).endswith(r"x: a\nb postgresql://me:***@db")
