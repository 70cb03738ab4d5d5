"""`timeout` ends a run wherever it hangs. The run is recorded as failed, and the next one goes on."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

from forecomb_db import ForecombError, InputError, Job
from forecomb_db.core import deadline
from forecomb_db.models.registry import model_class
from forecomb_db.sources import queries
from tests.operations.helpers import gone, statuses, until
from tests.support import file_job, monthly, sql
from tests.warehouses import DATABASES, empty_warehouse

STOPPED = "stopped by its `timeout`"
MODEL = """
import ctypes, os, pathlib, time
import numpy as np
from forecomb_db.models.base import Forecast, Model

class Hanging(Model):
    def forecast(self, task):
        how = os.environ.get("HANG") if task.y[0] >= 1000 else None
        if how == "worker" and os.getpid() != int(os.environ["RUNNER"]):
            pathlib.Path(os.environ["WORKER"]).write_text(str(os.getpid()))
            how = "compiled"
        if how == "compiled":
            # It keeps the interpreter lock, and no signal ends it.
            ctypes.PyDLL(None).system(b"while kill -0 $PPID; do sleep 0.1; done >/dev/null 2>&1")
        while how == "python":
            try:
                time.sleep(0.01)
            except Exception:
                pass
        return Forecast(np.full(task.horizon, task.y[-1]))
"""
ENDLESS = {
    "postgresql": "select 2024 as period, 1 as value from pg_sleep(600)",
    "mariadb": "select 2024 as period, sleep(600) as value",
    "duckdb": "select 2024 as period, sum(hash(range) % 2) as value from range(1000000000000)",
    "sqlite": "with recursive n(i) as (select 1 union all select i from n) select 2024, count(*) from n",
}


@pytest.fixture
def hanging_job(tmp_path, monkeypatch):
    """Makes a job whose model hangs, as HANG says, on the series that start at 1,000."""
    (tmp_path / "hanging_model.py").write_text(MODEL)
    (installed := tmp_path / "hanging_model-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: hanging_model\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[forecomb_db.models]\nhanging = hanging_model:Hanging\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    def make(limit, hanging=("s7",)):
        data = monthly(8, 30)
        data.loc[data.series.isin(hanging), "value"] += 1000
        return file_job(tmp_path, data, forecast={"models": ["hanging"]}, timeout=limit)

    yield make
    model_class.cache_clear()


@pytest.fixture(params=["main thread", "other thread"])
def call(request):
    if request.param == "main thread":
        yield lambda function, *arguments, **options: function(*arguments, **options)
    else:
        with ThreadPoolExecutor() as threads:
            yield lambda *arguments, **options: threads.submit(*arguments, **options).result()


@contextmanager
def limit_reached_when(condition, monkeypatch):
    """Makes the time run out once `condition` holds, however slow the machine."""
    wait = deadline._Alarm._wait

    def wait_for_it(alarm):
        until(lambda: condition() or alarm._cleared.is_set())
        alarm.due = 0
        wait(alarm)

    with monkeypatch.context() as patch:
        patch.setattr(deadline._Alarm, "_wait", wait_for_it)
        patch.setattr(deadline, "REPEAT_SECONDS", 0.3)
        yield


@pytest.mark.parametrize("database", DATABASES)
def test_a_query_that_never_ends(store, request, database, call):
    with empty_warehouse(database, request) as warehouse:
        warehouse.run("create table mart.sales (units integer)")
        job = Job(name="sales", timeout="1s", source={"url": warehouse.url, "query": ENDLESS[database]})
        with pytest.raises(ForecombError, match=STOPPED):
            call(store.run, job)
        running = {
            "postgresql": "select from pg_stat_activity where datname = current_database() and query ~ '^copy'",
            "mariadb": "select id from information_schema.processlist where state = 'User sleep'",
        }
        until(lambda: database not in running or not warehouse.run(running[database]))
    assert statuses(store.url) == ["failed"]
    assert STOPPED in store.read("runs").error[0]


def test_a_locked_table_is_logged_and_given_up(store, request, caplog, monkeypatch):
    monkeypatch.setattr(queries, "SILENT_SECONDS", 0.05)
    with empty_warehouse("postgresql", request) as warehouse:
        warehouse.run("create table mart.sales as select date '2024-01-01' as period, 1 as value")
        job = Job(name="sales", frequency="daily", source={"url": warehouse.url, "table": "mart.sales"})
        with (
            warehouse.connection() as holder,
            limit_reached_when(lambda: "Still waiting for table mart.sales" in caplog.text, monkeypatch),
        ):
            holder.exec_driver_sql("lock table mart.sales")
            with pytest.raises(ForecombError, match=STOPPED):
                store.run(job, stage="pull")
        assert store.run(job, stage="pull")["actuals_new"] == 1


def test_a_model_that_loops_leaves_the_finished_shards(store, hanging_job, call, monkeypatch):
    monkeypatch.setenv("HANG", "python")
    job, handler = hanging_job("1h"), signal.getsignal(signal.SIGVTALRM)
    stored = "select count(distinct series) from forecomb.forecasts"
    with (
        limit_reached_when(lambda: sql(store.url, stored) > [(0,)], monkeypatch),
        pytest.raises(ForecombError, match=STOPPED),
    ):
        call(store.run, job, workers=1)
    assert [(0,)] < sql(store.url, stored) < [(8,)]
    monkeypatch.delenv("HANG")
    assert store.run(job)["model_forecasts"] < 8 * 17
    assert (sql(store.url, stored), statuses(store.url)) == ([(8,)], ["failed", "succeeded"])
    assert signal.getsignal(signal.SIGVTALRM) == handler
    assert not [child for child in psutil.Process().children() if "marshal" in " ".join(child.cmdline())]


def test_a_worker_that_hangs_is_killed(store, hanging_job, tmp_path, monkeypatch):
    noted = tmp_path / "worker"
    for name, value in {"HANG": "worker", "RUNNER": os.getpid(), "WORKER": noted}.items():
        monkeypatch.setenv(name, str(value))
    job = hanging_job("1h", hanging=[f"s{at}" for at in range(8)])
    with (
        limit_reached_when(lambda: noted.exists() and noted.read_text(), monkeypatch),
        ThreadPoolExecutor() as threads,
        pytest.raises(ForecombError, match=STOPPED),
    ):
        threads.submit(store.run, job, workers=2).result()
    worker = int(noted.read_text())
    assert not psutil.pid_exists(worker) or gone(psutil.Process(worker))


@pytest.mark.parametrize("whose", ["the command's", "the caller's"])
def test_compiled_code_that_holds_the_interpreter(store, hanging_job, tmp_path, monkeypatch, whose):
    store.run(hanging_job("1h"), stage="pull")
    (tmp_path / "sales.toml").write_text('timeout = "1s"\nsource.file = "sales.csv"')
    # In place of the run's work, so that the time cannot run out before the call has begun.
    code = f"""
import ctypes, sys
from forecomb_db import Store, cli
from forecomb_db.runner import run, timeout
timeout.GRACE_SECONDS = 0.2
run._Runner.work = lambda *_: ctypes.PyDLL(None).system(b"read line >/dev/null 2>&1")
sys.argv[1:] = ["run", "sales.toml"]
{"cli.main()" if whose == "the command's" else "Store().run('sales.toml')"}
"""
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdin=subprocess.PIPE) as runner:
        if whose == "the command's":
            assert runner.wait() == 1
        until(lambda: statuses(store.url) == ["succeeded", "failed"])
        assert STOPPED in store.read("runs").error[1]
        assert store.run(hanging_job("1h"))["model_forecasts"]
        assert whose == "the command's" or runner.poll() is None
    assert statuses(store.url) == ["succeeded", "failed", "succeeded"]


def test_the_key(store, tmp_path):
    for wrong in ("0s", "soon", "6"):
        with pytest.raises(InputError, match="timeout: should be a time above zero"):
            file_job(tmp_path, monthly(1, 16), timeout=wrong)
    for limit in ("off", "999999w"):
        done = store.run(file_job(tmp_path, monthly(1, 16), timeout=limit), stage="pull")
        assert (done["status"], json.loads(done["definition"])["timeout"]) == ("succeeded", limit)


@pytest.mark.parametrize(("own", "seconds"), [(0, 3600), (5, 5), (7200, 3600)])
def test_a_mysql_server_is_told_the_time_limit_unless_its_own_is_stricter(store, request, own, seconds):
    with empty_warehouse("mariadb", request) as warehouse:
        is_mariadb = "MariaDB" in warehouse.run("select version()")[0][0]
        name, unit = ("max_statement_time", 1) if is_mariadb else ("max_execution_time", 1000)
        source = {
            "url": warehouse.url,
            "query": f"select '2024-01' as period, @@{name} / {unit} as value",
            "connect_args": {"init_command": f"set {name} = {own * unit}"},
        }
        store.run(Job(name="limit", frequency="monthly", timeout="1h", source=source), stage="pull")
    assert store.read("actuals").value.item() == pytest.approx(seconds, rel=0.05)
