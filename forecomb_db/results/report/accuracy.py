"""How accurate a job has been, with live and replayed forecasts kept apart.

The leaderboard covers the whole job. What it lacks is measured on a sample that is sized to take a few
seconds, since the `errors` view of a large store has hundreds of millions of rows.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from forecomb_db.results.report.results import THIS_SERIES, Results, Row

SAMPLED_ERRORS = 400_000
SAMPLED_SERIES = 2000
SAMPLED_ORIGINS = 120
MOST_RIVALS = 8

_PUBLISHED = f"""
    select period, backfilled, actual between lo_80 and hi_80 as inside_80,
           coalesce(2 * abs(actual - value) / nullif(abs(actual) + abs(value), 0), 0) as miss
    from published_forecasts where {THIS_SERIES} and origin >= since and actual is not null"""
_RECORDS = """
    select backfilled, count(*) as n, count(distinct period) as periods, avg(miss) as miss,
           avg(inside_80::integer)::float8 as coverage
    from ({}) cases group by backfilled"""
_PAIRS = f"""
    select method, period, step, scaled_error as theirs,
           max(scaled_error) filter (where method = %(ours)s) over same_case as ours,
           bool_or(backfilled) filter (where method = %(ours)s) over same_case as backfilled
    from errors where {THIS_SERIES} and origin >= since and method = any(%(methods)s)
    window same_case as (partition by origin, step)"""
_PAIRED_SUMS = """
    select method, backfilled, case step when 1 then period end as period,
           count(*) as n, sum(ours) as ours, sum(theirs) as theirs
    from ({}) pairs where ours + theirs is not null group by 1, 2, 3"""


@dataclass(frozen=True)
class Duel:
    """The combiner against one member, on the `n` cases that both have."""

    rival: str
    kind: str
    n: int
    ours: float
    theirs: float

    @property
    def lead(self) -> float:
        """From -1 to 1, and positive if the combiner's errors are smaller. Either may be zero."""
        return (self.theirs - self.ours) / max(self.theirs, self.ours) if self.theirs != self.ours else 0.0


@dataclass(frozen=True)
class Record:
    """The published forecasts that were live, or those that were replayed."""

    live: bool
    n: int = 0
    periods: int = 0
    miss: float = 0.0
    """sMAPE, as a share."""
    coverage: float | None = None
    duel: Duel | None = None
    """Against the best member."""


@dataclass(frozen=True)
class Accuracy:
    leaderboard: list[Row]
    combiner: str | None
    """The published method if it is a combiner, else the job's best combiner."""
    ours: str
    """What the duels are fought by: that combiner, as reconciled if it is."""
    live: Record
    replayed: Record
    sampled_series: int
    cut_short: bool
    """The sample leaves out origins before each series' last SAMPLED_ORIGINS."""
    sums: list[Row]

    def full_periods(self, ours: str) -> dict[datetime, int]:
        """How many series have a one-step error, in the periods where at least half as many do as ever."""
        counts: Counter[datetime] = Counter()
        for row in self.sums:
            if row.method == ours and row.period is not None:
                counts[row.period] += row.n
        most = max(counts.values(), default=0)
        return {period: count for period, count in counts.items() if 2 * count >= most}

    def over_time(self, ours: str, rival: str | None) -> dict[tuple[str, bool], dict[datetime, float]]:
        """One-step MASE by method and liveness, then period; on shared cases where the period has any."""
        lines: dict[tuple[str, bool], dict[datetime, float]] = defaultdict(dict)
        full = self.full_periods(ours)
        for method in filter(None, (ours, rival)):
            for row in self.sums:
                if row.method == method and row.period in full:
                    lines[ours, not row.backfilled][row.period] = row.ours / row.n
                    lines[method, not row.backfilled][row.period] = row.theirs / row.n
        return lines


def read_accuracy(results: Results, series: Sequence[str], published: str | None = None) -> Accuracy:
    """The sample is drawn from `series`. In a hierarchy, `published` names the reconciled forecast."""
    board = results.rows("select * from leaderboard where job = %(job)s order by rank, method")
    ranked = [row.method for row in board if row.method in results.combiners]
    combiner = results.published if results.published in results.combiners else next(iter(ranked), None)
    rivals = [row for row in board if row.kind in ("model", "external")][:MOST_RIVALS] if combiner else []
    ours = combiner if combiner and combiner != results.published else published or results.published

    origins = max((row.n for row in board), default=0) / len(series) / results.horizon + results.horizon
    cases = min(origins, SAMPLED_ORIGINS) * results.horizon * (len(rivals) + 2)
    size = max(1, min(int(SAMPLED_ERRORS / cases), SAMPLED_SERIES, len(series)))
    names = sorted(series, key=lambda name: hashlib.sha256(name.encode()).digest())[:size]

    totals = results.rows(_RECORDS.format(results.for_each(_PUBLISHED, SAMPLED_ORIGINS)), names=names)
    sums = results.rows(
        _PAIRED_SUMS.format(results.for_each(_PAIRS, SAMPLED_ORIGINS)),
        names=names,
        ours=ours,
        methods=[ours, *(row.method for row in rivals)],
    )
    older = f"select from published_forecasts where {THIS_SERIES} and origin < since limit 1"
    cut_short = bool(results.by_series(older, names, SAMPLED_ORIGINS))

    def record(live: bool) -> Record:
        own = next((row for row in board if row.method == ours), None)
        duels = [_duel(own, rival, sums, live) for rival in rivals] if own else []
        most = max((duel.n for duel in duels), default=0)
        # A member with a handful of cases could be the best by luck.
        fair = [duel for duel in duels if duel.n and 2 * duel.n >= most]
        best = min(fair, key=lambda duel: duel.lead, default=None)
        found = next((row for row in totals if row.backfilled != live), None)
        return (
            Record(live, found.n, found.periods, found.miss, found.coverage, best) if found else Record(live)
        )

    return Accuracy(board, combiner, ours, record(live=True), record(live=False), size, cut_short, sums)


def _duel(own: Row, rival: Row, sums: list[Row], live: bool) -> Duel:
    """From the leaderboard if the two have forecast all the same cases, else from the sample."""
    ours, theirs = (row.live_mase if live else row.replayed_mase for row in (own, rival))
    if (own.n, own.live_n) == (rival.n, rival.live_n) and ours is not None and theirs is not None:
        return Duel(rival.method, rival.kind, own.live_n if live else own.n - own.live_n, ours, theirs)
    shared = [row for row in sums if row.method == rival.method and row.backfilled != live]
    n, ours, theirs = (sum(getattr(row, part) for row in shared) for part in ("n", "ours", "theirs"))
    return Duel(rival.method, rival.kind, n, ours, theirs)
