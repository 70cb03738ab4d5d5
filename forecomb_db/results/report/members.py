"""Which members took part in the newest combinations, and with what weight."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from forecomb_db.results.report.results import THIS_SERIES, Results

_NEWEST_WEIGHTS = f"""
    select member, weight from weights
    where {THIS_SERIES} and combiner = %(combiner)s and step = 1
      and origin = (select max(origin) from latest_forecasts where {THIS_SERIES})"""
_REASON = f"""
    select message from problems where {THIS_SERIES} and method = %(member)s order by origin desc limit 1"""
ASKED_SERIES = 20


@dataclass(frozen=True)
class Member:
    name: str
    series: int
    """In how many it took part."""
    weight: float
    """The mean over those."""
    reason: str
    """Why it sat out in one of the others, if that is recorded."""


@dataclass(frozen=True)
class Members:
    members: list[Member]
    series: int
    fewest: int
    most: int
    """Members in one series."""


def read_members(results: Results, combiner: str | None, names: Sequence[str]) -> Members | None:
    found = dict(results.by_series(_NEWEST_WEIGHTS, names, combiner=combiner)) if combiner else {}
    if not combiner or not found:
        return None
    weights: dict[str, dict[str, float]] = defaultdict(
        dict, {name: {} for name in results.combiners[combiner]}
    )
    for series, rows in found.items():
        for row in rows:
            weights[row.member][series] = row.weight

    def member(name: str, own: dict[str, float]) -> Member:
        absent = [series for series in found if series not in own][:ASKED_SERIES]
        reasons = Counter(
            rows[0].message for rows in results.by_series(_REASON, absent, member=name).values()
        )
        return Member(
            name,
            len(own),
            fmean(own.values()) if own else 0.0,
            max(reasons, key=reasons.__getitem__, default=""),
        )

    members = sorted(
        (member(*each) for each in weights.items()), key=lambda one: (-one.weight * one.series, one.name)
    )
    sizes = [len(rows) for rows in found.values()]
    return Members(members, len(found), min(sizes), max(sizes))
