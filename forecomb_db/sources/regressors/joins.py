"""Which rows of a source belong to which series: those with the same keys or attributes form a group."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Ints, stable_hash
from forecomb_db.core.attributes import Attribute
from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.table import folded

WHOLE_NAME = ("series", "unique_id")


@dataclass(frozen=True)
class Catalogue:
    """The series of a job that have actuals."""

    key_columns: Sequence[str]
    names: Sequence[str]
    keys: Sequence[Sequence[str]]
    attributes: Mapping[str, Sequence[Attribute | None]]

    def column(self, name: str) -> tuple[str, list[str]] | None:
        """What identifies a key or an attribute from one pull to the next, and each series' text in it."""
        keys, attributes = list(map(folded, self.key_columns)), {folded(a): a for a in self.attributes}
        if folded(name) in keys:
            at = keys.index(folded(name))
            return f"key {at}", [key[at] if at < len(key) else "" for key in self.keys]
        if folded(name) in attributes:
            values = self.attributes[attributes[folded(name)]]
            return f"attribute {folded(name)}", [value.text if value else "" for value in values]
        return ("name", list(self.names)) if folded(name) in WHOLE_NAME else None


@dataclass(frozen=True)
class Join:
    ids: Ints
    """By group: a hash of its keys."""
    of_series: Ints
    """By series of the catalogue: its group."""
    of_keys: Ints
    """By key of the spool: its group, or -1 if no series has it."""

    def latest(self, origins: Ints) -> Ints:
        """By group: the latest of its series' origins."""
        found = np.full(len(self.ids), np.iinfo(np.int64).min)
        np.maximum.at(found, self.of_series, origins)
        return found


def join(spool: Spool, columns: Sequence[str], series: Catalogue) -> Join:
    """`columns` names the parts of the spool's keys. With none, all of its rows belong to every series."""
    found = [series.column(name) for name in columns]
    if not any(found) and len(columns) == len(series.key_columns):
        found = [series.column(name) for name in series.key_columns]
    if None in found:
        name, known = columns[found.index(None)], [*series.key_columns, *series.attributes]
        raise InputError(
            f"{spool.reading.place}: {name!r} is not a key or an attribute of the series. {suggestion(name, known)}"
        )
    labels = [part[0] for part in found if part]
    wanted = zip(*(part[1] for part in found if part), strict=True) if found else [()] * len(series.names)
    groups: dict[tuple[str, ...], int] = {}
    of_series = [groups.setdefault(key, len(groups)) for key in wanted]
    ids = [stable_hash(json.dumps(sorted(zip(labels, key, strict=True)))) for key in groups]
    of_keys = [groups.get(key if found else (), -1) for key in spool.keys]
    return Join(*(np.array(numbers, np.int64) for numbers in (ids, of_series, of_keys)))
