"""Where tests find reference values and, when present, the public data sets."""

import os
from pathlib import Path

import pytest

ORACLES = Path(__file__).parent / "oracles"
DATA = Path(os.environ.get("FORECOMB_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"needs {name}: set FORECOMB_TEST_DATA to a folder that holds it")
    return DATA / name
