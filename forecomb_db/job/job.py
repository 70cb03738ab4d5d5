"""Reading a job from a TOML file, a data file or keywords."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from forecomb_db.core.options import validated
from forecomb_db.core.redaction import redact
from forecomb_db.errors import InputError
from forecomb_db.job.plan import check_methods
from forecomb_db.job.spec import JobSpec


class Job:
    """A forecasting job.

    `Job("sales.toml")` reads a job file, and `Job("sales.csv")` infers a job from a data file. Keywords
    are the job file's top-level keys and replace the file's: `Job("sales.csv", horizon=6)`, or, with no
    file, `Job(name="sales", source={"table": "mart.sales"})`.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None, /, **keys: Any) -> None:
        self._spec = load_spec(None if path is None else Path(path), keys)

    @property
    def name(self) -> str:
        return self._spec.name

    def __repr__(self) -> str:
        return f"<Job {self.name!r}>"


def load_spec(path: Path | None, keys: Mapping[str, Any]) -> JobSpec:
    table: dict[str, Any] = {}
    if path is not None:
        is_job_file = path.suffix.lower() == ".toml"
        table = _read_toml(path) if is_job_file else {"source": {"file": path.name}}
        table = _with_absolute_files({"name": _stem(path)} | table, path.parent)
        if not is_job_file and not path.is_file():
            raise InputError(f"{path}: no such file")
    table |= _with_absolute_files(keys, Path())
    if "name" not in table and isinstance(table.get("source"), Mapping) and "file" in table["source"]:
        table["name"] = _stem(Path(str(table["source"]["file"])))
    place = "job" if path is None else str(path)
    spec = validated(JobSpec, table, place)
    try:
        check_methods(spec)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return spec


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        marked_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(content.decode("utf-16" if marked_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: save the job file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {redact(str(error))}") from None


def _with_absolute_files(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    def located(source: Any) -> Any:
        if isinstance(source, list):
            return [located(each) for each in source]
        if isinstance(source, Mapping) and isinstance(source.get("file"), str | os.PathLike):
            return {**source, "file": str((folder / Path(source["file"]).expanduser()).absolute())}
        return source

    return {key: located(value) if key in ("source", "external") else value for key, value in table.items()}
