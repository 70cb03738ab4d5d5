import subprocess
import sys

SCRIPT = """
import sys
from forecomb_db.cli import app
for command in (["report", "sales", "-o", "r.html"], ["export", "sales", "-o", "f.xlsx"], ["explain", "sales", "west"]):
    app([*command, "--db", sys.argv[1]], standalone_mode=False)
print("imported:", sorted({"numba", "statsforecast", "scipy"} & set(sys.modules)))
"""


def test_a_reader_runs_all_three_without_the_numerical_libraries(reader_url, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, reader_url], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(
        "Wrote r.html.\nWrote 6 forecasts to f.xlsx.\nThe forecast of 'west' for May 2021"
    )
    assert done.stdout.endswith("imported: []\n")
    assert {path.name for path in tmp_path.iterdir()} == {"r.html", "f.xlsx"}
