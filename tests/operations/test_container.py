"""What can be checked of the container files without a Docker engine."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

from forecomb_db import Job, Store
from forecomb_db.store.connection import parse_url
from tests.operations.helpers import Service
from tests.support import sql

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
DATABASE, SCHEDULER = COMPOSE["services"]["db"], COMPOSE["services"]["scheduler"]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")


def instruction(pattern):
    return json.loads(re.search(rf"^{pattern} (\[.*\])$", DOCKERFILE, re.MULTILINE)[1])


def test_the_services_fit_together_and_hold_no_password():
    url = parse_url(SCHEDULER["environment"]["FORECOMB_DATABASE_URL"])
    settings = DATABASE["environment"]
    assert (url.host, url.username, url.database) == (
        "db",
        settings["POSTGRES_USER"],
        settings["POSTGRES_DB"],
    )
    assert url.password is None
    assert SCHEDULER["environment"]["PGPASSWORD"] == settings["POSTGRES_PASSWORD"]
    assert re.fullmatch(r"\$\{\w+:\?.*\}", settings["POSTGRES_PASSWORD"])
    assert SCHEDULER["depends_on"]["db"]["condition"] == "service_healthy"
    assert "pg_isready" in DATABASE["healthcheck"]["test"]
    assert DATABASE["volumes"][0].partition(":")[0] in COMPOSE["volumes"]
    assert all(port.startswith("127.0.0.1:") for port in DATABASE["ports"] + SCHEDULER["ports"])


def test_the_scheduler_gets_every_variable_that_the_example_jobs_use():
    used = {name for job in ROOT.glob("jobs/*.toml") for name in re.findall(r"\$\{(\w+)\}", job.read_text())}
    assert "WAREHOUSE_URL" in used <= set(SCHEDULER["environment"])


def test_the_build_gets_every_file_that_the_wheel_needs():
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {name for line in lines for name in line.split()}
    admitted = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {*wheel["packages"], *wheel["force-include"], project["project"]["readme"], "LICENSE"}
    assert all((ROOT / name).exists() for name in copied | admitted)
    assert needed <= admitted
    assert {name.partition("/")[0] for name in needed} <= copied


def test_the_containers_command_and_health_check(database_url, tmp_path):
    assert instruction("ENTRYPOINT") == ["forecomb"]
    assert instruction("CMD") == SCHEDULER["command"]
    moved = {"/jobs/example.toml": ROOT / "jobs/example.toml", "0.0.0.0:9187": "127.0.0.1:0"}
    url = parse_url(database_url)
    environment = os.environ | {
        "FORECOMB_DATABASE_URL": url.set(password=None).render_as_string(),
        "PGPASSWORD": url.password,
        "no_proxy": "127.0.0.1",
    }
    with Service(
        tmp_path, *(moved.get(word, word) for word in SCHEDULER["command"]), env=environment
    ) as served:
        served.wait_for("succeeded")
        *_, check = instruction("HEALTHCHECK .* CMD")
        check = check.replace("9187", re.search(r"on port (\d+)", served.log)[1])
        assert subprocess.run([sys.executable, "-c", check], env=environment).returncode == 0
        assert served.terminate() == 0
    assert sql(database_url, "select count(*) from forecomb.latest_forecasts") == [(21,)]


def test_the_warehouse_example(database_url, monkeypatch):
    sql(
        database_url,
        "create schema mart; create table mart.monthly_sales as "
        "select 'north' as region, 'a' as sku, date '2024-01-01' + n * interval '1 month' as month, 10 + n as units "
        "from generate_series(0, 11) n",
    )
    monkeypatch.setenv("WAREHOUSE_URL", database_url)
    done = Store(database_url).run(Job(ROOT / "jobs/warehouse.toml"), stage="pull", as_of="2025-01-02")
    assert (done["actuals_new"], done["rows_held_back"]) == (11, 1)
