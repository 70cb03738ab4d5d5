"""The series that speak for a whole job: in screening and shared weights."""

from collections.abc import Sequence

import numpy as np

from forecomb_db.core.arrays import Bools, Ints, stable_hash
from forecomb_db.job.plan import Plan

LARGEST_SAMPLE = 2000
MOST_STEPS_IN_SAMPLE = 24_000


def job_sample(names: Sequence[str], starts: Ints, horizon: int, is_total: Bools | None = None) -> Ints:
    """Positions of the sampled series: all of a small job, a bounded share of a large one.

    Whether a series is in depends only on the series that had started by its own start, so a later arrival
    never changes what an earlier origin saw. Totals are left out, since one that waits for an item gets its
    errors later than a replay would show them.
    """
    size = min(LARGEST_SAMPLE, MOST_STEPS_IN_SAMPLE // horizon)
    started = np.searchsorted(np.sort(starts), starts, side="right")
    draws = np.array([stable_hash("sample", name) for name in names]) / 2.0**63
    chosen = draws * started < size
    return np.flatnonzero(chosen if is_total is None else chosen & ~is_total)


def uses_job_errors(plan: Plan) -> bool:
    return any(spec.uses_job_errors for spec in plan.combiners)
