"""The examples in the docs run as they are written, and the reference leaves nothing out."""

import re
import tomllib
from pathlib import Path

import pytest
import typer

from forecomb_db import Job
from forecomb_db.cli import app
from forecomb_db.combiners.registry import combiner_names
from forecomb_db.job.planning import ModelEntry
from forecomb_db.job.spec import JobSpec
from forecomb_db.models.registry import BUILT_IN
from forecomb_db.store.views import user_query
from tests.columns_page import COLUMNS
from tests.support import forecomb, monthly, sql

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def commands(name, command):
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", inner)


def flags(command):
    return {flag for parameter in command.params for flag in parameter.opts if flag.startswith("-")}


COMMANDS = dict(commands("forecomb", typer.main.get_command(app)))


@pytest.fixture
def folder(tmp_path, store, monkeypatch):
    monthly(series=2).to_csv(tmp_path / "sales.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)
    return tmp_path


def test_the_python_examples(folder):
    names, sales = {}, monthly(series=2)
    sales.rename(columns={"series": "region"}).to_csv("sales.csv", index=False)
    for example in blocks("docs/usage.md", "python")[:-1]:
        exec(example, names)
    assert (
        names["forecasts"].value.tolist() == names["latest"].value.tolist() and len(names["latest"]) == 2 * 6
    )
    assert len(names["result"]) == 2 * (12 + 11 + 10) and (folder / "sales.png").exists()
    assert names["by_region"].is_total.any() and "q98" in names["by_region"]


def test_a_users_own_model_joins_through_its_entry_point(folder, store, monkeypatch):
    (folder / "my_package.py").write_text(blocks("docs/usage.md", "python")[-1])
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_example_job_files_load(page):
    """An example may show only some of a job's keys."""
    for keys in map(tomllib.loads, blocks(page, "toml")):
        if "project" not in keys:
            source = keys.get("source", {})
            place = {} if source.keys() & {"file", "query", "table"} else {"table": "sales"}
            assert Job(**{"name": "sales"} | keys | {"source": place | source}).name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_example_commands_have_their_flags(page):
    for line in re.findall(r"(?:^ *|`)(forecomb [a-z][^`\n]*)", page.read_text(), re.MULTILINE):
        words = line.split()
        name = max((name for name in COMMANDS if name.split() == words[: len(name.split())]), key=len)
        assert name != "forecomb", line
        assert {word for word in words if word.startswith("--")} <= flags(COMMANDS[name]), line


def test_the_example_queries_run(store):
    for page in PAGES:
        for query in blocks(page, "sql"):
            if re.match(r"\s*(select|with)\b", query, re.IGNORECASE):
                with user_query(store.url, query) as (columns, _):
                    assert columns, query


def test_the_recipe_for_forecasts_made_elsewhere(store, tmp_path):
    recipe = (ROOT / "docs/how-to.md").read_text().partition("## Add forecasts made elsewhere")[2]
    plan, external = re.findall(r"```\w+\n(.*?)```", recipe, re.DOTALL)[:2]
    (tmp_path / "plan.csv").write_text(plan)
    source = f'source.file = "{ROOT / "examples/sales.csv"}"\nforecast.models = ["naive"]\nhorizon = 2\n'
    (tmp_path / "job.toml").write_text(source + external)
    store.run(tmp_path / "job.toml")
    assert list(store.read("forecasts", method="plan", series="North / Bikes").value) == [150, 165]
    assert list(store.read("weights", member="plan").combiner) == ["mean", "mean"]


def test_every_command_and_flag_is_on_the_commands_page():
    page = (ROOT / "docs/commands.md").read_text()
    for name, command in COMMANDS.items():
        rows = page if name == "forecomb" else "".join(re.findall(rf"^\| `{name}[ `].*", page, re.MULTILINE))
        assert rows and flags(command) - {"--db"} <= set(re.findall(r"`(--?[\w-]+)", rows)), name


def test_every_key_is_on_the_job_files_page():
    schema = JobSpec.model_json_schema()
    tables = [schema, *schema["$defs"].values(), ModelEntry.model_json_schema()]
    keys = {key for table in tables for key in table.get("properties", ())}
    code = re.findall(r"`([^`]+)`", prose(ROOT / "docs/job-file.md"))
    assert keys - set(re.findall(r"\w+", " ".join(code))) == {"frame"}  # only Python can give one


def test_every_view_and_column_is_in_the_reference(store):
    overview = (ROOT / "docs/views.md").read_text()
    sections = dict(part.split("\n", 1) for part in (ROOT / "docs/columns.md").read_text().split("\n## ")[1:])
    for view, _, column, _ in sql(store.url, COLUMNS):
        assert f"`{view}`" in overview
        assert f"`{column}`" in sections.get(view, ""), "run `python -m tests.columns_page`"


def test_every_method_is_on_the_methods_page():
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/methods.md").read_text(), re.MULTILINE)
    assert {*BUILT_IN, *combiner_names()} - set(re.findall(r"`(\w+)`", " ".join(cells))) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                path
            )


def test_the_readme_links_to_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
