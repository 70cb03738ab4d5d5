"""The tutorial's commands, and the README's, run in a shell as they are written and print what the page shows."""

import os
import re
import shlex
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.operations.helpers import free_port
from tests.support import FORECOMB

ROOT = Path(__file__).parents[2]
AS_THE_READER = 'forecomb sql --csv --db "$(grep -o \'postgresql://dashboard.*\' "$PRINTED")" '
NUMBER = re.compile(r"(?<= )\d+(?:\.\d+)?(?= |$)")
TOLERANCE = 0.05
"""The pages need not change with every small change to the default."""


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_in_a_shell(script, folder):
    """Returns what it printed."""
    (folder / "examples").symlink_to(ROOT / "examples")
    command, printed = folder / "forecomb", folder / "printed"
    command.write_text(f'#!/bin/sh\nexec {shlex.join(FORECOMB)} "$@"\n')
    command.chmod(0o755)
    settings = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}", "PRINTED": str(printed)}
    with printed.open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-ec", script], cwd=folder, env=settings, stdout=output, start_new_session=True
        )
        try:
            assert shell.wait(timeout=600) == 0, printed.read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    return printed.read_text()


def assert_shown(table, printed):
    def words(lines):
        return [NUMBER.sub("0", line).split() for line in lines]

    def numbers(lines):
        return [float(number) for line in lines for number in NUMBER.findall(line)]

    shown, lines = table.splitlines(), printed.splitlines()
    start = words(lines).index(shown[0].split())
    found = lines[start + 2 : start + len(shown)]
    assert words(found) == words(shown[2:])
    assert numbers(found) == pytest.approx(numbers(shown[2:]), rel=TOLERANCE)


def test_the_tutorial(home, tmp_path):
    page = blocks("docs/tutorial.md")
    steps = [
        text if kind == "sh" else f"{AS_THE_READER} {shlex.quote(text)}\n"
        for kind, text in page
        if kind in ("sh", "sql")
    ]
    printed = run_in_a_shell("".join(steps).replace("5433", str(free_port())), tmp_path)
    for kind, text in page:
        if kind == "text":
            assert_shown(text, printed)
    chart = printed.partition("period,actual,forecast,lo_80,hi_80\n")[2]
    assert len(re.findall(r"^20\d\d-", chart, re.MULTILINE)) == 4 * 12 + 1 + 3
    assert "Deleted." in printed
    assert all((tmp_path / "shop" / name).stat().st_size for name in ("sales.html", "forecasts.xlsx"))


def test_the_readme(store, tmp_path, monkeypatch):
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)
    _, (_, sample), (_, commands), (_, table), *_ = blocks("README.md")
    assert (ROOT / "examples/sales.csv").read_text().startswith(sample)
    assert_shown(table, run_in_a_shell(commands, tmp_path))
