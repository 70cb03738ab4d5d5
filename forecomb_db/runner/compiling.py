"""Compile families of kernels side by side, in as many processes as there are cores.

    python -m forecomb_db.runner.compiling

compiles them all ahead of the first run. A process locks the family that it compiles, so that runs which start
together share the work too.
"""

import fcntl
import logging
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from forecomb_db.core.garbage import collect_seldom
from forecomb_db.numerics import cache as kernel_cache
from forecomb_db.runner.families import FAMILIES

log = logging.getLogger(__name__)


def compile_missing(families: Sequence[str], processes: int) -> None:
    """Returns once each family is in the cache."""
    missing = [name for name in families if not _mark(name).exists()]
    if not missing:
        return
    kernel_cache.say_compiling()
    helpers = [_start_helper(missing) for _ in range(min(processes, len(missing)) - 1)]
    try:
        # The second round waits for the others, and does whatever one of them died of.
        for wait in (False, True):
            for name in missing:
                _compile(name, wait)
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def load(families: Sequence[str]) -> None:
    """Those that are compiled."""
    for name in families:
        if _mark(name).exists():
            FAMILIES[name].exercise()


def _compile(name: str, wait: bool) -> None:
    mark = _mark(name)
    mark.parent.mkdir(exist_ok=True)
    with (mark.parent / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        except OSError as error:
            log.debug("The kernel cache has no locks, so work may be repeated: %s", error)
        if not mark.exists():
            FAMILIES[name].exercise()
            mark.touch()


@cache
def _mark(name: str) -> Path:
    """The file whose presence says that the family is compiled for this processor."""
    from llvmlite import binding

    files = [path for pattern in FAMILIES[name].sources for path in kernel_cache.PACKAGE.glob(pattern)]
    folders = sorted(kernel_cache.folder_of(path).name for path in files if kernel_cache.has_kernels(path))
    features = ""
    with suppress(RuntimeError):
        features = binding.get_host_cpu_features().flatten()
    return kernel_cache.folder_named(name, [*folders, binding.get_host_cpu_name(), features]) / "compiled"


def _start_helper(families: Sequence[str]) -> subprocess.Popen[bytes]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    settings = os.environ | ({"NUMBA_CACHE_DIR": os.path.abspath(chosen)} if chosen else {})
    # It starts beside the package, so that it imports this copy and nothing from the user's folder.
    return subprocess.Popen(
        [sys.executable, "-m", "forecomb_db.runner.compiling", *families],
        cwd=kernel_cache.PACKAGE.parent,
        env=settings | {"OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


if __name__ == "__main__":
    collect_seldom()
    if sys.argv[1:]:
        for family in sys.argv[1:]:
            _compile(family, wait=False)
    else:
        from loky import cpu_count

        compile_missing(list(FAMILIES), cpu_count())
