"""A job on a frame, to replay in memory."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
import pandas as pd

from forecomb_db.core.calendar import Calendar
from forecomb_db.core.stages import Stage
from forecomb_db.errors import InputError
from forecomb_db.job.job import load_spec
from forecomb_db.job.keywords import STANDARD_COLUMNS, as_keywords, frame_keys
from forecomb_db.job.source import ReadingSpec
from forecomb_db.job.spec import JobSpec
from forecomb_db.runner.frame_labels import Labels
from forecomb_db.runner.replay import Replay
from forecomb_db.sources.frames import as_pandas, read_frame

_FREQUENCIES = {1: "yearly", 4: "quarterly", 5: "business_daily", 7: "daily", 24: "hourly", 52: "weekly"}
"""By season. Whole numbers in `ds` get the defaults of that frequency, or else the monthly ones."""
LARGEST_COUNT = 2_000_000
_YEAR_AND_MORE = re.compile(r"(19|20)\d\d([0-5]\d|[01]\d[0-3]\d)")


@dataclass(frozen=True)
class FrameJob:
    df: pd.DataFrame
    spec: JobSpec
    counted: bool
    """Whole numbers in `ds` count periods, as in statsforecast. They are read as days."""

    @classmethod
    def of(cls, given: Any, keywords: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Self:
        df = as_pandas(given)
        standard = set(STANDARD_COLUMNS.values())
        if set(df.columns) < standard and (lacking := sorted({"ds", "y"} - set(df.columns))):
            raise InputError(
                f"the frame needs the columns unique_id, ds and y, and lacks {', '.join(lacking)}"
            )
        keys = {**(defaults or {}), **frame_keys(df, keywords)}
        df = _with_future_rows(df, keys)
        keys["source"]["frame"] = df
        period = keys.get("source.period") or keys["source"].get("period", "ds")
        counted = period == "ds" and _counts_periods(df)
        spec = load_spec(None, _as_days(keys) if counted else keys)
        if counted and spec.holidays:
            raise InputError("holidays need dates, and the whole numbers in ds only count periods")
        for _, value in spec:
            for part in value if isinstance(value, list) else [value]:
                if isinstance(part, ReadingSpec) and part.is_query and not part.url:
                    raise InputError(
                        "a query or a table needs a `url` here, since there is no store to run it in"
                    )
        return cls(df, spec, counted)

    def replay(self, last: Stage | None, workers: int | None = None, now: datetime | None = None) -> Labels:
        """With no `last` stage, the sources are only read."""
        job, calendar = self.spec, None
        if self.counted:
            seasons = [season for season in np.atleast_1d(job.season or 1) if season > 1]
            calendar = Calendar(job.frequency or _FREQUENCIES.get(round(min(seasons, default=1)), "monthly"))
            job, now = job.model_copy(update={"frequency": "daily"}), None
        replay = Replay(job, last, workers, now, counted_as=calendar, wording=as_keywords)
        with _advice_as_keywords():
            return Labels(self.df, replay.of(read_frame(job.source.frame, job.source)), self.counted)


@contextmanager
def _advice_as_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (as_keywords(str(error)),)
        raise


def _with_future_rows(df: pd.DataFrame, keys: dict[str, Any]) -> pd.DataFrame:
    """As statsforecast's `X_df`, a frame may carry on columns of `df` into later periods. It then joins `df`."""
    tables = []
    for table in keys.get("regressors", []):
        future = (
            as_pandas(table["frame"]) if isinstance(table, Mapping) and table.keys() == {"frame"} else None
        )
        if future is None or not set(future.columns) < set(df.columns) or not _comes_later(df, future, keys):
            tables.append(table)
            continue
        named = [name for name in future.columns if name not in _naming_columns(keys)]
        keys["source.regressors"] = [*keys.get("source.regressors", []), *named]
        df = pd.concat([df, future], ignore_index=True)
    keys["regressors"] = tables
    return df


def _naming_columns(keys: Mapping[str, Any]) -> list[str]:
    """Those of the series and the period, or none unless both are known."""
    given = [keys.get(f"source.{role}", keys["source"].get(role)) for role in ("series", "period")]
    return (
        [] if None in given else [name for own in given for name in ([own] if isinstance(own, str) else own)]
    )


def _comes_later(df: pd.DataFrame, future: pd.DataFrame, keys: Mapping[str, Any]) -> bool:
    naming = _naming_columns(keys)
    if not naming or not set(naming) < set(future.columns):
        return False
    return not pd.MultiIndex.from_frame(future[naming]).isin(pd.MultiIndex.from_frame(df[naming])).any()


def _counts_periods(df: pd.DataFrame) -> bool:
    """But 20240131 is a date, and so is 202401 where it follows 202312."""
    if list(df.columns).count("ds") != 1 or not pd.api.types.is_integer_dtype(df["ds"]) or df["ds"].hasnans:
        return False
    numbers = np.unique(df["ds"].to_numpy(np.int64))
    dates = all(_YEAR_AND_MORE.fullmatch(str(number)) for number in numbers.tolist())
    return not (dates and len(np.unique(numbers // 100)) > 1)


def _as_days(keys: Any) -> Any:
    """The keys, with the whole numbers in each frame's `ds` and `origin` as days."""
    if isinstance(keys, list):
        return [_as_days(one) for one in keys]
    if not isinstance(keys, Mapping):
        return keys
    if "frame" not in keys:
        return {key: _as_days(value) for key, value in keys.items()}
    df = as_pandas(keys["frame"])
    counts = [
        name for name in ("ds", "period", "origin") if name in df and pd.api.types.is_integer_dtype(df[name])
    ]
    if any(df[name].abs().max() > LARGEST_COUNT for name in counts):
        raise InputError(f"whole numbers in ds count periods, up to {LARGEST_COUNT:,}. Give dates instead.")
    return {**keys, "frame": df.assign(**{name: Calendar("daily").starts(df[name]) for name in counts})}
