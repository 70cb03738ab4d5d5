"""The examples in the docs run as they are written."""

import re
import tomllib
from pathlib import Path

import pytest

from forecomb_db import Job
from forecomb_db.combiners.registry import combiner_names
from forecomb_db.models.registry import BUILT_IN
from tests.support import forecomb, monthly

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def folder(tmp_path, store, monkeypatch):
    monthly(series=2).to_csv(tmp_path / "sales.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)
    return tmp_path


def test_the_python_examples(folder):
    names = {}
    for example in blocks("docs/usage.md", "python")[:2]:
        exec(example, names)
    assert (len(names["forecasts"]), len(names["result"])) == (2 * 6, 2 * (12 + 11 + 10))


def test_a_users_own_model_joins_through_its_entry_point(folder, store, monkeypatch):
    (folder / "my_package.py").write_text(blocks("docs/usage.md", "python")[2])
    [(group, entries)] = tomllib.loads(blocks("docs/usage.md", "toml")[0])["project"]["entry-points"].items()
    installed = folder / "my_package-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: my_package\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(f"[{group}]\nrecent_median = {entries['recent_median']}\n")
    (folder / "job.toml").write_text(
        'source.file = "sales.csv"\nforecast.models = [{ method = "recent_median", window = 3 }]'
    )
    monkeypatch.setenv("PYTHONPATH", str(folder))
    assert forecomb("run", "job.toml").returncode == 0
    assert store.read("latest_forecasts").value[0] == monthly(series=1).value[-3:].median()


@pytest.mark.parametrize("page", ["README.md", "docs/job-file.md"])
def test_the_example_job_files_load(page):
    assert Job(**{"name": "sales"} | tomllib.loads(blocks(page, "toml")[0])).name == "sales"


def test_every_method_is_on_the_methods_page():
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/methods.md").read_text(), re.MULTILINE)
    assert {*BUILT_IN, *combiner_names()} - set(re.findall(r"`(\w+)`", " ".join(cells))) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
