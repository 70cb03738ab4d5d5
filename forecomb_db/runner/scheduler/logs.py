"""A service's log: one line for each record, plain or JSON."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

from forecomb_db.core.redaction import redact

FACTS = ("job", "run_id", "task", "done", "total")
"""What a record may carry beside its message."""


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = redact(super().format(record))
        facts: dict[str, Any] = {key: getattr(record, key) for key in FACTS if hasattr(record, key)}
        if self._as_json:
            return json.dumps({"time": time, "level": record.levelname.lower(), "message": message, **facts})
        text = f"{facts['job']}: {message}" if "job" in facts else message
        # A series' name must not be able to forge a line.
        text = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
        return f"{time} {record.levelname:7} {text}"


def log_lines(*, as_json: bool) -> None:
    """Send this process's log, its libraries' warnings included, to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines(as_json))
    handler.setLevel(logging.INFO)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    ours = logging.getLogger("forecomb_db")
    ours.handlers.clear()
    ours.propagate = True
    ours.setLevel(logging.INFO)
