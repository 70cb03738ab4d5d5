"""docs/regressors.md, from its files to `explain`; and the way there from a single file."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from forecomb_db import InputError
from forecomb_db.cli import app
from tests.regressors.example import write_files
from tests.regressors.support import shops

PAGE = (Path(__file__).parents[2] / "docs/regressors.md").read_text()
EXAMPLE = re.findall(r"```\w+\n(.*?)```", PAGE.partition("## Where regressors")[0], re.DOTALL)


@pytest.fixture(autouse=True)
def folder(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)


def test_the_pages_commands(tmp_path, capsys):
    sales, plan, job, commands, shown = EXAMPLE
    write_files(tmp_path)
    for name, rows in (("sales.csv", sales), ("promotions.csv", plan)):
        assert set(rows.split()) <= set(Path(name).read_text().split())
    Path("bakery.toml").write_text(job + "[forecast]\nbackfill = 4\n")
    printed = []
    for command in commands.splitlines():
        app(shlex.split(command)[1:], standalone_mode=False)
        printed.append(capsys.readouterr().out)
    assert float(re.search(r"'promo' adds ([\d.]+\d)", printed[1])[1]) == pytest.approx(100, rel=0.1)
    found, wanted = (
        [line.rsplit(maxsplit=1) for line in text.splitlines()[2:]] for text in (printed[2], shown)
    )
    assert [row[0].split() for row in found] == [row[0].split() for row in wanted]
    assert [float(row[1]) for row in found] == pytest.approx([float(row[1]) for row in wanted], rel=0.1)


def test_a_file_with_future_rows_gets_a_hint_and_init_writes_the_keys(store, capsys):
    data = shops()
    data.assign(event=data.promo.where(data.units.notna()).map({1: "flyer"}).fillna("none")).to_csv(
        "sales.csv", index=False
    )
    with pytest.raises(InputError, match="'price', 'promo', 'event' go on after the values end") as raised:
        store.run("sales.csv")
    flags = shlex.split(re.search(r"add (--set .*), or let", str(raised.value))[1])
    app(["run", "sales.csv", *flags, "--stage", "pull"], standalone_mode=False)
    assert set(store.read("regressors").regressor) == {"price", "promo", "event"}
    assert "Next: run it with --stage forecast" in capsys.readouterr().out
    app(["init", "sales.csv"], standalone_mode=False)
    source = tomllib.loads(capsys.readouterr().out)["source"]
    assert (source["series"], source["value"], source["regressors"]) == (
        "shop",
        "units",
        ["price", "promo", "event"],
    )
