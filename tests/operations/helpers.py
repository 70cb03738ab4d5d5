"""Processes, servers and waiting, for the tests of operations."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from forecomb_db.cli import app
from forecomb_db.store.connection import connect, parse_url
from forecomb_db.store.service_user import service_user
from tests.support import CHEAP_MODELS, FORECOMB, monthly, sql

PATIENCE_SECONDS = 300
YEARLY = "0 0 1 1 *"
"""No tick falls inside a test, but a job that has never run is due."""


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return found


def command(*arguments):
    """Run a command in this process, which saves its start-up. Returns its exit status."""
    return app([*map(str, arguments)], standalone_mode=False) or 0


def job_file(folder, name="sales", series=3, cron=YEARLY):
    monthly(series, 20).to_csv(folder / f"{name}.csv", index=False)
    path = folder / f"{name}.toml"
    path.write_text(
        f'source.file = "{name}.csv"\nschedule.cron = "{cron}"\ncombine.combiners = ["mean"]\n'
        f"forecast = {{ models = {json.dumps(CHEAP_MODELS)}, min_train = 14 }}\n"
    )
    return path


def statuses(url):
    return [status for (status,) in sql(url, "select status from forecomb.runs order by run_id")]


def as_admin(admin_url, url):
    return parse_url(admin_url).set(database=parse_url(url).database).render_as_string(False)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def last_shard_stalled(url):
    """Stall the write of a pulled job's last shard. Yields a function that waits until a run is stuck there."""
    with connect(url) as blocker:
        blocker.execute(
            "insert into forecomb_store.progress (fingerprint, series_id, changed_run, run_id, stage) "
            "select 0, max(id), 0, 0, 0 from forecomb_store.series"
        )
        waiting = (
            "select pid from pg_locks where not granted and pg_backend_pid() = any(pg_blocking_pids(pid))"
        )
        try:
            yield lambda: until(lambda: blocker.execute(waiting).fetchall())
        finally:
            blocker.close()


class Service:
    """`forecomb` in the background, with its log in a file."""

    def __init__(self, folder, *arguments, **options):
        self._log = folder / "service.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen([*FORECOMB, *map(str, arguments)], stderr=log, **options)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, text):
        until(lambda: text in self.log or self.process.poll() is not None)
        assert text in self.log

    def terminate(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_SECONDS)


@contextmanager
def daemon_folder():
    """A folder, and the `subprocess` options, for a server that will not run as root."""
    folder = Path(tempfile.mkdtemp(prefix="forecomb-test-"))
    options = {"cwd": folder, "stdout": sys.__stderr__, "stderr": sys.__stderr__}
    if os.geteuid() == 0:
        user = service_user()
        os.chown(folder, user.pw_uid, user.pw_gid)
        options |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
    try:
        yield folder, options
    finally:
        shutil.rmtree(folder)
