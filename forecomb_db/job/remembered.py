"""The keys that a job keeps from one run of a data file to the next."""

import json
import re
from collections.abc import Mapping
from typing import Any

from forecomb_db.core.redaction import redact
from forecomb_db.job.spec import JobSpec


def keys_to_remember(job: JobSpec) -> dict[str, Any]:
    """The keys that were given, but for the job's name and data. One that may hold a secret has the value None."""
    keys = job.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True, exclude={"name"})
    source = keys.pop("source")
    if source.pop("file", None) and source:
        keys["source"] = source
    # Nor is a frame there at the next run.
    keys = {key: value for key, value in keys.items() if not _has_frame(value)}
    return {key: None if _may_be_secret(value) else value for key, value in keys.items()}


def described(keys: Mapping[str, Any]) -> dict[str, str]:
    """Each dotted key with its value as text."""
    lines: dict[str, str] = {}
    for key, value in keys.items():
        if isinstance(value, Mapping):
            lines |= {f"{key}.{inner}": text for inner, text in described(value).items()}
        else:
            lines[key] = json.dumps(value, ensure_ascii=False)
    return lines


def _has_frame(value: Any) -> bool:
    return any(
        isinstance(one, Mapping) and "frame" in one for one in (value if isinstance(value, list) else [value])
    )


def _may_be_secret(value: Any, key: str = "") -> bool:
    if key == "connect_args":
        return bool(value)
    if isinstance(value, Mapping):
        return any(_may_be_secret(inner, name) for name, inner in value.items())
    if isinstance(value, list):
        return any(map(_may_be_secret, value))
    if key in ("url", "webhook"):
        return not re.fullmatch(r"\$\{\w+\}", str(value))
    # Nor can the store's JSON hold a NUL.
    return isinstance(value, str) and (redact(value) != value or "\0" in value)
