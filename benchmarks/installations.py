"""The product at some commit, installed beside this one so that both can be timed in one run."""

import compileall
import io
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from benchmarks.measure import Usage, run_forecomb

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Installation:
    """It shares this environment's libraries, so that only the product's own code differs."""

    commit: str
    folder: Path
    kernels: Path

    @classmethod
    def of(cls, revision: str, work: Path) -> Self:
        commit = _git("rev-parse", "--short", revision).decode().strip()
        folder = work / f"installed_{commit}"
        if not folder.exists():
            archive = io.BytesIO(_git("archive", commit))
            with tempfile.TemporaryDirectory() as source, tarfile.open(fileobj=archive) as files:
                files.extractall(source, filter="data")
                install = ["pip", "install", "--quiet", "--no-deps", "--target", str(folder), source]
                subprocess.run([sys.executable, "-m", *install], check=True)
            compileall.compile_dir(folder, quiet=1)
        return cls(commit, folder, work / f"kernels_{commit}")

    def cold(self, kernels: Path) -> Self:
        """As just after `pip install`, given an empty folder."""
        return replace(self, kernels=kernels)

    def run(self, *arguments: object) -> Usage:
        settings = {"PYTHONPATH": str(self.folder), "NUMBA_CACHE_DIR": str(self.kernels)}
        return run_forecomb(*arguments, settings=settings, folder=self.folder)


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
