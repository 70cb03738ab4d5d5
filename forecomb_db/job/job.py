"""Reading a job from a TOML file, a data file or keywords."""

import logging
import os
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from forecomb_db.core.options import validated
from forecomb_db.core.redaction import redact
from forecomb_db.errors import InputError
from forecomb_db.job.keywords import frame_keys, with_frames_as_tables
from forecomb_db.job.planning import check_methods
from forecomb_db.job.remembered import described, keys_to_remember
from forecomb_db.job.spec import JobSpec
from forecomb_db.job.values import is_frame

log = logging.getLogger(__name__)


class Job:
    """A forecasting job.

    `Job("sales.toml")` reads a job file, and `Job("sales.csv")` infers a job from a data file. Keywords
    are the job file's top-level keys and replace the file's: `Job("sales.csv", horizon=6)`, or, with no
    file, `Job(name="sales", source={"table": "mart.sales"})`. A dotted keyword, such as `source.value`,
    replaces one key of a table, and None gives a key its default.

    When a data file is run, the keys that are not given are those that its job last ran with.

    `Job(df, name="sales")` infers a job from a pandas or polars frame, and takes the keywords of `forecast`.
    """

    def __init__(self, path: Any = None, /, **keys: Any) -> None:
        if is_frame(path):
            path, keys = None, frame_keys(path, keys)
        elif path is not None and not isinstance(path, str | os.PathLike):
            raise InputError(f"a job takes a file's path or a DataFrame, not {type(path).__name__}")
        keys = with_frames_as_tables(keys)
        self._spec = load_spec(None if path is None else Path(path), keys)
        inferred = path is not None and is_data_file(Path(path)) and self._spec.source.file is not None
        self._data_file = Path(str(self._spec.source.file)) if inferred else None
        self._keys = deepcopy(_with_absolute_files(keys, Path())) if inferred else {}

    @property
    def name(self) -> str:
        return self._spec.name

    def __repr__(self) -> str:
        return f"<Job {self.name!r}>"

    def _continuing(self, remembered: Mapping[str, Any]) -> JobSpec:
        """The job, with the keys that the store remembers for it if it is a data file's."""
        if self._data_file is None or not remembered:
            return self._spec
        for key, value in remembered.items():
            if value is None and key not in self._keys:
                raise InputError(
                    f"the job {self.name!r} last ran with `{key}`, which may hold a secret and so was not "
                    f"stored. Give it again, run the job's file, or drop it with --set {key}="
                )
        earlier = {key: value for key, value in remembered.items() if value is not None}
        spec = load_spec(self._data_file, self._keys | {"name": self.name}, earlier)
        given = described(keys_to_remember(self._spec))
        if kept := [
            f"{k} = {text}" for k, text in described(keys_to_remember(spec)).items() if k not in given
        ]:
            log.info("Kept from the job's last run: %s. `--set KEY=` drops one.", ", ".join(kept))
        return spec


def load_spec(
    path: Path | None, keys: Mapping[str, Any], earlier: Mapping[str, Any] | None = None
) -> JobSpec:
    """`keys` replace those of a job file, or the `earlier` ones of a data file's job."""
    place = "job" if path is None else str(path)
    table = dict(earlier or {})
    if path is not None and not is_data_file(path):
        table = _with_absolute_files(_read_toml(path), path.parent)
    for key, value in keys.items():
        table = _with_key(table, key.split("."), value, place)
    if path is not None and is_data_file(path):
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        source = table.get("source", {})
        if isinstance(source, Mapping) and not source.keys() & {"file", "query", "table"}:
            table["source"] = {**source, "file": path.absolute()}
    table = _with_absolute_files(table, Path())
    if path is not None:
        table.setdefault("name", _stem(path))
    elif isinstance(table.get("source"), Mapping) and "file" in table["source"]:
        table.setdefault("name", _stem(Path(str(table["source"]["file"]))))
    spec = validated(JobSpec, table, place)
    try:
        check_methods(spec)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return spec


def is_data_file(path: Path) -> bool:
    return path.suffix.lower() != ".toml"


def _with_key(table: Mapping[str, Any], parts: list[str], value: Any, place: str) -> dict[str, Any]:
    key, *inner = parts
    if inner:
        within = table.get(key, {})
        within = within[0] if isinstance(within, list) and len(within) == 1 else within
        if not isinstance(within, Mapping):
            raise InputError(
                f"{place}: {key} is not a table, so it has no key {inner[0]!r}. Set it as a whole."
            )
        value = _with_key(within, inner, value, place) or None
    if value is None:
        return {name: kept for name, kept in table.items() if name != key}
    return {**table, key: value}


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

    return {key: located(value) for key, value in table.items()}
