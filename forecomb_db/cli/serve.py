"""`forecomb serve`."""

import logging
import os
import signal
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecomb_db.cli.common import Database
from forecomb_db.errors import ForecombError, InputError

if TYPE_CHECKING:
    from forecomb_db.job.spec import JobSpec

log = logging.getLogger(__name__)


class LogFormat(StrEnum):
    PLAIN = "plain"
    JSON = "json"


def serve(
    files: Annotated[list[Path], typer.Argument(metavar="JOB.toml...", help="Job files with a [schedule].")],
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Worker processes for each run. Default: one a core."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Serve /healthz and /metrics. Default host: 127.0.0.1."),
    ] = None,
    log_format: Annotated[LogFormat, typer.Option(help="How log lines are written.")] = LogFormat.PLAIN,
    db: Database = None,
) -> None:
    """Run jobs on their schedules, until SIGTERM or Ctrl-C."""
    from forecomb_db.runner.scheduler.logs import log_lines

    wait_for_stop = _catch_stop_signals()
    log_lines(as_json=log_format is LogFormat.JSON)
    try:
        _serve(files, workers, listen, db, wait_for_stop)
    except ForecombError as error:
        if log_format is LogFormat.PLAIN:
            raise
        log.error("%s", error)
        raise typer.Exit(error.exit_status) from None


def _serve(
    files: list[Path], workers: int | None, listen: str | None, db: str | None, wait: Callable[[], object]
) -> None:
    from forecomb_db.runner.scheduler.monitor import Monitor, parse_address
    from forecomb_db.runner.scheduler.service import Scheduler
    from forecomb_db.store.location import Location
    from forecomb_db.store.migrate import upgrade

    address = None if listen is None else parse_address(listen)
    jobs = _load(files)
    with ExitStack() as stack:
        location = stack.enter_context(closing(Location(db)))
        upgrade(location.open())
        scheduler = stack.enter_context(closing(Scheduler(location, jobs, workers)))
        if address is not None:
            stack.enter_context(closing(Monitor(address, location, lambda: scheduler.alive)))
        scheduler.start()
        wait()
        log.info("Stopping.")
    log.info("Stopped.")


def _load(files: list[Path]) -> "list[JobSpec]":
    from forecomb_db.job.job import load_spec

    jobs = [load_spec(file, {}) for file in files]
    for file, job in zip(files, jobs, strict=True):
        if job.schedule is None:
            raise InputError(f'{file} has no schedule. Add a [schedule] table, with cron = "0 6 * * *", say.')
    for name, count in Counter(job.name for job in jobs).items():
        if count > 1:
            raise InputError(f"two job files have the name {name!r}. Give one another `name`.")
    return jobs


def _catch_stop_signals() -> Callable[[], object]:
    """Returns a function that waits for SIGTERM or Ctrl-C, on whichever thread and however early it came."""
    arrivals, announce = os.pipe()
    os.set_blocking(announce, False)
    signal.set_wakeup_fd(announce)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: None)
    return lambda: os.read(arrivals, 1)
