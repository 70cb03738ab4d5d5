"""What the reading of a source guessed, in words that name the key that changes it."""

import unicodedata
from collections.abc import Collection, Sequence

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.closed import closed_periods
from forecomb_db.job.source import SourceSpec


def absent_periods(calendar: Calendar, periods: Ints, values: Floats) -> Ints:
    """The periods in which a series has no row, and was not closed. `periods` are in order."""
    start = int(periods[0])
    dense = np.full(int(periods[-1]) - start + 1, np.nan)
    dense[periods - start] = values
    return start + np.flatnonzero(np.isnan(dense) & ~closed_periods(calendar, start, dense))


def filled_warning(source: SourceSpec, place: str, counts: dict[str, int], ended: int = 0) -> list[str]:
    """`counts` has the filled periods by series; `ended` series stop before the job's newest period."""
    if not counts or "missing" in source.model_fields_set:
        return []
    worst, total = max(counts, key=counts.__getitem__), sum(counts.values())
    among = repr(worst) if len(counts) == 1 else f"{len(counts):,} series, most in {worst!r}"
    stopped = f", and {ended:,} series stop early" if ended else ""
    return [
        f"{place}: {total:,} period{'s have' if total > 1 else ' has'} no value, in {among}{stopped}. The models see "
        'a line across each gap. If an absent row means zero, set `missing = "zero"` under [source]; if not, '
        '"interpolate"'
    ]


def dropped_warning(place: str, count: int) -> list[str]:
    rows = f"{count:,} rows were dropped that equal" if count > 1 else "1 row was dropped that equals"
    advice = 'If each row counts, as each sale does, set `duplicates = "sum"` under [source]'
    return [f"{place}: {rows} another of the same series and period. {advice}"] if count else []


def lookalike_warning(place: str, names: Sequence[str], known: Collection[str] = ()) -> list[str]:
    """For new names that differ from another only in case, in spaces or in how an accent is encoded."""
    new = [name for name in names if name not in known]
    seen = {_plain(name): name for name in known} if new else {}
    pairs = [(name, other) for name in new if (other := seen.setdefault(_plain(name), name)) != name]
    if not pairs:
        return []
    more = f", as do {len(pairs) - 1:,} more" if len(pairs) > 1 else ""
    name, other = pairs[0]
    # Escapes show what the eye cannot.
    shown = ascii if unicodedata.normalize("NFC", name) == unicodedata.normalize("NFC", other) else repr
    return [
        f"{place}: the series {shown(name)} and {shown(other)} differ only in case, spacing or encoding{more}. "
        "They are kept apart: if they are one, mend the source"
    ]


def _plain(name: str) -> str:
    if not name.isascii():
        name = "".join(c for c in unicodedata.normalize("NFKC", name) if unicodedata.category(c) != "Cf")
    return " ".join(name.casefold().split())
