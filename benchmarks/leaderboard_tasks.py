"""The leaderboards' tasks: their series as a panel, their cases, and their measures."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import set_aside
from forecomb_db.core.arrays import Floats, Ints, stable_hash
from forecomb_db.core.calendar import Calendar, calendar_for
from forecomb_db.core.holidays import Holidays
from forecomb_db.core.panel import Panel
from forecomb_db.core.regressors import Regressors
from forecomb_db.core.spans import Spans

DECILES = np.arange(1, 10) / 10
FREQUENCIES = {0: "hourly", 1: "daily", 7: "weekly", 31: "monthly", 92: "quarterly"}
"""By the most days between periods."""


def sampled(names: list[str], size: int | None, aside: bool = True) -> list[str]:
    """Chosen by a hash of the names. The half on which nothing was tuned comes first, or last if not `aside`."""
    ranked = sorted(names, key=lambda name: (set_aside(name) != aside, stable_hash("leaderboard", name)))
    return sorted(ranked[:size])


@dataclass(frozen=True)
class Data:
    """A frame of `unique_id, ds, y` and further columns, with a row for each period of each series."""

    frame: pd.DataFrame

    @classmethod
    def read(cls, path: Path, sample: int | None = None, aside: bool = True) -> "Data":
        frame = pd.read_csv(
            path, dtype={"unique_id": str, "state_holiday": object}, parse_dates=["ds"], low_memory=False
        )
        frame = frame[frame.unique_id.isin(sampled(list(frame.unique_id.unique()), sample, aside))]
        if "state_holiday" in frame and frame.state_holiday.str.isdigit().all():
            frame = frame.astype({"state_holiday": float})
        return cls(frame.reset_index(drop=True))

    @cached_property
    def calendar(self) -> Calendar:
        longest = self.frame.groupby("unique_id").ds.diff().max().days
        return calendar_for(FREQUENCIES[longest], self._times, "UTC")

    @cached_property
    def names(self) -> list[str]:
        return list(self.frame.unique_id.unique())

    @cached_property
    def spans(self) -> Spans:
        periods = pd.Series(self.calendar.periods(self._times)).groupby(self.frame.unique_id, sort=False)
        return Spans.between(periods.min(), periods.max())

    @cached_property
    def y(self) -> Floats:
        return self.frame.y.to_numpy(float)

    def take(self, series: Ints) -> "Data":
        return Data(self.frame[np.isin(self.spans.series, series)].reset_index(drop=True))

    def ahead(self, series: Ints, cutoffs: Ints, horizon: int) -> Floats:
        """Case × step: the actuals."""
        return self.spans.ahead(self.y, self.spans.rows(series, cutoffs), horizon)

    def last_known(self, series: Ints, cutoffs: Ints) -> Ints:
        """By case: the last period with an actual, up to the cutoff."""
        known = np.where(np.isnan(self.y), self.spans.starts[self.spans.series], self.spans.periods)
        return self.spans.accumulate(np.maximum, known)[self.spans.rows(series, cutoffs)]

    def panel(
        self,
        lasts: Ints,
        horizon: int,
        regressors: list[str],
        attributes: list[str],
        holidays: Holidays | None = None,
    ) -> Panel:
        """Each series' actuals up to its period in `lasts`, and its regressors a horizon further."""
        known = ~np.isnan(self.y) & (self.spans.periods <= lasts[self.spans.series])
        periods = pd.Series(self.spans.periods[known]).groupby(self.spans.series[known])
        spans, ahead = (Spans.between(periods.min(), periods.max() + more) for more in (0, horizon))
        panel = Panel(self.names, spans, self.spans.at(self.y, spans.series, spans.periods))
        if not (regressors or attributes or holidays):
            return panel
        values = {
            name: self.spans.at(self.frame[name].to_numpy(), ahead.series, ahead.periods)
            for name in regressors
        }
        described = {name: self.frame[name].to_numpy()[self.spans.offsets[:-1]] for name in attributes}
        return replace(panel, regressors=Regressors.from_arrays(ahead, horizon, values, described, holidays))

    @property
    def _times(self) -> np.ndarray:
        return self.frame.ds.to_numpy().astype("datetime64[s]")


@dataclass(frozen=True)
class Task:
    """A line of `tasks.csv`, on some or all of its series."""

    line: pd.Series
    data: Data

    @property
    def horizon(self) -> int:
        return int(self.line.horizon)

    @cached_property
    def cases(self) -> pd.DataFrame:
        """The window, the series' place and the cutoff's period."""
        line, spans = self.line, self.data.spans
        if line.first_cutoff.lstrip("-").isdigit():
            firsts = spans.lasts + int(line.first_cutoff)
        else:
            earlier = np.bincount(spans.series, self.data.frame.ds <= line.first_cutoff).astype(np.int64)
            firsts = spans.starts + earlier - 1
        series, window = np.divmod(np.arange(len(firsts) * line.windows), line.windows)
        cutoff = firsts[series] + window * self.horizon
        whole = (spans.starts[series] <= cutoff) & (cutoff + self.horizon <= spans.lasts[series])
        return pd.DataFrame({"window": window, "series": series, "cutoff": cutoff})[whole].reset_index(
            drop=True
        )

    @cached_property
    def actuals(self) -> Floats:
        """Case × step."""
        return self.data.ahead(self.cases.series.to_numpy(), self.cases.cutoff.to_numpy(), self.horizon)

    def mase(self, points: Floats) -> float:
        """Of case × step."""
        if np.isnan(points[~np.isnan(self.actuals)]).any():
            raise ValueError(f"{self.line.name}: a forecast is missing")
        return self._scaled_mean(np.abs(self.actuals - points))

    def quantile_loss(self, deciles: Floats) -> float:
        """Of case × step × decile."""
        misses = self.actuals[:, :, None] - deciles
        losses = 2 * np.maximum(DECILES * misses, (DECILES - 1) * misses).mean(axis=2)
        if self.line.board == "fev":
            return self._scaled_mean(losses)
        return float(np.nansum(losses) / np.nansum(np.abs(self.actuals)))

    @cached_property
    def to_whole(self) -> float:
        """What a sample's MASE is multiplied by: seasonal naive's on the whole task, over its own here."""
        season = self.line.season
        pasts = (pd.Series(past).ffill().fillna(0).to_numpy() for past in self._pasts)
        naive = [np.resize(past[-season:], self.horizon) * (len(past) >= season) for past in pasts]
        return float(self.line.snaive_MASE / self.mase(np.array(naive)))

    @cached_property
    def _pasts(self) -> list[Floats]:
        spans, series = self.data.spans, self.cases.series.to_numpy()
        ends = spans.rows(series, self.cases.cutoff.to_numpy()) + 1
        return [self.data.y[first:end] for first, end in zip(spans.offsets[series], ends, strict=True)]

    @cached_property
    def scales(self) -> Floats:
        season = self.line.season
        changes = [np.abs(past[season:] - past[:-season]) for past in self._pasts]
        return np.array([np.nansum(each) / max(np.isfinite(each).sum(), 1) for each in changes])

    def _scaled_mean(self, losses: Floats) -> float:
        scaled = pd.Series((losses / np.where(self.scales > 0, self.scales, np.nan)[:, None]).ravel())
        windows = self.cases.window.to_numpy().repeat(self.horizon)
        return float(scaled.groupby(windows).mean().mean() if self.line.board == "fev" else scaled.mean())


def task_lines(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "tasks.csv", dtype={"first_cutoff": str}, keep_default_na=False).set_index(
        "task"
    )
