"""Run the `forecomb` command as a user would, and watch its time and memory."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int
    """The resident memory of the runner and its workers together, sampled five times a second."""


def run_forecomb(
    *arguments: object, settings: Mapping[str, str] | None = None, folder: Path | None = None
) -> Usage:
    command = [sys.executable, "-m", "forecomb_db", *map(str, arguments)]
    started, peaks, ended = time.monotonic(), [0], threading.Event()
    runner = psutil.Popen(
        command, stdout=subprocess.DEVNULL, env={**os.environ, **(settings or {})}, cwd=folder
    )

    def watch() -> None:
        while not ended.wait(0.2):
            with suppress(psutil.Error):
                peaks.append(
                    sum(each.memory_info().rss for each in [runner, *runner.children(recursive=True)])
                )

    threading.Thread(target=watch, daemon=True).start()
    runner.communicate()
    ended.set()
    if runner.returncode:
        raise SystemExit(f"forecomb {arguments[0]} ended with status {runner.returncode}")
    return Usage(time.monotonic() - started, max(peaks))


def print_markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
