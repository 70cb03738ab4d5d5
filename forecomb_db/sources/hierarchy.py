"""The totals that a job's `levels` make of its series."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.attributes import Attribute
from forecomb_db.core.options import suggestion
from forecomb_db.core.tree import Tree
from forecomb_db.errors import InputError
from forecomb_db.job.hierarchy import HierarchySpec
from forecomb_db.sources.intake import LONGEST_NAME, series_name
from forecomb_db.sources.regressors.joins import Catalogue
from forecomb_db.sources.table import folded

GRAND_TOTAL = "total"
MEASURE = "measure"
_SUBTOTALS = {"total", "totals", "grand total", "subtotal", "all"}


class Total(NamedTuple):
    name: str
    level: str
    columns: tuple[str, ...]
    """Those of its level, folded."""
    item: int
    """One of its items in the catalogue, which has its values of those columns."""

    def keys(self, series: Catalogue) -> list[str | None]:
        """None for a key that it adds over."""
        given = zip(series.key_columns, series.keys[self.item], strict=False)
        return [value if folded(name) in self.columns else None for name, value in given]

    def attribute(self, series: Catalogue, name: str) -> Attribute | None:
        return series.attributes[name][self.item] if folded(name) in self.columns else None


@dataclass(frozen=True)
class Grouping:
    tree: Tree
    items: Ints
    """By item of the tree: its place in the catalogue."""
    totals: list[Total]
    item_level: str
    warnings: list[str]


def group(spec: HierarchySpec, series: Catalogue, place: str) -> Grouping:
    """Raises InputError for a column that the series lack, or an item with no value in one."""
    items = np.array(sorted(range(len(series.names)), key=series.names.__getitem__), np.int64)
    # Several value columns, such as units and revenue, are added together only if the job asks for it.
    apart = tuple(name for name in series.key_columns if folded(name) == MEASURE)
    apart = () if MEASURE in map(folded, spec.columns) else apart
    texts = {name: _texts(series, name, place) for name in spec.columns + apart}
    codes = {name: _codes(own)[items] for name, own in texts.items()}
    crossings = product(*([nest[:depth] for depth in range(len(nest) + 1)] for nest in spec.levels))
    item_level = "/".join(series.key_columns) or "series"
    found: list[tuple[Total, Ints]] = []
    for columns in (sum(parts, ()) + apart for parts in crossings):
        cells = np.zeros(len(items), np.int64)
        for name in columns:
            cells = np.unique(cells * len(items) + codes[name], return_inverse=True)[1]
        level, plain = "/".join(columns) or GRAND_TOTAL, tuple(map(folded, columns))
        if spec.columns and columns == spec.columns + apart and cells.max() + 1 == len(items):
            item_level = level
            continue
        for own in np.split(np.argsort(cells, kind="stable"), np.bincount(cells).cumsum()[:-1]):
            item = int(items[own[0]])
            parts = tuple(f"{name}={texts[name][item]}" for name in columns)
            found.append((Total(series_name(parts or (GRAND_TOTAL,)), level, plain, item), own))
    found.sort(key=lambda each: each[0].name)
    totals, members = [total for total, _ in found], [own for _, own in found]
    _check_names(totals, series.names, place)
    tree = Tree(len(items), np.cumsum([0, *map(len, members)]), np.concatenate(members))
    return Grouping(tree, items, totals, item_level, _subtotal_warning(series, texts, place))


def _texts(series: Catalogue, name: str, place: str) -> list[str]:
    if (column := series.column(name)) is None:
        known = [*series.key_columns, *series.attributes]
        raise InputError(
            f"{place}: hierarchy.levels names {name!r}, which is not a key or an attribute of the series. "
            f"{suggestion(name, known)}"
        )
    if orphans := [own for own, text in zip(series.names, column[1], strict=True) if not text]:
        more = f", nor have {len(orphans) - 1:,} more" if len(orphans) > 1 else ""
        raise InputError(
            f"{place}: the series {min(orphans)!r} has no {name!r}{more}, so no total would hold it. Nothing was "
            'stored. Give it one in the source, such as "other".'
        )
    return column[1]


def _codes(texts: Sequence[str]) -> Ints:
    seen: dict[str, int] = {}
    return np.array([seen.setdefault(text, len(seen)) for text in texts], np.int64)


def _check_names(totals: Sequence[Total], items: Sequence[str], place: str) -> None:
    taken = set(items)
    for total in totals:
        if len(total.name) > LONGEST_NAME:
            raise InputError(
                f"{place}: the name of the total {total.name[:60]!r} is over {LONGEST_NAME} characters"
            )
        if total.name in taken:
            raise name_clash(total.name, place)
        taken.add(total.name)


def name_clash(name: str, place: str) -> InputError:
    return InputError(
        f"{place} has a series {name!r}, which is the name of a total of this job. Nothing was stored. Leave "
        "totals out of the source, since [hierarchy] adds them up, or rename the series."
    )


def _subtotal_warning(series: Catalogue, texts: dict[str, list[str]], place: str) -> list[str]:
    """A source's own subtotals would be counted twice."""
    for own in (series.names, *texts.values()):
        if words := {text for text in set(own) if text.casefold() in _SUBTOTALS}:
            name = min(name for name, text in zip(series.names, own, strict=True) if text in words)
            return [
                f"{place}: the series {name!r} looks like a subtotal, and is added to the totals like any other. "
                "If it is one, leave it out of the source"
            ]
    return []
