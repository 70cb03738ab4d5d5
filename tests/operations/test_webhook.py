"""The webhook, against a server of the test's own on loopback."""

import json
import threading
from base64 import b64encode
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from forecomb_db import ForecombError, InputError, Job, Store
from forecomb_db.core import posting
from forecomb_db.runner.scheduler import service
from forecomb_db.store.connection import parse_url
from forecomb_db.store.location import Location
from tests.conftest import administer
from tests.operations.helpers import Service, job_file, last_shard_stalled, until
from tests.support import file_job, monthly

FRESH, OLD = "2019-05-02", "2021-05-02"


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.answering.wait()
        if self.server.status == 200:
            self.server.received.append(json.loads(body) | {"login": self.headers["Authorization"]})
        self.send_response(self.server.status)
        self.send_header("Location", self.path)
        self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hook(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received, server.status, server.answering = [], 200, threading.Event()
        server.events = lambda: [message["event"] for message in server.received]
        server.answering.set()
        server.url = f"http://me:pa%40ss@127.0.0.1:{server.server_port}/hooks/secret-path"
        monkeypatch.setenv("HOOK", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.answering.set()
        server.shutdown()


def pull(store, folder, as_of, webhook="${HOOK}"):
    return store.run(file_job(folder, monthly(1, 16), webhook=webhook), as_of=as_of)


def fail(store, folder, webhook="${HOOK}"):
    source = {"table": "sales", "url": f"postgresql://me@/db?host={folder}&sslcertmode=warehouse-secret"}
    with pytest.raises(ForecombError, match="Cannot connect"):
        store.run(Job(name="sales", source=source, webhook=webhook))


def test_each_change_is_sent_once_and_carries_no_secret(store, tmp_path, hook):
    pull(store, tmp_path, FRESH, hook.url)
    assert hook.events() == []
    for _ in range(2):
        fail(store, tmp_path, hook.url)
    for as_of in (FRESH, FRESH, OLD, OLD, FRESH):
        pull(store, tmp_path, as_of, hook.url)
    assert hook.events() == ["failure", "recovery", "frozen", "recovery"]
    failure, _, frozen, _ = hook.received
    assert (failure["job"], failure["run_id"]) == ("sales", 2)
    assert failure["text"].startswith('The forecomb job "sales" has failed: Cannot connect')
    assert failure["login"] == "Basic " + b64encode(b"me:pa@ss").decode()
    assert "had ended 732 days before" in frozen["message"]
    assert "secret" not in str(hook.received) + store.read("runs").to_csv()


@pytest.mark.parametrize("trouble", [500, 302, "silence", "unset", "no address"])
def test_a_failing_webhook_fails_no_run_and_is_tried_again(
    store, tmp_path, hook, monkeypatch, caplog, trouble
):
    with monkeypatch.context() as patch:
        hook.status = trouble if isinstance(trouble, int) else 503
        if trouble == "silence":
            patch.setattr(posting, "PATIENCE_SECONDS", 0.1)
            hook.answering.clear()
        elif trouble == "unset":
            patch.delenv("HOOK")
        elif trouble == "no address":
            patch.setenv("HOOK", "http://127.0.0.1:secret-path/")
        assert pull(store, tmp_path, OLD)["status"] == "succeeded"
    assert "The webhook was not told that the job has a frozen feed" in caplog.text
    assert "secret-path" not in caplog.text
    if trouble != "silence":
        hook.status = 200
        pull(store, tmp_path, OLD)
        assert hook.events() == ["frozen"]


def test_a_store_that_cannot_be_reached(tmp_path, hook):
    with pytest.raises(ForecombError):
        pull(Store(f"postgresql://me:store-secret@/db?host={tmp_path}"), tmp_path, FRESH)
    (message,) = hook.received
    assert "cannot reach the store" in message["message"] and "secret" not in str(message)


def test_a_scheduler_reports_an_outage_once_and_then_the_recovery(
    store, admin_url, tmp_path, hook, monkeypatch
):
    job = Job(job_file(tmp_path), webhook="${HOOK}", frozen_after="off")
    store.run(job)
    url, attempts = store.url, []
    allow = f"alter database {parse_url(url).database} allow_connections {{}}"
    monkeypatch.setattr(service, "retry_delay", lambda failures: attempts.append(failures) or 0.02)
    administer(admin_url, allow.format("false"))
    with closing(service.Scheduler(Location(url), [job._spec], 1)) as scheduler:
        scheduler.start()
        until(lambda: len(attempts) > 2)
        administer(admin_url, allow.format("true"))
        until(lambda: len(hook.received) > 1)
    assert hook.events() == ["failure", "recovery"]


def test_a_run_that_is_killed_is_reported(store, tmp_path, hook):
    path = job_file(tmp_path)
    store.run(path, stage="pull")
    arguments = ("run", path, "--db", store.url, "--set", "webhook=${HOOK}")
    with last_shard_stalled(store.url) as stall, Service(tmp_path, *arguments) as run:
        stall()
        run.process.kill()
        until(hook.events)
    assert "killed" in hook.received[0]["message"]


def test_only_a_web_address_is_accepted(tmp_path):
    with pytest.raises(InputError, match="webhook: should start with https://") as caught:
        file_job(tmp_path, monthly(1, 16), webhook="hooks.example/secret-path")
    assert "secret-path" not in str(caught.value)
