"""Where compiled kernels are kept: one folder for each module, named by the content of all that it imports.

numba itself looks only at a kernel's own file, and would go on running old code after a helper changed.
"""

import hashlib
import logging
import os
import re
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

PACKAGE = Path(__file__).parents[1]
UNUSED_DAYS = 30
"""Another installation may share the cache, so a folder is removed only after so long without use."""

_IMPORT = re.compile(r"^from forecomb_db\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_WITHOUT_KERNEL_CODE = {PACKAGE / "core" / "arrays.py", Path(__file__)}
_FOLDER_NAME = re.compile(r"\w+-[0-9a-f]{24}")


@cache
def folder_of(source: Path) -> Path:
    """The folder for the kernels of one source file."""
    return folder_named(source.stem, sorted(map(_text, sources_of(source))))


def folder_named(name: str, contents: Sequence[str]) -> Path:
    """A folder that depends on `contents` and on the versions of Python and numba."""
    digest = hashlib.blake2b(f"{sys.implementation.cache_tag} {_numba_version()}".encode(), digest_size=12)
    for text in contents:
        digest.update(text.encode())
    folder = root() / f"{name}-{digest.hexdigest()}"
    with suppress(OSError):
        # It counts as used, if it exists.
        os.utime(folder)
    return folder


def has_kernels(source: Path) -> bool:
    return PACKAGE / "numerics" / "jit.py" in _imported_by(source)


@cache
def say_compiling() -> None:
    logging.getLogger(__name__).warning(
        "Compiling the numerical kernels. This happens once and can take a minute."
    )


def sources_of(source: Path) -> set[Path]:
    """The file, and those of this package that it imports at its top level, directly or not."""
    found, waiting = {source}, [source]
    while waiting:
        imported = _imported_by(waiting.pop()) - found
        found |= imported
        waiting += imported
    return found


@cache
def root() -> Path:
    """Under NUMBA_CACHE_DIR if that is set, else in the user's cache, else in a temporary folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for parent in [*([Path(chosen)] if chosen else []), user_cache_path("forecomb-db")]:
        with suppress(OSError):
            (parent / "kernels").mkdir(parents=True, exist_ok=True)
            if os.access(parent / "kernels", os.W_OK):
                return parent / "kernels"
    return _private_temporary_folder()


def remove_unused() -> None:
    oldest = time.time() - UNUSED_DAYS * 86_400
    for folder in root().iterdir():
        with suppress(OSError):
            if _FOLDER_NAME.fullmatch(folder.name) and folder.stat().st_mtime < oldest:
                shutil.rmtree(folder)


@cache
def _text(source: Path) -> str:
    return source.read_text("utf-8")


@cache
def _imported_by(source: Path) -> frozenset[Path]:
    found = set()
    for module, names in _IMPORT.findall(_text(source)):
        path = PACKAGE.joinpath(*module.split("."))
        found |= {path.with_suffix(".py"), path / "__init__.py"}
        if path.is_dir():
            found |= {path / f"{name}.py" for name in re.findall(r"\w+", names)}
    return frozenset(path for path in found - _WITHOUT_KERNEL_CODE if path.is_file())


@cache
def _numba_version() -> str:
    return version("numba")


def _private_temporary_folder() -> Path:
    # The cache holds code, so it must not be a folder that another user can write to.
    folder = Path(tempfile.gettempdir()) / f"forecomb-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix="forecomb-kernels-"))
