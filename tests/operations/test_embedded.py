import os
import signal
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from forecomb_db import ForecombError
from forecomb_db.store import service_user as users
from forecomb_db.store.connection import connect
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.service_user import service_user
from tests.conftest import temporary_home
from tests.operations.helpers import gone, until
from tests.support import sql

USER = """
import sys
from pathlib import Path
from forecomb_db.store.embedded import EmbeddedServer
server = EmbeddedServer(Path(sys.argv[1]))
server.acquire()
print("up", flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def used_home():
    """A home that four commands created at once."""
    with temporary_home() as home, ThreadPoolExecutor() as threads:
        servers = [EmbeddedServer(home) for _ in range(4)]
        list(threads.map(EmbeddedServer.acquire, servers))
        list(threads.map(EmbeddedServer.release, servers))
        yield home


@pytest.fixture
def server(used_home):
    server = EmbeddedServer(used_home)
    assert not server.running
    yield server
    server.release()
    server.stop()


def test_it_starts_on_demand_and_stops_with_its_last_user(server):
    other = EmbeddedServer(server.home)
    server.acquire()
    other.acquire()
    server.release()
    assert sql(other.url, "select 1")
    other.release()
    assert not server.running


def test_it_recovers_from_a_crash_just_after_a_pull_was_rolled_back(server):
    server.hold()
    postmaster = psutil.Process(server.pid)
    [(wal_writer,)] = sql(server.url, "select pid from pg_stat_activity where backend_type = 'walwriter'")
    with connect(server.url) as pull:
        pull.execute("create unlogged table staged (value float8)")
        sql(server.url, "create table kept as select 1")  # its commit writes out the pull's record too
        os.kill(wal_writer, signal.SIGSTOP)
        pull.rollback()
    postmaster.send_signal(signal.SIGQUIT)
    os.kill(wal_writer, signal.SIGKILL)
    until(lambda: gone(postmaster))
    server.acquire()
    assert sql(server.url, "select *, to_regclass('staged') from kept") == [(1, None)]
    assert "File exists" in (server.data / "server.log").read_text()


def test_a_held_server_stays_up_and_stop_waits_for_its_users(server):
    server.hold()
    server.acquire()
    server.release()
    assert server.running
    server.acquire()
    assert not EmbeddedServer(server.home).stop()
    assert server.running
    server.release()
    assert not server.running


def test_a_killed_command_does_not_keep_it_up(server):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", USER, server.home], **pipes) as user:
        assert user.stdout.readline() == b"up\n"
        assert not server.stop()
        user.kill()
    server.acquire()
    server.release()
    assert not server.running


def test_it_has_a_private_socket_no_port_and_none_of_our_environment(server, monkeypatch):
    monkeypatch.setenv("WAREHOUSE_URL", "secret")
    server.acquire()
    assert sql(server.url, "show listen_addresses") == [("",)]
    assert psutil.Process(server.pid).net_connections("tcp") == []
    assert stat.S_IMODE(server.sockets.stat().st_mode) == 0o700
    sql(server.url, "create table seen (line text); copy seen from program 'env'")
    assert sql(server.url, "select count(*) > 0, bool_or(line like 'WAREHOUSE%') from seen") == [
        (True, False)
    ]


def test_it_recovers_from_a_kill_even_if_its_process_number_is_taken(server):
    server.acquire()
    sql(server.url, "create table survivor as select 7 as number")
    postmaster = psutil.Process(server.pid)
    postmaster.kill()
    until(lambda: gone(postmaster))
    owner = {"user": service_user().pw_uid} if os.geteuid() == 0 else {}
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, **owner) as stranger:
        for lock in (server.data / "postmaster.pid", server.sockets / ".s.PGSQL.5432.lock"):
            lock.write_text(lock.read_text().replace(str(postmaster.pid), str(stranger.pid), 1))
        server.acquire()
        assert stranger.poll() is None
    assert sql(server.url, "select * from survivor") == [(7,)]


@pytest.mark.parametrize("name", ["a b&c=%41+é#?", 'it\'s, "$HOME" `x`\\', "long" * 40])
def test_odd_homes(home, name):
    server = EmbeddedServer(home / name)
    server.acquire()
    try:
        assert sql(server.url, "show data_directory") == [(str(server.data),)]
    finally:
        server.release()
        server.sockets.rmdir()


def test_a_home_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ForecombError, match="Set FORECOMB_HOME"):
        EmbeddedServer(tmp_path / "file" / "home").acquire()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root hands the server to another user")
def test_under_root_only_the_servers_user_is_let_through_and_it_cannot_list(server, caplog):
    def may(user, right):
        test = ["test", right, server.home]
        return subprocess.run(test, user=user, group=65534, extra_groups=[]).returncode == 0

    server.acquire()
    if "no access control lists" in caplog.text or server.home.stat().st_mode & stat.S_IXOTH:
        pytest.skip("this file system has no access control lists")
    ours = service_user().pw_uid
    assert psutil.Process(server.pid).uids().real == ours
    assert server.home.stat().st_uid == 0
    assert (may(ours, "-x"), may(ours, "-r"), may(ours, "-w"), may(65534, "-x")) == (
        True,
        False,
        False,
        False,
    )


def test_commands_that_start_together_make_the_servers_user_once(tmp_path, monkeypatch):
    accounts, numbers = {}, iter(range(999, 0, -1))

    def add_user():
        time.sleep(0.05)  # useradd has seen that the name is free, and now waits for its lock
        accounts[users.NAME] = next(numbers)
        return ""

    monkeypatch.setattr(users, "CREATION_LOCK", tmp_path / "lock")
    monkeypatch.setattr(users, "_add_user", add_user)
    monkeypatch.setattr(users.pwd, "getpwnam", accounts.__getitem__)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda _: service_user(), range(4))) == [999] * 4
