"""Each mistake of docs/mistakes.md is made, and then corrected with the page's own commands."""

import io
import re
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

from forecomb_db import InputError, Job
from forecomb_db.cli import app
from tests.support import CHEAP_MODELS, monthly

PAGE = (Path(__file__).parents[2] / "docs/mistakes.md").read_text()
COMMANDS = {
    section.partition("\n")[0]: re.findall(r"^forecomb (.*)", section, re.MULTILINE)
    for section in PAGE.split("\n## ")[1:]
}
SALES = monthly(2, 20, start="2005-01-01").assign(region="North")
SALES = SALES.assign(item=SALES.series.map({"s0": "Widget", "s1": "Gadget"})).rename(
    columns={"value": "units"}
)
SALES = SALES[["region", "item", "period", "units"]]


def load(store, data, **keys):
    data.to_csv("sales.csv", index=False)
    quick = {"forecast": {"models": CHEAP_MODELS, "min_train": 14}, "combine": {"combiners": ["mean"]}}
    return store.run(Job("sales.csv", **quick, **keys))


def a_wrong_value(store):
    load(store, SALES.assign(units=SALES.units.where(SALES.index != 19, 1500)))
    yield
    assert store.read("latest_forecasts").value.max() < 200


def a_wrong_date(store):
    mistyped = SALES.assign(period=SALES.period.where(SALES.index != 19, pd.Timestamp("2016-08-01")))
    assert "--set source.vanished=withdraw" in load(store, mistyped)["warning"]
    assert "stale" in set(store.read("alerts").kind)
    printed = yield
    assert "North / Widget  2016-08-01" in printed
    assert list(store.read("latest_forecasts").period) == [pd.Timestamp("2006-09-01")] * 2
    assert "stale" not in set(store.read("alerts").kind)
    assert set(store.read("forecast_history", origin="2016-08-01").superseded) == {True}


def the_wrong_column_or_unit(store):
    load(store, SALES.assign(revenue=SALES.units * 300), source={"value": "revenue"})
    assert "--rebuild" in load(store, SALES, source={"value": "units"})["warning"]
    assert store.read("latest_forecasts").hi_80.min() > 1000
    printed = yield
    assert "sales-until-" in printed
    assert store.read("latest_forecasts", job="sales").hi_80.max() < 200


def one_series_is_wrong(store):
    load(store, SALES.assign(units=SALES.units.where(SALES["item"] != "Widget", SALES.units * 1000)))
    assert COMMANDS["One series is wrong"][0].replace('"', "'") in load(store, SALES)["warning"]
    yield
    assert store.read("forecast_history").value.max() < 200
    assert len(store.read("latest_forecasts")) == 2


def the_wrong_file(store):
    load(store, SALES)
    Path("other").mkdir()
    SALES[:4].assign(region="Export").to_csv("other/sales.csv", index=False)
    with pytest.raises(InputError, match="--name"):
        store.run("other/sales.csv")
    yield
    assert list(store.read("latest_forecasts").job) == ["sales", "sales", "wholesale"]


def hindsight(store):
    plan = SALES.assign(method="plan", units=130)
    plan[-1:].to_csv("plan.csv", index=False)
    load(store, SALES, external=[{"file": "plan.csv"}])
    plan.to_csv("plan.csv", index=False)
    assert "trust_history" in store.run("sales.csv")["warning"]
    yield
    assert len(store.read("errors", method="plan")) == len(SALES)
    assert store.read("runs").warning.iloc[-1] is None


def a_job_that_should_not_exist(store):
    load(store, SALES)
    yield
    assert store.read("runs").empty


@pytest.mark.parametrize("heading", COMMANDS)
def test_the_pages_commands_correct_the_mistake(store, tmp_path, monkeypatch, capsys, heading):
    """The function named after a heading makes the mistake, yields, and checks the result."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
    story = globals()[heading.lower().replace(" ", "_")](store)
    next(story)
    SALES.to_csv("sales.csv", index=False)
    for command in COMMANDS[heading]:
        app(shlex.split(command), standalone_mode=False)
    with pytest.raises(StopIteration):
        story.send(capsys.readouterr().out)
