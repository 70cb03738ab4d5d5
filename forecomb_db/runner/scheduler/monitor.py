"""/healthz and Prometheus's /metrics."""

import logging
import re
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from forecomb_db.errors import ForecombError, InputError
from forecomb_db.store.connection import transaction
from forecomb_db.store.health import JobHealth, read_health
from forecomb_db.store.location import Location

log = logging.getLogger(__name__)

_GAUGES: dict[str, tuple[str, Callable[[JobHealth], float | datetime | None]]] = {
    "failing": ("1 if the job's last run failed or was interrupted.", lambda job: job.failing),
    "late": ("1 if a scheduled run is overdue.", lambda job: job.late),
    "unserved": ("1 if the job's scheduler has died.", lambda job: job.unserved),
    "frozen": ("1 if the source's newest period is too far behind.", lambda job: job.frozen),
    "running": ("1 while a run is under way.", lambda job: job.last_run.status == "running"),
    "last_run_timestamp_seconds": ("When the last run began.", lambda job: job.last_run.started_at),
    "last_run_duration_seconds": (
        "How long the last run took.",
        lambda job: (
            (end - job.last_run.started_at).total_seconds() if (end := job.last_run.finished_at) else None
        ),
    ),
    "last_success_timestamp_seconds": (
        "When the last successful run ended.",
        lambda job: job.last_success_at,
    ),
    "last_data_timestamp_seconds": ("When new or revised actuals last came.", lambda job: job.last_data_at),
    "series": ("Series in the job.", lambda job: job.series),
    "pending_series": ("Series with work to do.", lambda job: job.pending_series),
    "problems": ("Problems met since data last came.", lambda job: job.problems),
    "alerts": ("Rows in the alerts view.", lambda job: job.alerts),
}


def parse_address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[(?P<six>[^]]+)\]:|(?P<host>[^:]*):)?(?P<port>[0-9]{1,5})", text)
    if match is None or int(match["port"]) > 65535:
        raise InputError(f"--listen should be a port such as 9187, or a host and port, not {text!r}")
    return match["six"] or match["host"] or "127.0.0.1", int(match["port"])


def metrics(jobs: Sequence[JobHealth] | None) -> str:
    """Prometheus's text format. None stands for a store that did not answer."""
    return generate_latest(_Gauges(jobs)).decode()


class _Gauges(Collector):
    def __init__(self, jobs: Sequence[JobHealth] | None) -> None:
        self._jobs = jobs

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield GaugeMetricFamily("forecomb_store_up", "1 if the store answered.", self._jobs is not None)
        for name, (meaning, measure) in _GAUGES.items():
            # Prometheus keeps the label `job` for itself.
            gauge = GaugeMetricFamily(f"forecomb_job_{name}", meaning, labels=["name"])
            for job in self._jobs or []:
                if (value := measure(job)) is not None:
                    gauge.add_metric([job.job], value.timestamp() if isinstance(value, datetime) else value)
            yield gauge


class Monitor(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, address: tuple[str, int], location: Location, alive: Callable[[], bool]) -> None:
        self._location, self._alive = location, alive
        self._one_reading = threading.Lock()
        host, port = address
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__(address, _Request)
        except OSError as error:
            raise InputError(f"cannot listen on port {port} of {host}: {error.strerror or error}") from None
        threading.Thread(target=self.serve_forever, args=[0.2], daemon=True).start()
        log.info("Serving /healthz and /metrics on port %d of %s.", self.server_address[1], host)

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.warning("A request from %s could not be answered.", client_address[0], exc_info=True)

    def health(self) -> tuple[HTTPStatus, str]:
        """A failing job leaves the service healthy, since a restart would not mend it."""
        if not self._alive():
            return HTTPStatus.SERVICE_UNAVAILABLE, "the scheduler is not running\n"
        try:
            with transaction(self._location.url, read_only=True):
                return HTTPStatus.OK, "ok\n"
        except ForecombError:
            return HTTPStatus.SERVICE_UNAVAILABLE, "the store cannot be reached\n"

    def metrics(self) -> tuple[HTTPStatus, str]:
        try:
            with self._one_reading:  # or eager scrapers could use up the store's connections
                return HTTPStatus.OK, metrics(read_health(self._location.url))
        except ForecombError as error:
            log.warning("%s", error)
            return HTTPStatus.OK, metrics(None)


class _Request(BaseHTTPRequestHandler):
    server: Monitor
    timeout = 10

    def do_GET(self) -> None:
        page = {"/healthz": self.server.health, "/metrics": self.server.metrics}.get(
            self.path.partition("?")[0]
        )
        status, text = page() if page else (HTTPStatus.NOT_FOUND, "try /healthz or /metrics\n")
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)
