"""A pandas or polars DataFrame as a source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from forecomb_db.core.options import validated
from forecomb_db.errors import InputError
from forecomb_db.job.overrides import OverrideSpec
from forecomb_db.job.regressors import RegressorSpec
from forecomb_db.job.source import ExternalSpec, ReadingSpec
from forecomb_db.job.values import is_frame
from forecomb_db.sources.batch import Reading
from forecomb_db.sources.convert import Converter, in_pieces, reported_at
from forecomb_db.sources.grid import Found, has_periods_across
from forecomb_db.sources.layouts import convert_found
from forecomb_db.sources.roles import RoleFinder
from forecomb_db.sources.table import Column, NoTableError, Table

_PLACES: dict[type, str] = {
    RegressorSpec: "the frame of regressors",
    ExternalSpec: "the frame of forecasts",
    OverrideSpec: "the frame of overrides",
}
_PERIOD_FREQUENCIES = {"Y": "yearly", "Q": "quarterly", "M": "monthly", "W": "weekly"}


def as_pandas(df: Any) -> pd.DataFrame:
    """With an index of names or of dates as columns, and with text for headings."""
    if not is_frame(df):
        kind = f"{type(df).__module__.partition('.')[0]}.{type(df).__name__}".removeprefix("builtins.")
        raise InputError(f"expected a pandas or polars DataFrame, not {kind}")
    if isinstance(df, pd.Series):
        df = df.to_frame("value" if df.name is None else df.name)
    elif not isinstance(df, pd.DataFrame):
        df = df.lazy().collect().to_pandas()
    if isinstance(df.index, pd.DatetimeIndex | pd.PeriodIndex) and df.index.name is None:
        dated = any(kind.kind == "M" or isinstance(kind, pd.PeriodDtype) for kind in df.dtypes)
        df = df if dated or {"ds", "period"} & set(df.columns) else df.rename_axis("period")
    in_index = [name for name in df.index.names if name is not None and name not in df.columns]
    df = df.reset_index(in_index) if in_index else df
    return (
        df if all(isinstance(name, str) for name in df.columns) else df.set_axis(map(str, df.columns), axis=1)
    )


def frame_table(df: Any) -> Table:
    df = as_pandas(df)
    return Table([frame_column(name, cells) for name, cells in df.items()], np.arange(1, len(df) + 1))


def read_frame(df: Any, spec_columns: Mapping[str, Any] | ReadingSpec | None = None) -> Reading:
    """`spec_columns` has keys of `[source]`, or is a job's source."""
    df, spec, place = as_pandas(df), spec_columns, _PLACES.get(type(spec_columns), "the data frame")
    if not isinstance(spec, ReadingSpec):
        spec = validated(ReadingSpec, {**(spec or {}), "frame": df}, place)
    table, converter = frame_table(df), Converter(spec, place, "row")
    with reported_at(place):
        if df.empty and isinstance(spec, OverrideSpec):
            return converter.reading(iter(()))
        if df.empty:
            raise NoTableError("it has no rows.")
        if has_periods_across(table, spec):
            return converter.reading(in_pieces(convert_found(Found(table, 0, True, []), converter)))
        roles = RoleFinder(table, spec, whole=True).find_all()
        converter.describe(table, roles)
        batch = converter.convert(table, roles)
    if isinstance(dtype := df.dtypes.iloc[roles.period[0]], pd.PeriodDtype):
        converter.periods.grain = _PERIOD_FREQUENCIES.get(dtype.name.removeprefix("period[")[0])
    return converter.reading(in_pieces(batch))


def frame_column(name: str, cells: pd.Series) -> Column:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = pd.Series(cells.cat.categories.array.take(cells.cat.codes.to_numpy(), allow_fill=True))
    if isinstance(cells.dtype, pd.PeriodDtype):
        # Periods of one second count from 1970 as datetime64[s] does, and reach years that timestamps cannot.
        days = cells.array if cells.dtype.freq.name in ("h", "min", "s") else cells.array.asfreq("D", "start")
        seconds = days.asfreq("s", "start").asi8
        return Column(name, pa.array(seconds.view("datetime64[s]"), from_pandas=True))
    if cells.dtype == object:
        return Column.of_objects(name, cells.to_numpy(na_value=None).tolist())
    try:
        return Column.of_arrow(name, pa.array(cells, from_pandas=True))
    except (pa.ArrowException, TypeError):
        return Column.of_mixed(name, cells.tolist())
