"""The grid of all series, as the columns that the page's script reads."""

from typing import Any

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.results.report.attention import Topic
from forecomb_db.results.report.business import Basis, ratio, since_last
from forecomb_db.results.report.grid import Grid, Total
from forecomb_db.results.report.payload import rounded
from forecomb_db.results.report.results import Results

MOST_FORECASTS = 500_000
SPARK_PAST, SPARK_FUTURE, SPARK_HEIGHT = 24, 12, 26
MANY_SERIES = 30_000
"""Beyond this, sparklines are half as long."""
DIGITS = 5

_PARTS = """
    select total, level, array_agg(series) as items from hierarchy where job = %(job)s group by total, level"""


def listing(
    results: Results, grid: Grid, basis: Basis, averaged: bool, topics: list[Topic]
) -> dict[str, Any]:
    names, (count, horizon) = grid.names, grid.forecasts.shape
    counts = np.maximum((~np.isnan(grid.forecasts)).sum(axis=1), 1) if averaged else 1
    before, now = since_last(grid, averaged)
    errors, levels = grid.errors.sum(axis=1), level_names(grid)
    numbers = {level: at for at, level in enumerate(levels)}
    past, future = (size // (1 + (count > MANY_SERIES)) for size in (SPARK_PAST, SPARK_FUTURE))
    flags = [sum(1 << at for at, topic in enumerate(topics) if name in topic.series) for name in names]
    columns = {
        "name": names,
        "level": [numbers[row.level, row.is_total] for row in grid.series],
        "origin": grid.origins.tolist(),
        "forecast": _amounts(np.nansum(grid.forecasts, axis=1) / counts),
        "before": _amounts(basis.values.sum(axis=1) / counts),
        "moved": _thousandths(ratio(now - before, before)),
        "wape": _thousandths(ratio(errors[:, Total.ABSOLUTE], errors[:, Total.VOLUME])),
        "bias": _thousandths(ratio(errors[:, Total.ERROR], errors[:, Total.VOLUME])),
        "flags": flags,
        "spark": _sparklines(np.hstack([grid.history[:, -past:], grid.forecasts[:, :future]])),
    }
    if grid.is_total.any():
        columns["parents"] = _parents(results, grid)
    if count * horizon <= MOST_FORECASTS:
        columns["forecasts"] = [_amounts(row) for row in grid.forecasts]
    return {
        "grid": columns,
        "spark_past": min(past, grid.history.shape[1]),
        "series_levels": [{"name": name, "is_total": is_total} for name, is_total in levels],
        "flags": [topic.key for topic in topics],
    }


def level_names(grid: Grid) -> list[tuple[str, bool]]:
    """Each level and whether it is of totals, from the top down."""
    levels = {(row.level, row.is_total) for row in grid.series}
    return sorted(levels, key=lambda level: (not level[1], len(_columns(level[0])), level[0]))


def _columns(level: str) -> frozenset[str]:
    return frozenset(() if level == "total" else level.split("/"))


def _parents(results: Results, grid: Grid) -> list[list[int]]:
    """By series: the totals just above it. Where levels cross, there are several."""
    places = {name: at for at, name in enumerate(grid.names)}
    totals = [row for row in results.rows(_PARTS) if row.total in places]
    above: dict[str, dict[str, int]] = {row.level: {} for row in totals}
    for row in totals:
        above[row.level].update(dict.fromkeys(row.items, places[row.total]))

    def nearest(levels: list[str]) -> list[str]:
        return [level for level in levels if not any(_columns(level) < _columns(other) for other in levels)]

    lowest = nearest(list(above))
    over = {
        level: nearest([other for other in above if _columns(other) < _columns(level)]) for level in above
    }
    an_item = {row.total: row.items[0] for row in totals}
    return [
        [
            above[level][item]
            for level in (over.get(row.level, []) if row.is_total else lowest)
            if (item := an_item.get(row.series, row.series)) in above[level]
        ]
        for row in grid.series
    ]


def _amounts(values: Floats) -> list[float | None]:
    return [rounded(value, DIGITS) for value in values.tolist()]


def _thousandths(shares: Floats) -> list[int | None]:
    return [round(1000 * share) if abs(share) < 1e9 else None for share in shares.tolist()]


def _sparklines(values: Floats) -> list[str]:
    """A letter for each value, from a for the lowest to z for the highest, and a space in a gap."""
    low, high = (pick.reduce(values, axis=1, keepdims=True) for pick in (np.fmin, np.fmax))
    flat = high - low <= 1e-9 * np.abs(high)
    heights = np.where(flat, 0.5 * (high != 0), (values - low) / np.where(flat, 1, high - low))
    letters = np.where(np.isnan(values), ord(" "), ord("a") + np.round(heights * (SPARK_HEIGHT - 1)))
    return [row.tobytes().decode() for row in letters.astype(np.uint8)]
