"""Compiled kernels are reused exactly as long as the sources that went into them are the same."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from forecomb_db.numerics import cache

HELPER = "from forecomb_db.numerics.jit import kernel\n\n@kernel\ndef helper():\n    return {}\n"
CALLER = """
from forecomb_db.numerics.helper import helper
from forecomb_db.numerics.jit import kernel

@kernel
def caller():
    return helper()
"""
SCRIPT = "from forecomb_db.numerics.caller import caller; print(caller(), len(caller.stats.cache_hits))"


def test_a_changed_helper_is_compiled_again_and_a_copy_is_not(tmp_path):
    def answer_and_hits(checkout, value):
        package = tmp_path / checkout / "forecomb_db"
        shutil.copytree(cache.PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
        (package / "numerics" / "helper.py").write_text(HELPER.format(value))
        (package / "numerics" / "caller.py").write_text(CALLER)
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        output = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=package.parent, env=settings)
        return [int(word) for word in output.split()]

    assert answer_and_hits("first", 1) == [1, 0]
    assert answer_and_hits("copy", 1) == [1, 1]
    assert answer_and_hits("changed", 2) == [2, 0]


def test_the_sources_of_a_kernel_include_its_helpers_and_constants():
    names = {path.name for path in cache.sources_of(cache.PACKAGE / "models" / "ets" / "kernels.py")}
    assert names >= {"kernels.py", "forms.py", "least_squares.py", "jit.py"}


@pytest.mark.parametrize(
    ("name", "days", "kept"), [("a-" + 24 * "0", 31, False), ("a-" + 24 * "0", 29, True), ("other", 31, True)]
)
def test_only_folders_of_kernels_long_unused_are_removed(tmp_path, monkeypatch, name, days, kept):
    monkeypatch.setattr(cache, "root", lambda: tmp_path)
    (tmp_path / name).mkdir()
    os.utime(tmp_path / name, (0, time.time() - days * 86_400))
    cache.remove_unused()
    assert (tmp_path / name).exists() == kept
