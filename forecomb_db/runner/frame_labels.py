"""Series and periods as a frame labels them, so that a result can be joined to the frame that it came from."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from forecomb_db.core.arrays import Ints
from forecomb_db.runner.replay import Replayed
from forecomb_db.sources.table import folded

ROWS_SAMPLED = 2000


@dataclass(frozen=True)
class Labels:
    df: pd.DataFrame
    replayed: Replayed
    counted: bool
    """Whether the frame's periods are mere numbers."""

    def column(self, role: str) -> "pd.Series | None":
        """The frame's column for `period` or `value`, if it is a single one."""
        name = self.replayed.settings.get(role)
        long = self.replayed.settings.get("layout") != "periods_in_columns"
        return self._named(name) if isinstance(name, str) and long else None

    def ids(self, series: Ints) -> Any:
        """The values of the only key column, or else the series' names."""
        keys, firsts = self.replayed.key_columns, self._first_rows
        own = self._named(keys[0]) if len(keys) == 1 and (firsts >= 0).all() else None
        return (
            np.array(self.replayed.panel.names, object)[series]
            if own is None
            else own.array.take(firsts[series])
        )

    def keys(self, series: Ints) -> dict[str, Any]:
        """Each key column, if there are several. A total has none of those that it adds over."""
        names, grouping, found = self.replayed.key_columns, self.replayed.grouping, {}
        if len(names) < 2 or self.replayed.settings.get("layout") == "periods_in_columns":
            return {}
        for own in (column for column in map(self._named, names) if column is not None):
            rows, name = self._first_rows, str(own.name)
            if grouping is not None:
                totals = grouping.totals
                rows[-len(totals) :] = [
                    rows[one.item] if folded(name) in one.columns else -1 for one in totals
                ]
            # Whole numbers stay whole beside a missing one.
            whole = own.dtype.kind in "iub" and (rows < 0).any()
            found[name] = (own.convert_dtypes() if whole else own).array.take(rows[series], allow_fill=True)
        return found

    def times(self, periods: Ints) -> Any:
        """In the type and the zone of the frame's own, and at the same place in each period."""
        if self.counted:
            return periods
        calendar, own = self.replayed.plan.calendar, self.column("period")
        if own is not None and isinstance(own.dtype, pd.CategoricalDtype):
            own = own.astype(own.dtype.categories.dtype)
        if own is not None and isinstance(own.dtype, pd.PeriodDtype):
            return pd.DatetimeIndex(calendar.starts(periods)).to_period(own.dtype.freq).array
        dates = own is not None and type(own.iloc[0]) is date
        if own is None or not (dates or own.dtype.kind == "M"):
            starts = pd.DatetimeIndex(calendar.starts(periods)).as_unit("us")
            return self._on_the_jobs_clock(starts).array if calendar.within_day else starts.array
        stamps = pd.DatetimeIndex(own.to_numpy("datetime64[s]") if dates else own)
        times = self._like(stamps, periods)
        return times.date if dates else times.as_unit(stamps.unit).array

    def _like(self, stamps: pd.DatetimeIndex, periods: Ints) -> pd.DatetimeIndex:
        calendar, lines = self.replayed.plan.calendar, self.replayed.lines
        rows = np.flatnonzero(lines)
        rows = rows[:: 1 + len(rows) // ROWS_SAMPLED]
        theirs, their_periods = stamps[lines[rows] - 1], self.replayed.panel.spans.periods[rows]
        if calendar.within_day and theirs.tz is None:
            theirs = theirs.tz_localize(calendar.timezone, ambiguous="NaT", nonexistent="NaT")
        clock = (
            (theirs.tz_convert(None) if calendar.within_day else theirs.tz_localize(None))
            .as_unit("s")
            .to_numpy()
        )
        clock, their_periods = clock[~np.isnat(clock)], their_periods[~np.isnat(clock)]
        wanted, regular = calendar.starts(periods), False
        # A fixed time after each period's start, as on the 15th, or before its end, as on a month's last day.
        # A period that merges several rows has no such place.
        for edge in (0, 1) if self.replayed.settings["duplicates"] == "refuse" else ():
            if not regular and len(offsets := np.unique(clock - calendar.starts(their_periods + edge))) == 1:
                wanted, regular = calendar.starts(periods + edge) + offsets[0], True
        times = pd.DatetimeIndex(wanted)
        if calendar.within_day:
            return (
                times.tz_localize("UTC").tz_convert(stamps.tz)
                if stamps.tz
                else self._on_the_jobs_clock(times)
            )
        if stamps.tz is None:
            return times
        zone, earlier = stamps.tz if regular else calendar.timezone, np.ones(len(times), bool)
        return times.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward").tz_convert(stamps.tz)

    def _on_the_jobs_clock(self, utc: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return utc.tz_localize("UTC").tz_convert(self.replayed.plan.calendar.timezone).tz_localize(None)

    @property
    def _first_rows(self) -> Ints:
        """By series: a row of the frame that has it, or -1."""
        return self.replayed.lines[self.replayed.panel.spans.offsets[:-1]] - 1

    def _named(self, name: str) -> "pd.Series | None":
        names = list(self.df.columns)
        found = [at for at, own in enumerate(names) if own == name]
        found = found or [at for at, own in enumerate(names) if folded(own) == folded(name)]
        return self.df.iloc[:, found[0]] if found else None

    def in_kind_of(self, given: Any, result: pd.DataFrame) -> Any:
        """A polars frame for a polars frame, whose types pandas does not all have."""
        if isinstance(given, pd.DataFrame | pd.Series):
            return result
        import polars as pl

        schema, converted, period = given.collect_schema(), pl.from_pandas(result), self.column("period")
        sources = {name: name for name in self.replayed.key_columns}
        if len(sources) == 1 and (self._first_rows >= 0).all():
            sources = {"unique_id": self.replayed.key_columns[0]}
        if period is not None and (self.counted or schema[str(period.name)].is_temporal()):
            sources |= dict.fromkeys(("ds", "cutoff"), str(period.name))
        types = {name: schema[own] for name, own in sources.items() if name in result and own in schema}
        return converted.cast(pl.Schema(types))
