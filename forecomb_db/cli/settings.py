"""`--horizon`, `--name` and `--set`: a job's keys on the command line."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, get_args

import typer

from forecomb_db.errors import InputError

JobName = Annotated[
    str | None, typer.Option("--name", metavar="NAME", help="The job's name. Default: the file's.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Any key of a job file, such as source.value=units. Repeatable."
    ),
]


def job_keys(horizon: int | None, name: str | None, settings: Sequence[str] | None) -> dict[str, Any]:
    """The flags as keywords for `Job`. A key with nothing after its `=` goes back to its default."""
    keys: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        key = key.strip()
        if not equals or not all(key.split(".")):
            raise InputError("--set takes KEY=VALUE, such as --set source.value=units")
        annotation = _annotation(key)
        keys[key] = _value(annotation, text) if text else None
    flags = {"horizon": horizon, "name": name}
    return keys | {key: value for key, value in flags.items() if value is not None}


def _value(annotation: Any, text: str) -> Any:
    """The first reading that suits the key. Shells strip quotes, so text and lists need none."""
    from pydantic import TypeAdapter, ValidationError

    words = [_toml(word.strip()) for word in text.removeprefix("[").removesuffix("]").split(",")]
    bare_list = text.startswith("[") and text.endswith("]") and _toml(text) == text
    readings = [words, text] if bare_list else [_toml(text), text, words]
    adapter = TypeAdapter[Any](annotation)
    for reading in readings:
        with suppress(ValidationError):
            adapter.validate_python(reading)
            return reading
    return readings[0]


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _annotation(key: str) -> Any:
    """The type of a dotted key."""
    from forecomb_db.core.options import suggestion
    from forecomb_db.job.spec import JobSpec

    annotation: Any = JobSpec
    for part in key.split("."):
        fields = {
            field.alias or name: field
            for table in (annotation, *get_args(annotation))
            for name, field in getattr(table, "model_fields", {}).items()
        }
        if fields and part not in fields:
            raise InputError(f"--set {key}: unknown key {part!r}. {suggestion(part, fields)}")
        annotation = fields[part].annotation if part in fields else Any
    return annotation
