"""Which series a planner means."""

import csv
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from forecomb_db.core.options import suggestion
from forecomb_db.sources.intake import series_name
from forecomb_db.sources.table import folded

_EVERY = ("*", "all", "total")
MOST_COMPARED = 5000


@dataclass(frozen=True)
class Names:
    key_columns: Sequence[str]
    every: Collection[str]
    """The names of the series that have actuals, totals too."""
    totals: Sequence[str] = ()

    def meant(self, columns: Sequence[str], key: tuple[str, ...]) -> str:
        """The series with these values in these columns. If there is none, the name that it would have."""
        cells, wanted = dict(zip(map(folded, columns), key, strict=True)), list(map(folded, self.key_columns))
        name = series_name(
            tuple(cells[own] for own in wanted) if wanted and set(wanted) <= cells.keys() else key
        )
        if name in self.every or not self.totals:
            return name
        # A total is meant by the columns that it has. The fewest that include those given add only their parents.
        given = {(column, text) for column, text in cells.items() if text.casefold() not in _EVERY}
        found = set.intersection(*(self._holding[part] for part in given)) if given else set(self.totals)
        fewest = min((len(_parts(total)) for total in found), default=0)
        found = {total for total in found if len(_parts(total)) == fewest}
        return found.pop() if len(found) == 1 else name

    def hint(self, name: str) -> str:
        """The likeliest series for an unknown name, if one is near."""
        alike = [own for own in self.every if folded(own) == folded(name) or own.endswith(f"={name}")]
        if alike:
            return f" (is it {min(alike, key=len)!r}?)"
        near = suggestion(name, self.every) if len(self.every) <= MOST_COMPARED else ""
        return f" (is it {near.removeprefix('Did you mean ')})" if near.startswith("Did") else ""

    @cached_property
    def _holding(self) -> defaultdict[tuple[str, str], set[str]]:
        found = defaultdict(set)
        for total in self.totals:
            for part in _parts(total):
                found[part].add(total)
        return found


def _parts(total: str) -> list[tuple[str, str]]:
    """The columns and values in a name such as `region=North / brand=Acme`."""
    parts = next(csv.reader([total.replace(" / ", "\x1f")], delimiter="\x1f")) if " / " in total else [total]
    pairs = (part.replace("\x1f", " / ").partition("=") for part in parts)
    return [(folded(column), text) for column, equals, text in pairs if equals]
