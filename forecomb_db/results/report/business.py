"""What the report opens with: the outlook beside last year, the recent errors, and the largest changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.results.report.grid import Grid, Total
from forecomb_db.results.report.payload import rounded
from forecomb_db.results.report.units import Units

MOST_CHANGES = 8
NEGLIGIBLE = 5e-4


def ratio(part: Any, whole: Any) -> Any:
    """NaN where the whole is zero."""
    return part / np.where(whole == 0, np.nan, np.abs(whole))


def known(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


@dataclass(frozen=True)
class Basis:
    """What the horizon is compared with: last year, or else as many periods just before it."""

    last_year: bool
    values: Floats
    """Series × step."""

    @classmethod
    def of(cls, grid: Grid) -> "Basis":
        whole = ~np.isnan(grid.last_year).any(axis=1)
        before = grid.history[:, -grid.forecasts.shape[1] :]
        if whole.any() and 2 * whole.sum() >= (~np.isnan(before).any(axis=1)).sum():
            return cls(True, grid.last_year)
        return cls(False, before)


@dataclass(frozen=True)
class Outlook:
    """The sum of some series over the horizon."""

    unit: str
    members: Ints
    left_out: int
    """Series that have stopped, or whose data ends in another period."""
    origin: int
    forecast: float
    before: float | None
    incomplete: int
    """Members that lack a value to compare with, such as new ones."""
    like_for_like: float | None
    """The change without those."""

    @property
    def change(self) -> float | None:
        return None if self.before is None else known(ratio(self.forecast - self.before, self.before))


def outlooks(grid: Grid, units: Units, basis: Basis) -> list[Outlook]:
    tops = np.flatnonzero([row.is_total and row.level == "total" for row in grid.series])
    if units.shared and len(tops):
        return [_outlook(grid, basis, next(iter(units.groups)), tops, averaged=False)]
    return [
        _outlook(grid, basis, unit, places, units.averaged and units.shared)
        for unit, places in units.groups.items()
    ]


def _outlook(grid: Grid, basis: Basis, unit: str, places: Ints, averaged: bool) -> Outlook:
    running = places if grid.stale[places].all() else places[~grid.stale[places]]
    origins, sizes = grid.origins[running], grid.sizes[running]
    origin = max(set(origins.tolist()), key=lambda each: (sizes[origins == each].sum(), each))
    members = running[origins == origin]
    forecasts, before = grid.forecasts[members], basis.values[members]
    complete, count = ~np.isnan(before).any(axis=1), forecasts.shape[1] if averaged else 1
    alike = ratio(np.nansum(forecasts[complete]) - before[complete].sum(), before[complete].sum())
    return Outlook(
        unit,
        members,
        len(places) - len(members),
        origin,
        float(np.nansum(forecasts)) / count,
        float(np.nansum(before)) / count if complete.any() else None,
        int((~complete).sum()),
        known(alike),
    )


def summed_chart(grid: Grid, outlook: Outlook) -> dict[str, Any]:
    """As a series' chart. Bounds do not add up, so it has none."""

    def line(values: Floats, first: int) -> dict[str, Any]:
        own = values[outlook.members]
        present = ~np.isnan(own)
        # A series that has begun and has a gap would look like a fall in the total.
        begun, sizes = np.logical_or.accumulate(present, axis=1), grid.sizes[outlook.members]
        whole = present.any(axis=0) & (sizes @ present >= 0.98 * (sizes @ begun))
        sums = np.where(whole, np.nansum(own, axis=0), np.nan)
        skipped = int(whole.argmax())
        return {"first": first + skipped, "values": [rounded(value) for value in sums[skipped:].tolist()]}

    after = outlook.origin + 1
    return {
        "name": outlook.unit or "the total",
        "actuals": line(grid.history, after - grid.history.shape[1]),
        "forecast": line(grid.forecasts, after),
        "last_year": line(grid.last_year, after),
    }


def running_items(grid: Grid) -> Bools:
    running = ~grid.is_total & ~grid.stale
    return running if running.any() else ~grid.is_total


def series_changes(grid: Grid, basis: Basis) -> Floats:
    before = basis.values.sum(axis=1)
    return ratio(np.nansum(grid.forecasts, axis=1) - before, before)


@dataclass(frozen=True)
class Misses:
    """Shares of the actuals. A positive bias is a forecast that was too low."""

    n: int
    origins: int
    wape: float
    bias: float
    naive_wape: float
    naive_bias: float
    seasonal: bool
    """Whether the benchmark is mostly the seasonal naive forecast, or else the naive one."""


def misses(grid: Grid, units: Units, seasonal: bool, parts: slice = slice(None)) -> Misses | None:
    """Weighted by volume. Where units differ, those of the median series. `parts` picks live or replayed ones."""
    counted = running_items(grid)
    sums = grid.errors[counted, parts].sum(axis=1)
    shares = sums.sum(axis=0, keepdims=True) if units.shared else sums
    shares = shares[shares[:, Total.VOLUME] > 0]
    if not len(shares):
        return None
    columns = [Total.ABSOLUTE, Total.ERROR, Total.NAIVE_ABSOLUTE, Total.NAIVE_ERROR]
    wape, bias, naive_wape, naive_bias = np.median(
        shares[:, columns] / shares[:, [Total.VOLUME]], axis=0
    ).tolist()
    n, origins = int(sums[:, Total.N].sum()), int(grid.judged_origins[counted].max())
    seasonal = seasonal and bool(2 * sums[:, Total.SEASONAL].sum() >= n)
    return Misses(n, origins, wape, bias, naive_wape, naive_bias, seasonal)


@dataclass(frozen=True)
class Change:
    series: str
    before: float
    now: float
    overridden: bool

    @property
    def share(self) -> float | None:
        return known(ratio(self.now - self.before, self.before))


def since_last(grid: Grid, averaged: bool) -> tuple[Floats, Floats]:
    """By series: the last forecast and this one, over the periods that both cover."""
    shared = ~np.isnan(grid.previous + grid.forecasts)
    counts = np.where(shared.any(axis=1), shared.sum(axis=1) if averaged else 1, np.nan)
    return grid.previous.sum(axis=1, where=shared) / counts, grid.forecasts.sum(axis=1, where=shared) / counts


def largest_changes(grid: Grid, units: Units) -> list[Change]:
    """By amount. Where units differ, by the share of the series' usual size."""
    before, now = since_last(grid, units.averaged)
    usual = np.fmax(np.abs(before), np.abs(np.nan_to_num(grid.history[:, -12:])).mean(axis=1))
    sizes = np.abs(now - before) if units.shared else np.abs(now - before) / usual
    places = np.flatnonzero(running_items(grid) & (np.abs(now - before) > NEGLIGIBLE * np.abs(before)))
    return [
        Change(grid.series[at].series, float(before[at]), float(now[at]), bool(grid.overridden[at]))
        for at in places[np.argsort(-sizes[places], kind="stable")][:MOST_CHANGES]
    ]
