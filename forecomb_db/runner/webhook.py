"""Tell a job's webhook when the job fails, freezes or recovers. Nothing here ever fails a run."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from forecomb_db.core.redaction import redact
from forecomb_db.errors import ForecombError, InputError
from forecomb_db.job.values import expanded
from forecomb_db.store.connection import transaction
from forecomb_db.store.queries import query

if TYPE_CHECKING:
    from forecomb_db.job.spec import JobSpec

log = logging.getLogger(__name__)

_EVENTS = {"failing": "failure", "frozen": "frozen", "ok": "recovery"}
_HEADLINES = {"failing": "has failed", "frozen": "has a frozen feed", "ok": "has recovered"}


@contextmanager
def reporting(url: str, job: "JobSpec", run_id: int) -> Iterator[None]:
    """Around a run and its record. A run that was told to stop has not failed."""
    try:
        yield
    except Exception as error:
        report(url, job.name, job.webhook, run_id=run_id, failure=_described(error))
        raise
    report(url, job.name, job.webhook, run_id=run_id)


@contextmanager
def reporting_outage(job: "JobSpec") -> Iterator[None]:
    """Around opening the store, without which there is no record of what was sent."""
    try:
        yield
    except Exception as error:
        report_outage(job, error)
        raise


def report_outage(job: "JobSpec", error: Exception) -> bool:
    """Returns whether the webhook was told."""
    return job.webhook is not None and _send(job.webhook, job.name, "failing", _described(error), None)


def report(
    url: str,
    name: str,
    webhook: str | None,
    *,
    run_id: int | None = None,
    failure: str | None = None,
    after_outage: bool = False,
) -> None:
    """Send the job's state, unless it is the one last sent. One that does not arrive is sent by a later run."""
    if webhook is None:
        return
    from forecomb_db.store.health import read_state

    state, message, sent = "failing" if failure else "ok", failure, None
    with suppress(ForecombError), transaction(url, read_only=True) as connection:
        (sent,) = query(connection, "reported_state", name=name).fetchone() or (None,)
        if failure is None:
            state, message = read_state(connection, name)
    if state == ("failing" if after_outage else sent or "ok") or _send(webhook, name, state, message, run_id):
        with suppress(ForecombError), transaction(url) as connection:
            query(connection, "set_reported_state", name=name, state=state)


def _described(error: Exception) -> str:
    return str(error) if isinstance(error, ForecombError) else repr(error)


def _send(webhook: str, name: str, state: str, message: str | None, run_id: int | None) -> bool:
    from forecomb_db.core.posting import PostError, post_json

    message = None if message is None else redact(message)
    text = f"The forecomb job {json.dumps(name, ensure_ascii=False)} {_HEADLINES[state]}"
    text += f": {message}" if message else "."
    body = {
        "event": _EVENTS[state],
        "job": name,
        "run_id": run_id,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "message": message,
        # Chat services show this key, and would take <!channel> in a series' name for markup.
        "text": text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"),
    }
    try:
        post_json(expanded(webhook, "webhook"), body)
    except (InputError, PostError) as error:
        log.warning(
            "The webhook was not told that the job %s: %s", _HEADLINES[state], error, extra={"job": name}
        )
        return False
    return True
