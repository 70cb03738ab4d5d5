"""Validation of job-file tables, with messages that name the key and suggest the nearest one."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from forecomb_db.errors import InputError


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence naming the known word nearest to `word`, or all of them if none is near."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There is none to choose from."


class Options(BaseModel):
    """An immutable table of settings that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}. {suggestion(str(key), known)}")
        return table


OptionsT = TypeVar("OptionsT", bound=Options)


def validated(kind: type[OptionsT], table: Mapping[str, Any], place: str) -> OptionsT:
    """Build `kind` from a table, or raise one InputError that starts with `place`."""
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{place}: {_first_complaint(error, table)}") from None


def _first_complaint(error: ValidationError, table: Any) -> str:
    def key_path(detail: Any) -> list[str]:
        # Pydantic mixes the branches of a union into the location; keep only what the user typed.
        path, inner = [], table
        for part in detail["loc"]:
            if (isinstance(inner, Mapping) and part in inner) or (
                isinstance(inner, list | tuple) and isinstance(part, int)
            ):
                path.append(str(part + 1) if isinstance(part, int) else part)
                inner = inner[part]
        return [*path, str(detail["loc"][-1])] if detail["type"] == "missing" else path

    details = error.errors()
    path = key_path(details[0])
    reasons = dict.fromkeys(
        "this key is required" if detail["type"] == "missing" else detail["msg"].removeprefix("Value error, ")
        for detail in details
        if key_path(detail) == path
    )
    text = ", or ".join(reasons).replace("or Input should be", "or").replace("Input should", "should")
    return f"{'.'.join(path)}: {text}" if path else text
