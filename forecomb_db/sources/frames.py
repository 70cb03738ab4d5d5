"""A pandas DataFrame as a source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from forecomb_db.core.options import validated
from forecomb_db.errors import InputError
from forecomb_db.job.source import ReadingSpec
from forecomb_db.sources.batch import Reading
from forecomb_db.sources.convert import Converter, in_pieces, reported_at
from forecomb_db.sources.roles import RoleFinder
from forecomb_db.sources.table import Column, Table

_PLACE = "the data frame"
_PERIOD_FREQUENCIES = {"Y": "yearly", "Q": "quarterly", "M": "monthly", "W": "weekly"}


def read_frame(df: pd.DataFrame, spec_columns: Mapping[str, Any] | ReadingSpec | None = None) -> Reading:
    """`spec_columns` has keys of `[source]`, or is a job's source."""
    if not isinstance(df, pd.DataFrame):
        raise InputError(f"Expected a pandas DataFrame with unique_id, ds and y, not {type(df).__name__}.")
    spec = spec_columns
    if not isinstance(spec, ReadingSpec):
        spec = validated(ReadingSpec, {**(spec or {}), "table": _PLACE}, _PLACE)
    in_index = [name for name in df.index.names if name is not None and name not in df.columns]
    df = df.reset_index(in_index) if in_index else df
    table = Table([frame_column(str(name), cells) for name, cells in df.items()], np.arange(1, len(df) + 1))
    converter = Converter(spec, _PLACE, "row")
    with reported_at(_PLACE):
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
