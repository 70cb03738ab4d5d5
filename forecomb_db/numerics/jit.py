"""Decorators for compiled kernels: one set of options, a cache on disk, and a notice while compiling."""

import logging
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from forecomb_db.core.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])
log = logging.getLogger(__name__)

# A loop that writes to an array picks its vector or its scalar version by where its arrays lie in memory. If
# arithmetic could be reordered the two would round differently, and a replay would not equal the live run.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
_REORDERING: dict[str, Any] = _OPTIONS | {"fastmath": {"contract", "reassoc"}}


def kernel(function: Function) -> Function:
    """Compile on first use and cache beside the source, else in the user's cache, else in a temporary folder.

    numba notices a change to the kernel's own file only: after editing a helper that a kernel in another
    file calls, touch that file too.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        numba.config.CACHE_DIR = _private_temporary_folder()  # type: ignore[attr-defined]
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile into each caller. A function that takes a kernel as an argument can be cached only so."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@numba.njit(**_REORDERING)
def dot(left: Floats, right: Floats) -> float:
    """A vectorised inner product. It writes nothing, so it has one version and may be reordered."""
    total = 0.0
    for at in range(len(left)):
        total += left[at] * right[at]
    return total


def _private_temporary_folder() -> str:
    # The cache holds code, so it must not be a folder that another user can write to.
    folder = Path(tempfile.gettempdir()) / f"forecomb-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
        return str(folder)
    return tempfile.mkdtemp(prefix="forecomb-kernels-")


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("forecomb_db"):
            self.said = True
            log.warning("Compiling the numerical kernels. This happens once and can take a minute.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
