"""Python keywords as a job's keys: tables may be left out, and a frame may stand wherever a file may."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

from forecomb_db.core.options import Options, suggestion
from forecomb_db.errors import InputError
from forecomb_db.job.source import SourceSpec
from forecomb_db.job.spec import CombineSpec, ForecastSpec, JobSpec, ScoreSpec
from forecomb_db.job.values import is_frame

STANDARD_COLUMNS = {"series": "unique_id", "period": "ds", "value": "y"}
_TABLES: dict[str, type[Options]] = {
    "forecast": ForecastSpec,
    "combine": CombineSpec,
    "score": ScoreSpec,
    "source": SourceSpec,
}
_HOMES = {key: name for name, table in _TABLES.items() for key in table.model_fields}
_LISTS_OF_SOURCES = ("regressors", "external", "override")
_IN_STATSFORECAST = {
    "h": "horizon",
    "freq": "frequency",
    "season_length": "season",
    "level": "levels",
    "X_df": "regressors",
    "id_col": "series",
    "time_col": "period",
    "target_col": "value",
}


def frame_keys(df: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a job on this frame. None leaves a key out."""
    keys: dict[str, Any] = {"name": "frame"}
    inner: dict[str, Any] = {}
    for key, value in given.items():
        if value is None:
            continue
        if key == "regressors":
            listed = list(value) if isinstance(value, list | tuple) else [value]
            inner["source.regressors"] = [one for one in listed if isinstance(one, str)] or None
            keys[key] = [one for one in listed if not isinstance(one, str)]
        elif key == "hierarchy" and isinstance(value, list | tuple):
            keys[key] = {"levels": value}
        elif key.partition(".")[0] in JobSpec.model_fields:
            (inner if "." in key else keys)[key] = value
        elif key in _HOMES:
            inner[f"{_HOMES[key]}.{key}"] = value
        else:
            advice = suggestion(_IN_STATSFORECAST.get(key, key), [*JobSpec.model_fields, *_HOMES])
            raise InputError(f"unknown keyword {key!r}. {advice}")
    schema = _schema(df)
    named = STANDARD_COLUMNS if set(STANDARD_COLUMNS.values()) <= schema.keys() else {}
    if not isinstance(keys.get("source", {}), Mapping):
        raise InputError('source should be a dict of keys, such as {"value": "units"}')
    keys["source"] = {**named, **keys.get("source", {}), "frame": df}
    period = inner.get("source.period") or keys["source"].get("period")
    if "timezone" not in keys and (zone := _zone(schema, period)):
        keys["timezone"] = zone
    return with_frames_as_tables(keys) | {key: value for key, value in inner.items() if value is not None}


def with_frames_as_tables(keys: Mapping[str, Any]) -> dict[str, Any]:
    """`override=df` means `override=[{"frame": df}]`."""

    def table(value: Any) -> Any:
        return {"frame": value} if is_frame(value) else value

    def tables(value: Any) -> Any:
        if is_frame(value) or isinstance(value, Mapping):
            return [table(value)]
        return [table(one) for one in value] if isinstance(value, list | tuple) else value

    return {key: (tables if key in _LISTS_OF_SOURCES else table)(value) for key, value in keys.items()}


def as_keywords(message: str) -> str:
    """Advice for the command line, such as `--set source.value=units`, as it is given in Python."""

    def keyword(match: re.Match[str]) -> str:
        key, _, text = match[1].strip("'").partition("=")
        value = text if re.fullmatch(r"\[.*|[\d.]+", text) else f'"{text}"'
        return f"{key.rpartition('.')[2]}={value}{', ' if match[2] else ''}"

    message = message.replace(", or let `forecomb init` write these keys", "").replace(" under [source]", "")
    return re.sub(r"--set ('[^']*'|[\w.]+=[\w-]+)( (?=--set))?", keyword, message)


def _schema(df: Any) -> dict[Any, Any]:
    """Each column's type, and that of a pandas index."""
    if not hasattr(df, "index"):
        return dict(df.collect_schema())
    return {df.index.name: df.index.dtype} | (dict(df.dtypes.items()) if df.ndim == 2 else {})


def _zone(schema: Mapping[Any, Any], period: Any) -> str | None:
    """Of the frame's times, if it has a name. UTC says little: many a database stores local midnights so."""
    kinds = [schema[period]] if isinstance(period, str) and period in schema else schema.values()
    zones = {getattr(kind, "tz", None) or getattr(kind, "time_zone", None) for kind in kinds}
    if len(names := {str(zone) for zone in zones if zone} - {"UTC"}) == 1:
        with suppress(KeyError, ValueError, OSError):  # a mere offset
            return ZoneInfo(min(names)).key
    return None
