"""Total the series' accuracy sums, and rank the methods so that no one series or forecast decides."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats, Ints, equal_rows
from forecomb_db.engine.score import Sum

TRIMMED_SHARE = 0.1
LARGEST_RATIO = 1000.0
ENOUGH_ERRORS, ENOUGH_SERIES = 12, 10
"""A method with fewer, and with under half of what another has, is ranked after the others."""


class Ranking(NamedTuple):
    typical_ratio: float | None
    rmsse: float | None
    enough: bool


@dataclass
class Leaderboard:
    totals: dict[tuple[int, bool], Floats] = field(default_factory=dict)
    """By method and whether the forecasts were backfilled."""
    _by_series: defaultdict[int, list[Floats]] = field(default_factory=lambda: defaultdict(list))

    def add(self, series: Ints, methods: Ints, backfilled: Ints, totals: Floats) -> None:
        """Rows of `Sums.totals`. All rows of one series come in one call."""
        for rows in equal_rows(np.column_stack([methods, backfilled])):
            key = int(methods[rows[0]]), bool(backfilled[rows[0]])
            # Exact sums do not depend on the order of the rows.
            sums = np.array([_exact_sum(column) for column in totals[rows].T])
            self.totals[key] = self.totals.get(key, 0) + sums
        kept = [Sum.N_SCALED, Sum.SQUARED_SCALED, Sum.CAPPED, Sum.CAPPED_PUBLISHED]
        for rows in equal_rows(methods[:, None]):
            places = np.unique(series[rows], return_inverse=True)[1]
            own = np.array([np.bincount(places, totals[rows, name]) for name in kept], float)
            self._by_series[int(methods[rows[0]])].append(own)

    def rankings(self) -> dict[int, Ranking]:
        tables = {method: np.concatenate(parts, axis=1) for method, parts in self._by_series.items()}
        # Sums that an earlier store format lacked are NaN.
        tables = {method: table[:, (table[0] > 0) & ~np.isnan(table[2])] for method, table in tables.items()}
        errors = min(ENOUGH_ERRORS, max((table[0].sum() for table in tables.values()), default=0) / 2)
        series = min(ENOUGH_SERIES, max((table.shape[1] for table in tables.values()), default=0) / 2)
        return {
            method: Ranking(
                _typical_ratio(counts, own, theirs),
                _exact_sum(np.sqrt(squares / counts)) / len(counts) if len(counts) else None,
                bool(counts.sum() >= errors and len(counts) >= series),
            )
            for method, (counts, squares, own, theirs) in tables.items()
        }


def _typical_ratio(counts: Floats, own: Floats, theirs: Floats) -> float | None:
    """The geometric mean over series, by their numbers of errors, without the best and the worst tenth."""
    compared = own + theirs > 0
    if not compared.any():
        return None
    with np.errstate(divide="ignore"):
        logs = np.log(np.clip(own[compared] / theirs[compared], 1 / LARGEST_RATIO, LARGEST_RATIO))
    order = np.lexsort((counts[compared], logs))
    trimmed = math.ceil(TRIMMED_SHARE * len(order)) if len(order) > 2 else 0
    kept = order[trimmed : len(order) - trimmed]
    return math.exp(np.average(logs[kept], weights=counts[compared][kept]))


def _exact_sum(values: Floats) -> float:
    return math.fsum(values.tolist()) if np.abs(values).max() < 1e290 else float(values.sum())
