import subprocess
import sys

import pytest

from forecomb_db.cli.common import file_of

SCRIPT = """
import sys
from forecomb_db.cli import app
for command in (["report", "sales"], ["export", "sales"], ["explain", "sales", "west"]):
    app([*command, "--db", sys.argv[1]], standalone_mode=False)
print("imported:", sorted({"numba", "statsforecast", "scipy"} & set(sys.modules)))
"""


def test_a_reader_runs_all_three_without_the_numerical_libraries(reader_url, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, reader_url], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(
        "Wrote sales-report.html.\nWrote 6 forecasts to sales-forecasts.csv.\nThe forecast of 'west' for May 2021"
    )
    assert done.stdout.endswith("imported: []\n")
    assert {path.name for path in tmp_path.iterdir()} == {"sales-report.html", "sales-forecasts.csv"}


@pytest.mark.parametrize(
    ("job", "stem"), [("../eu/sales: 2", "_eu_sales_2"), ("..", "job"), ("東" * 200, "東" * 66)]
)
def test_any_job_name_gives_a_file_in_this_folder(job, stem):
    assert str(file_of(job, "report.html")) == f"{stem}-report.html"
