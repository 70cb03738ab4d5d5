"""Results go to standard output; logs and progress go to standard error."""

import io
import logging
import math
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime, time
from decimal import Decimal
from typing import Any

from rich.cells import cell_len

from forecomb_db.core.redaction import redact


class _Terminal(logging.Handler):
    """Prints the log, and draws progress records as a bar where there is a terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "task") and sys.stderr.isatty():
            self._draw(**{key: getattr(record, key) for key in ("task", "done", "total")})
        elif record.levelno >= logging.INFO:
            print(redact(record.getMessage()), file=sys.stderr)

    def _draw(self, task: str, done: int, total: int) -> None:
        from rich import progress
        from rich.console import Console

        if self._bar is None:
            columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
            self._bar = progress.Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bar.add_task(task, total=total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=task, completed=done, total=total)
        if done == total:
            self.stop()

    def stop(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


_handler = _Terminal()
stop_progress = _handler.stop


def start_logging() -> None:
    log = logging.getLogger("forecomb_db")
    log.addHandler(_handler)
    log.propagate = False
    log.setLevel(logging.INFO)
    logging.getLogger("forecomb_db.core.progress").setLevel(logging.DEBUG)


def allow_any_text() -> None:
    """No locale may fail a finished run over a series' name. Pipes and files get UTF-8, so they lose nothing."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Aligned columns, never cut or wrapped, with numbers to the right."""
    rows = list(rows)
    formatted = [_formatted([row[at] for row in rows]) for at in range(len(columns))]
    numeric = [any(isinstance(row[at], int | float | Decimal) for row in rows) for at in range(len(columns))]
    widths = [max(map(cell_len, [name, *cells])) for name, cells in zip(columns, formatted, strict=True)]
    for line in [columns, ["-" * width for width in widths], *zip(*formatted, strict=True)]:
        padded = (
            " " * (width - cell_len(cell)) + cell if right else cell + " " * (width - cell_len(cell))
            for cell, width, right in zip(line, widths, numeric, strict=True)
        )
        print("  ".join(padded).rstrip())


def _formatted(values: Sequence[Any]) -> list[str]:
    """One column's text: numbers share their decimals, and timestamps that are all midnight lose their time."""
    sizes = sorted(
        abs(value) for value in values if isinstance(value, float) and value and math.isfinite(value)
    )
    digits = math.floor(math.log10(sizes[len(sizes) // 2])) if sizes else 3
    style = f".{min(max(3 - digits, 1), 8)}f" if -6 < digits < 15 else ".4g"
    dates = all(value.time() == time() for value in values if isinstance(value, datetime))

    def text(value: Any) -> str:
        if value is None:
            return ""
        if isinstance(value, float):
            return format(value, style)
        if isinstance(value, datetime):
            return value.date().isoformat() if dates else value.isoformat(" ", "seconds")
        # A name must not be able to move the cursor or recolour the terminal.
        return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(value))

    return [text(value) for value in values]


def print_query(url: str, text: str) -> None:
    from forecomb_db.store.views import user_query

    with user_query(url, text) as (columns, rows):
        print_table(columns, rows)
