"""The command line, as real processes."""

import json
import subprocess
import sys

import pytest

from forecomb_db.store.lock import job_lock
from tests.support import forecomb, monthly

JOB = '[source]\nfile = "sales.csv"\n[forecast]\nmodels = ["naive", "snaive"]\n'


@pytest.fixture
def folder(tmp_path, store, monkeypatch):
    monthly().to_csv(tmp_path / "sales.csv", index=False)
    (tmp_path / "sales.toml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FORECOMB_DATABASE_URL", store.url)
    return tmp_path


def test_run_prints_results_and_sql_reads_them_in_each_format(folder):
    done = forecomb("run", "sales.toml", "--as-of", "2021-04-10")
    assert done.returncode == 0, done.stderr
    assert all(
        text in done.stdout for text in ("117 new actuals", "3 rows held back", "Leaderboard", "2021-04-01")
    )
    query = "select '=1+1' as name, period, 2.5 as half from latest_forecasts where series like 's0%';"
    assert forecomb("sql", query, "--csv").stdout == "name,period,half\n'=1+1,2021-04-01 00:00:00,2.5\n"
    assert json.loads(forecomb("sql", query, "--json").stdout) == [
        {"name": "=1+1", "period": "2021-04-01T00:00:00", "half": 2.5}
    ]


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_names_survive_a_locale_that_lacks_their_letters(folder, monkeypatch, encoding):
    monthly(series=1).assign(series="Café 東京").to_csv(folder / "sales.csv", index=False)
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    done = forecomb("run", "sales.toml", encoding="utf-8")
    assert (done.returncode, "Café 東京" in done.stdout) == (0, True)


def test_init_prints_a_job_that_runs_as_the_data_file_does(folder):
    monthly(series=1, months=6).rename(columns={"value": 'units "sold"'}).to_csv("shop.csv.gz", index=False)
    (folder / "job.toml").write_text(forecomb("init", "shop.csv.gz", "--horizon", "2").stdout)
    assert "of shop: 6 new actuals" in forecomb("run", "shop.csv.gz", "--horizon", "2").stdout
    assert "of shop: nothing new" in forecomb("run", "job.toml").stdout


@pytest.mark.parametrize(
    ("job", "status", "said"),
    [
        (JOB.replace("models", "modles"), 2, "forecast: unknown key 'modles'. Did you mean 'models'?"),
        (JOB.replace('.csv"', '.csv"\nvalue = "valu"'), 2, "'valu'"),
        ("[source\n", 2, "line 1"),
        ('[source]\nquery = "select * from nowhere"', 1, '"nowhere" does not exist'),
    ],
)
def test_bad_input_gets_one_line_and_its_exit_status(folder, store, job, status, said):
    (folder / "sales.toml").write_text(job)
    done = forecomb("run", "sales.toml")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (status, "", 1)
    assert said in done.stderr
    assert store.read("series").empty


def test_an_unreachable_store_fails_without_its_password_even_in_a_traceback(folder):
    url = f"postgresql://me:hunter2secret@/db?host={folder}"
    done = forecomb("run", "sales.toml", "--db", url, "--debug")
    assert done.returncode == 1
    assert "cannot reach the store" in done.stderr
    assert "Traceback" in done.stderr
    assert "hunter2secret" not in done.stderr


def test_a_job_that_another_runner_holds_exits_with_3(folder, store):
    with job_lock(store.url, "sales"):
        assert forecomb("run", "sales.toml").returncode == 3


def test_commands_that_fit_nothing_import_neither_numba_nor_statsforecast(folder, store):
    (folder / "sales.toml").write_text(JOB.replace('"naive", "snaive"', '"ets", "ces"') + "backfill = 0\n")
    store.run(folder / "sales.toml")
    script = """
import sys
from forecomb_db.cli import app
for arguments in (["methods"], ["sql", "select 1"], ["init", "sales.csv"], ["run", "sales.toml"], ["status"]):
    app(arguments, standalone_mode=False)
sys.exit(", ".join({"numba", "statsforecast", "sklearn"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "lsncecnn" in done.stdout
    assert "nothing new" in done.stdout


def test_the_demo_appends_history_and_is_harmless_to_repeat(folder, store, monkeypatch, capsys):
    from forecomb_db.cli import app, demo_shop
    from forecomb_db.cli import demo_warehouse as demo

    monkeypatch.setattr(demo, "SERIES", 3)
    cheap = '\n[forecast]\nmodels = [{ method = "ses", effects = true }]\nbackfill = 2\n'
    (folder / "shop.toml").write_text(demo_shop.JOB_FILE.read_text() + cheap)
    monkeypatch.setattr(demo_shop, "JOB_FILE", folder / "shop.toml")
    app(["demo"], standalone_mode=False)
    printed = capsys.readouterr().out
    before = store.read("forecast_history")
    live = before[~before.backfilled].groupby("job").origin.nunique()
    assert live.to_dict() == {"demo": demo.LIVE_MONTHS + 1, "generated_shop": demo_shop.LIVE_WEEKS + 1}
    assert "numbers are generated" in printed and {"promotion", "Christmas Day"} <= set(
        store.read("effects").regressor
    )
    assert store.read("overrides").status.tolist() == ["scored", "applied", "applied"]
    queries = [line.split('"')[1] for line in printed.splitlines() if ' sql "' in line]
    assert len(queries) == 3
    assert (folder / "forecomb-demo.html").stat().st_size > 10_000
    for query in queries:
        app(["sql", query], standalone_mode=False)
        assert len(capsys.readouterr().out.splitlines()) > 3
    app(["demo"], standalone_mode=False)
    assert store.read("forecast_history").equals(before)


def test_a_run_of_unchanged_files_imports_no_reader(folder, store):
    store.run(folder / "sales.toml")
    script = """
import sys
from forecomb_db.cli import app
app(["run", "sales.toml"], standalone_mode=False)
heavy = {"pandas", "pyarrow", "sqlalchemy", "numba", "scipy", "forecomb_db.engine"}
sys.exit(", ".join(heavy & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, "nothing new" in done.stdout) == (0, True), done.stderr


def test_the_short_help_flag_and_shell_completion(monkeypatch):
    assert "--series" in forecomb("delete", "-h").stdout
    for name, value in {
        "_FORECOMB_COMPLETE": "complete_bash",
        "COMP_WORDS": "forecomb run --reb",
        "COMP_CWORD": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert forecomb().stdout.split() == ["--rebuild"]
