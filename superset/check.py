"""Import the dashboard into a real Superset as the reader role, and check in Chromium that every chart draws.

`make superset` runs this. The store and Superset's own database are temporary, and listen only on 127.0.0.1.
"""

import argparse
import base64
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd

from forecomb_db import Job, Store
from forecomb_db.cli.demo_shop import JOB_FILE, Shop
from tests.results.browser import Tab, chromium
from tests.support import forecomb

HERE = Path(__file__).parent
CHARTS = len(list((HERE / "dashboard" / "charts").glob("*.yaml")))
PATIENCE = 180
BAND = (26, 95, 184)
"""The forecast's colour. Only its band is filled with it, and faintly."""

# For each chart, what it shows: pixels in colour, rows of a table, or a number.
SHOWN = """Object.fromEntries([...document.querySelectorAll('[data-test-chart-name]')].map(chart => {
    const canvas = chart.querySelector('canvas'), number = chart.querySelector('.header-line')?.innerText ?? '';
    let ink = 0, band = 0;
    const pixels = canvas?.getContext('2d').getImageData(0, 50, canvas.width, canvas.height - 50).data ?? [];
    for (let at = 0; at < pixels.length; at += 4) {
        const rgb = [...pixels.slice(at, at + 3)], alpha = pixels[at + 3];
        ink += alpha > 200 && Math.max(...rgb) - Math.min(...rgb) > 80;
        band += Math.abs(alpha - 64) < 3 && rgb.every((part, place) => Math.abs(part - BAND[place]) < 6);
    }
    const rows = [...chart.querySelectorAll('tbody tr')].map(row => row.innerText.trim().split(/\\s*\\t\\s*/));
    const settled = !chart.querySelector('.loading, [role=alert]');
    const drawn = settled && (ink > 300 || rows.length > 0 || /\\d/.test(number));
    return [chart.dataset.testChartName, {drawn, band, rows, number, text: chart.innerText.slice(0, 300)}];
}))""".replace("BAND", str(list(BAND)))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def command(*arguments: object) -> str:
    done = forecomb(*arguments)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout.strip()


@contextmanager
def filled_store(folder: Path) -> Iterator[tuple[Store, str]]:
    """The demo's shop, and a job with no hierarchy whose values are negative. Gives a reader's URL too."""
    os.environ["FORECOMB_HOME"] = str(folder / "forecomb")
    os.environ.pop("FORECOMB_DATABASE_URL", None)
    command("db", "start", "--port", free_port())
    try:
        with Store() as store:
            shop = Shop(store.url)
            for week in shop.weeks_to_come():
                shop.deliver(week)
                store.run(JOB_FILE, workers=1)
            months = pd.date_range("2020-01-01", periods=48, freq="MS")
            values = np.random.default_rng(0).normal(-50, 5, 48) - 60 * (np.arange(48) == 47)
            pd.DataFrame({"month": months, "balance": values}).to_csv(folder / "plain.csv", index=False)
            store.run(
                Job(
                    name="plain",
                    horizon=3,
                    source={"file": folder / "plain.csv"},
                    forecast={"models": ["ma"]},
                )
            )
            yield store, command("db", "add-reader", "bi")
    finally:
        command("db", "stop")


@contextmanager
def served(environment: Path, folder: Path, reader_url: str, password: str) -> Iterator[str]:
    (folder / "superset").mkdir()
    settings = {
        name: value for name, value in os.environ.items() if not name.startswith(("SUPERSET", "PYTHON"))
    } | {
        "SUPERSET_HOME": str(folder / "superset"),
        "SUPERSET_SECRET_KEY": secrets.token_hex(32),
        "SCARF_ANALYTICS": "false",
        "FORECOMB_READER_URL": reader_url,
    }
    superset, port = environment / "bin" / "superset", free_port()
    admin = "--username admin --firstname Demo --lastname User --email admin@example.org"
    for step in (
        [superset, "db", "upgrade"],
        [superset, "fab", "create-admin", *admin.split(), "--password", password],
        [superset, "init"],
        [environment / "bin" / "python", HERE / "import_dashboard.py"],
    ):
        print(Path(step[0]).name, *step[1:3], flush=True)
        done = subprocess.run(step, env=settings, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)
    serve = [superset, "run", "--host", "127.0.0.1", "--port", str(port), "--with-threads"]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(serve, env=settings, cwd=folder, stdout=quiet, stderr=quiet) as server:
        try:
            yield answering(f"http://127.0.0.1:{port}")
        finally:
            server.terminate()


def answering(address: str) -> str:
    for _ in range(PATIENCE):
        with suppress(OSError), build_opener(ProxyHandler({})).open(f"{address}/health", timeout=10):
            return address
        time.sleep(1)
    sys.exit("Superset did not start.")


def log_in(tab: Tab, address: str, password: str) -> None:
    tab.visit(f"{address}/login/")
    tab.until("document.getElementById('username')", PATIENCE)
    for field, text in (("username", "admin"), ("password", password)):
        tab.run(f"document.getElementById('{field}').focus()")
        tab.call("Input.insertText", text=text)
    with tab.loading():
        tab.run("document.querySelector('[type=submit]').click()")


def choose(tab: Tab, name: str, value: str, series: str) -> None:
    """Set a filter, let the series follow it, and apply."""
    option = f'.ant-select-dropdown:not(.ant-select-dropdown-hidden) .ant-select-item-option[title="{value}"]'
    tab.run(
        f"document.getElementById('NATIVE_FILTER-{name}').dispatchEvent(new MouseEvent('mousedown', {{bubbles: true}}))"
    )
    tab.until(f"document.querySelector('{option}')", PATIENCE)
    tab.click(option)
    tab.until(f"document.querySelector('[data-test=NATIVE_FILTER-series] [title=\"{series}\"]')", PATIENCE)
    tab.click("button", "Apply filters")


def check(tab: Tab, store: Store, job: str, level: str, series: str) -> None:
    """Every chart draws, and what can be read from the page agrees with the views."""
    timeline = store.read("timeline", job=job, series=series, future=True)
    change = (timeline.forecast.sum() - timeline.last_year.sum()) / abs(timeline.last_year.sum())
    expected = {
        "Totals at this level": set(store.read("series", job=job, level=level).series),
        "Leaderboard": set(store.read("leaderboard", job=job).method),
        "Alerts": set(store.read("alerts", job=job).series),
    }
    for _ in range(PATIENCE // 2):
        time.sleep(2)
        shown = tab.run(SHOWN)
        faults = [] if len(shown) == CHARTS else [f"{len(shown)} of {CHARTS} charts are on the page"]
        for name, chart in shown.items():
            if name == "Alerts" and not expected[name]:
                right = "No results" in chart["text"]
            elif name in expected:
                right = (
                    chart["drawn"]
                    and {row[name != "Totals at this level"] for row in chart["rows"]} == expected[name]
                )
            else:
                right = chart["drawn"] and (name != "Change" or chart["number"] == f"{change:+.1%}")
                right &= chart["band"] > 100 or not name.startswith("History")
            faults += [] if right else [f"{name}: {chart}"]
        if not faults:
            print(f"All {CHARTS} charts draw for job {job}, level {level}, series {series}.", flush=True)
            return
    sys.exit("\n".join([f"For job {job}, series {series}:", *faults]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("environment", type=Path, help="the virtual environment that has Superset")
    parser.add_argument("--picture", type=Path, help="save a screenshot here")
    given, password = parser.parse_args(), secrets.token_hex(12)
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or sys.exit("chromium is not on the PATH")
    )
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        filled_store(folder := Path(scratch)) as (store, reader_url),
        served(given.environment.absolute(), folder, reader_url, password) as address,
        chromium(browser, folder / "chromium") as tab,
    ):
        tab.resize(1400, 1360)
        log_in(tab, address, password)
        tab.visit(f"{address}/superset/dashboard/forecomb/")
        check(tab, store, "generated_shop", "total", "total")
        choose(tab, "level", "product", "product=Chocolate")
        check(tab, store, "generated_shop", "product", "product=Chocolate")
        if given.picture:
            time.sleep(3)
            given.picture.write_bytes(base64.b64decode(tab.call("Page.captureScreenshot")["data"]))
        choose(tab, "job", "plain", "balance")
        check(tab, store, "plain", "series", "balance")


if __name__ == "__main__":
    main()
