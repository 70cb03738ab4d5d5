"""Run the `forecomb` command as a user would, and watch its time and memory."""

import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int
    """The resident memory of the runner and its workers together, sampled five times a second."""


def run_forecomb(*arguments: object) -> Usage:
    started, peak = time.monotonic(), 0
    runner = psutil.Popen(
        [sys.executable, "-m", "forecomb_db", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    while runner.poll() is None:
        with suppress(psutil.Error):
            peak = max(
                peak, sum(each.memory_info().rss for each in [runner, *runner.children(recursive=True)])
            )
        time.sleep(0.2)
    if runner.returncode:
        raise SystemExit(f"forecomb {arguments[0]} ended with status {runner.returncode}")
    return Usage(time.monotonic() - started, peak)


def print_markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
