"""docs/overrides.md, from its file to its queries."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from forecomb_db.cli import app
from tests.hierarchy.support import assert_adds_up

ROOT = Path(__file__).parents[2]
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/overrides.md").read_text(), re.DOTALL))


def test_the_pages_commands(store, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)
    sales = pd.read_csv(ROOT / "examples/sales.csv")
    Path("examples").mkdir()
    sales.to_csv("examples/sales.csv", index=False)
    Path("overrides.csv").write_text(BLOCKS["csv"])
    Path("sales.toml").write_text(BLOCKS["toml"] + '[forecast]\nmodels = ["snaive"]\nbackfill = 3\n')
    for command in BLOCKS["sh"].splitlines():
        app(shlex.split(command)[1:], standalone_mode=False)
    printed = capsys.readouterr().out
    assert "2 changed overrides" in printed and "forecomb report sales" in printed
    assert re.search(r"region=South +2026-03-01 +300\S* +Shop closed for two weeks +Ben +applied", printed)
    moved = store.read("latest_forecasts", overridden=True, period="2026-02-01")
    assert set(moved.series) == {"North / Bikes", "region=North", "product=Bikes", "total"}
    assert_adds_up(store)

    later = [sales.tail(4).assign(month=f"2026-0{month}", units=250) for month in (1, 2, 3)]
    pd.concat([sales, *later]).to_csv("examples/sales.csv", index=False)
    store.run("sales.toml", as_of="2026-04-02")
    app(["sql", "--csv", BLOCKS["sql"]], standalone_mode=False)
    ann = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("Ann"))
    assert [float(cell) for cell in ann.split(",")[1:4]] == pytest.approx([1, 1, 10])


def test_a_data_files_job_takes_overrides_from_a_flag_and_remembers_them(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = ["run", str(ROOT / "examples/sales.csv"), "--db", store.url, "--set", "forecast.models=naive"]
    for name, value, flags in (
        ("a", 1, ["override.file=a.csv"]),
        ("a", 2, []),
        ("b", 3, ["override.file=b.csv"]),
    ):
        Path(f"{name}.csv").write_text(f"series,period,value\nNorth / Bikes,2026-01,{value}")
        app([*run, *(f"--set={flag}" for flag in flags)], standalone_mode=False)
        assert store.read("latest_forecasts").value[0] == value
