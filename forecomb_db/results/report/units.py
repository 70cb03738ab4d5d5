"""Which series may be added up. A store does not know units, so this goes by what the job and its names show."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.results.report.grid import Grid
from forecomb_db.results.report.results import Results, Row

MOST_UNITS = 6
WIDEST_RATIO = 1e6
"""Between the usual values of two series in one unit."""


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_UNIT_COLUMNS = _vocabulary(
    "unit units uom currency ccy measure measures metric metrics kpi variable indicator parameter statistic "
    "einheit währung kennzahl unité devise unidad moneda"
)
# What has a level, rather than an amount in each period.
_LEVELS = _vocabulary(
    "price prices preis prix precio preço rate rates ratio share percent percentage pct % index indice cpi "
    "verbraucherpreisindex temp temperature humidity pressure speed avg average mean median score occupancy "
    "utilization utilisation latency anomaly"
)
_MEASURES = _LEVELS | _vocabulary(
    "revenue sales turnover profit cost costs margin orders units quantity qty volume visitors visits customers users "
    "headcount hours tickets calls gdp population rainfall eur usd gbp chf jpy € $ £ kg tonnes tons litres liters "
    "kwh mwh mw"
)
_TOTALS = _vocabulary("total totals subtotal all gesamt insgesamt summe")


@dataclass(frozen=True)
class Units:
    groups: dict[str, Ints] = field(default_factory=dict)
    """The items that share each unit, by its name; none if nothing may be added."""
    reason: str = ""
    """Why they are not all added."""
    averaged: bool = False
    """Periods are not added either."""

    @property
    def shared(self) -> bool:
        return len(self.groups) == 1 and not self.reason


def find_units(results: Results, grid: Grid, total: bool | None) -> Units:
    items = np.flatnonzero(~grid.is_total)
    rows = list(grid.series[items])
    columns = {row.value_column or "" for row in rows}
    column = min(columns) if len(columns) == 1 else ""
    if total or (total is None and results.hierarchical):
        return Units({column: items})
    level = _is_level(results, column) or (len(items) == 1 and bool(_words(rows[0].series) & _LEVELS))
    if len(items) == 1:
        return Units({column: items}, averaged=level or total is False)
    if total is False:
        return Units(reason="they were said to be in different units", averaged=True)
    if level:
        return Units(reason="their values look like prices, rates or shares", averaged=True)

    labels, source = _labels(results, rows)
    groups: dict[str, list[int]] = defaultdict(list)
    for place, label in zip(items.tolist(), labels, strict=True):
        groups[label].append(place)
    doubts = {label: _doubt(grid, places) for label, places in groups.items()}
    if len(groups) == 1:
        (reason,) = doubts.values()
        return Units(reason=reason, averaged=True) if reason else Units({labels[0] or column: items})
    added = {
        label: np.array(groups[label])
        for label in groups
        if not doubts[label] and not _words(label) & _LEVELS
    }
    if len(groups) > MOST_UNITS or all(len(places) == 1 for places in added.values()):
        added = {}
    return Units(added, source, averaged=len(added) < len(groups))


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+|[%€$£]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def _is_level(results: Results, column: str) -> bool:
    definition = results.definition
    bounded = definition["forecast"].get("ceiling") in (1, 100)
    return bounded or definition["source"].get("duplicates") == "mean" or bool(_words(column) & _LEVELS)


def _labels(results: Results, rows: list[Row]) -> tuple[list[str], str]:
    """Each series' unit, as far as anything names it, and what does."""
    named: dict[str, list[str]] = {}
    # Columns such as store_1 and store_2 hold one thing.
    if len({re.sub(r"\d", "", row.value_column or "") for row in rows}) > 1:
        named["they come from different columns"] = [row.value_column or "" for row in rows]
    else:
        for at, key in enumerate(rows[0].key_columns.split(", ")[: len(rows[0].keys)]):
            if _names_unit(key) and rows[0].value_column != rows[0].keys[at]:
                named[f"they differ in {key!r}"] = [row.keys[at] for row in rows]
    for row in results.rows("select distinct attribute from attributes where job = %(job)s order by 1"):
        if _names_unit(row.attribute):
            statement = "select series, value from attributes where job = %(job)s and attribute = %(name)s"
            values = dict(results.rows(statement, name=row.attribute))
            named[f"they differ in {row.attribute!r}"] = [values.get(each.series, "?") for each in rows]
    varying = {reason: labels for reason, labels in named.items() if len(set(labels)) > 1}
    joined = [", ".join(parts) for parts in zip(*(varying or named).values(), strict=True)]
    return joined or [""] * len(rows), " and ".join(varying)


def _names_unit(column: str) -> bool:
    """A business unit is no unit of measure."""
    words = _words(column) - _vocabulary("of name code id type base sales")
    return bool(words) and words <= _UNIT_COLUMNS


def _doubt(grid: Grid, places: list[int]) -> str:
    """Why series that share a column should not be added all the same."""
    if len(places) == 1:
        return ""
    # The grid has the largest first. A product may be called Total, but is seldom that.
    if _words(grid.series[places[0]].series) & _TOTALS:
        return f"{grid.series[places[0]].series[:80]!r} looks like a total of others"
    measures = [frozenset(_words(grid.series[place].series) & _MEASURES) for place in places[:200]]
    if 2 * sum(map(bool, measures)) >= len(measures) and (len(set(measures)) > 1 or measures[0] & _LEVELS):
        return "their names suggest different units, or rates"
    sizes = np.abs(np.nan_to_num(grid.history[places]))
    counts = np.count_nonzero(sizes, axis=1)
    usual = sizes.sum(axis=1)[counts > 0] / counts[counts > 0]
    if len(usual) and np.quantile(usual, 0.99) > WIDEST_RATIO * np.quantile(usual, 0.01, method="lower"):
        return "their sizes differ over a millionfold"
    return ""
