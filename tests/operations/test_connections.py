"""Lost connections, a database that restarts, and a transaction pooler."""

import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime

import psycopg
import pytest

from benchmarks import faults
from forecomb_db import ForecombError, JobBusyError, Store
from forecomb_db.store.backup import back_up
from forecomb_db.store.connection import connect, parse_url, reusing_connections, transaction
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.health import read_health
from forecomb_db.store.lock import job_lock
from tests.operations.helpers import daemon_folder, job_file, last_shard_stalled, statuses, until
from tests.support import assert_same_numbers, sql

LOCK_HOLDERS = """
select distinct pid from pg_locks
where locktype = 'advisory' and database = (select oid from pg_database where datname = current_database())"""


def test_a_runner_that_lost_its_lock_cannot_commit(store, tmp_path):
    path, url = job_file(tmp_path), store.url
    store.run(path, stage="pull")
    with ThreadPoolExecutor() as threads, last_shard_stalled(url) as stall:
        run = threads.submit(store.run, path, workers=1)
        stall()
        assert sql(url, f"select pg_terminate_backend(pid, 60000) from ({LOCK_HOLDERS}) holders") == [(True,)]
    with pytest.raises(ForecombError, match="lost its hold"):
        run.result()
    assert "s2" not in set(store.read("forecasts").series)


def test_vacuum_works_during_a_run(store):
    url = store.url
    sql(url, "create schema mine; create table mine.rows as select generate_series(1, 1000)")
    with job_lock(url, "sales") as lock, connect(url) as connection:
        lock.start_run(datetime.now(UTC), None, {})
        connection.autocommit = True
        held = f"select backend_xmin from pg_stat_activity where pid in ({LOCK_HOLDERS})"
        assert connection.execute(held).fetchall() == [(None,)]
        connection.execute("delete from mine.rows")
        size = "vacuum mine.rows", "select pg_relation_size('mine.rows')"
        until(lambda: [connection.execute(statement) for statement in size][1].fetchone() == (0,))


def test_a_connection_is_passed_on_unless_it_failed_or_was_dropped(database_url):
    def backend(statement="select 1"):
        with transaction(database_url) as connection:
            connection.execute(statement)
            return connection.info.backend_pid

    with reusing_connections(database_url):
        first = backend("create schema kept")
        assert backend() == first
        assert sql(database_url, f"select pg_terminate_backend({first}, 60000)") == [(True,)]
        second = backend()
        with pytest.raises(ForecombError, match="division by zero"):
            backend("drop schema kept; select 1 / 0")
        assert len({first, second, backend("drop schema kept")}) == 3
    others = "select pid from pg_stat_activity where usename = current_user and datname = current_database()"
    until(lambda: len(sql(database_url, others)) == 1)


def test_a_crash_of_the_database_in_a_write_leaves_nothing_half_written(home, store, tmp_path):
    path, server = job_file(tmp_path), EmbeddedServer(home)
    with Store() as crashing:
        crashing.run(path, stage="pull")
        with ThreadPoolExecutor() as threads, connect(crashing.url) as blocker:
            # A shard writes its model states last, after its mark of progress and its forecasts.
            blocker.execute("lock table forecomb_store.model_states in share mode")
            run = threads.submit(crashing.run, path, workers=1)
            until(lambda: blocker.execute("select from pg_locks where not granted").rowcount)
            os.kill(server.pid, signal.SIGQUIT)
            until(lambda: not server.pid)
            blocker.close()
        with pytest.raises(ForecombError, match="the store failed"):
            run.result()
        assert crashing.read("forecasts").empty
        crashing.run(path)
        store.run(path)
        assert_same_numbers(crashing, store)
        assert statuses(crashing.url) == ["succeeded", "interrupted", "succeeded"]


@pytest.fixture
def pooled_url(home):
    """The embedded server of `home` behind PgBouncer in transaction mode."""
    program = shutil.which("pgbouncer", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if program is None:
        pytest.skip("PgBouncer is not installed (Debian: apt install pgbouncer)")
    server = EmbeddedServer(home)
    server.hold()
    with daemon_folder() as (folder, options):
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\npostgres = host={server.sockets} port={server.port} user=forecomb\n"
            f"[pgbouncer]\npool_mode = transaction\nserver_round_robin = 1\nauth_type = any\n"
            f"listen_addr =\nunix_socket_dir = {folder}\nlisten_port = 6432\n"
        )
        url = parse_url(server.url).set(query={"host": str(folder), "port": "6432"}).render_as_string()

        def answers():
            assert pooler.poll() is None
            with suppress(ForecombError, psycopg.Error):
                return sql(url, "select 1")

        with subprocess.Popen([program, "--quiet", "pgbouncer.ini"], **options) as pooler:
            try:
                until(answers)
                yield url
            finally:
                pooler.kill()


def test_pgbouncer_in_transaction_mode(pooled_url, store, tmp_path):
    path, pooled = job_file(tmp_path), Store(pooled_url)
    pooled.run(path, stage="pull")
    with ThreadPoolExecutor() as threads, last_shard_stalled(pooled_url) as stall:
        run = threads.submit(pooled.run, path, workers=1)
        stall()
        assert sql(pooled_url, LOCK_HOLDERS)
        assert read_health(pooled_url)[0].state == "running"
        with pytest.raises(JobBusyError):
            pooled.run(path)
    assert run.result()["status"] == "succeeded"
    assert back_up(pooled_url, tmp_path / "backup.zip").rows["series"] == 3
    assert not sql(pooled_url, LOCK_HOLDERS)
    assert sql(pooled_url, "show search_path") == [('"$user", public',)]
    store.run(path)
    assert_same_numbers(pooled, store)


def test_a_few_faults_lose_and_double_nothing(home):
    server = EmbeddedServer(home)
    server.hold()
    trial = faults.Trial(server, series=6, seed=0)

    def disturb(places, shares):
        trial.disturb(
            [faults.Fault(kind, places[int(share * len(places))]) for kind, share in shares.items()]
        )

    disturb(trial.deliver(16), {faults.KILL: 0.2, faults.STOP: 0.6})
    disturb(trial.deliver(17, rebuild=True), {faults.RIVAL: 0.1, faults.TAKEOVER: 0.5, faults.DROP: 0.7})
    trial.deliver(18)
    trial.disturb([faults.Fault(faults.WORKER)])
    result = trial.compare()
    assert result.total("live") == 6
    assert result.total("felt") >= 4  # a connection or a worker may have done its work already
    assert result.rows["actual_history"] > result.rows["actuals"]
    assert all(result.rows[view] for view in ("weights", "effects", "hierarchy", "overrides"))
    assert not result.differing
    trial.sql("update forecomb_store.actuals set value = value + 1e-9", database="troubled")
    assert "actuals" in trial.compare().differing
