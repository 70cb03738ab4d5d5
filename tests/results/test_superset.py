"""What can be checked of the dashboard without Superset. `make superset` does the rest."""

import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest
import yaml

from tests.support import sql

FOLDER = Path(__file__).parents[2] / "superset"
DATASETS = [yaml.safe_load(path.read_text(encoding="utf-8")) for path in sorted(FOLDER.glob("*/datasets/*"))]


@pytest.mark.parametrize("dataset", DATASETS, ids=lambda dataset: dataset["table_name"])
def test_a_reader_gets_each_datasets_columns_and_metrics(reader_url, dataset):
    source = f"({dataset['sql']}) virtual" if "sql" in dataset else f"forecomb.{dataset['table_name']}"
    counts = [f"nullif(count({column['column_name']}), 0)" for column in dataset["columns"]]
    metrics = [metric["expression"] for metric in dataset["metrics"]]
    (found,) = sql(reader_url, f"select {', '.join(counts + metrics)} from {source} where job = 'sales'")
    assert None not in found


def importing(*arguments):
    command = [sys.executable, FOLDER / "import_dashboard.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_file_to_upload_has_the_address_and_no_password(tmp_path):
    done = importing("postgresql://bi:s3cr\\1et@db.example:5433/store", "--zip", path := tmp_path / "d.zip")
    assert done.returncode == 0, done.stderr
    with ZipFile(path) as bundle:
        assert len(bundle.namelist()) == len(list(FOLDER.rglob("*.yaml")))
        database = yaml.safe_load(bundle.read("forecomb/databases/forecomb.yaml"))
    assert database["sqlalchemy_uri"] == "postgresql://bi:XXXXXXXXXX@db.example:5433/store"


def test_a_wrong_address_is_refused_and_not_repeated():
    done = importing("mysql://bi:secret@host/store")
    assert done.returncode == 2
    assert "give the reader's URL" in done.stderr
    assert "secret" not in done.stderr
