"""Values that several keys of a job file share: lengths of time, and names of environment variables."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator

from forecomb_db.errors import InputError

VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_FRAMES = {("pandas", "DataFrame"), ("pandas", "Series"), ("polars", "DataFrame"), ("polars", "LazyFrame")}
_DURATION = re.compile(rf"([0-9]{{1,6}}) ?({'|'.join(_SECONDS)})")


def seconds_in(text: str) -> int | None:
    """The length of a time such as "36h". None for "off", and for any other text."""
    match = _DURATION.fullmatch(text)
    return int(match[1]) * _SECONDS[match[2]] if match else None


def is_frame(value: object) -> bool:
    """Whether it is a pandas or polars frame, or a pandas Series. Neither library is imported to tell."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(value).__mro__}
    return not kinds.isdisjoint(_FRAMES)


def _checked_limit(text: str) -> str:
    if text != "off" and not seconds_in(text):
        raise ValueError('should be a time above zero, such as "90s", "6h" or "10d", or "off"')
    return text


TimeLimit = Annotated[str, AfterValidator(_checked_limit)]


def expanded(value: Any, key: str) -> Any:
    """The value of a job's `key`, with each ${NAME} in its texts taken from the environment."""

    def variable(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise InputError(f"{key} uses the environment variable {match[1]}, which is not set.")
        return os.environ[match[1]]

    if isinstance(value, Mapping):
        return {name: expanded(inner, key) for name, inner in value.items()}
    if isinstance(value, list):
        return [expanded(inner, key) for inner in value]
    return VARIABLE.sub(variable, value) if isinstance(value, str) else value
