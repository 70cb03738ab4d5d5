"""A series as the models see it at an origin."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.clean.reasons import BEFORE_SHIFT, CLOSED, IGNORED, OUTLIER


@dataclass(frozen=True, slots=True)
class Cleaned:
    """Arrays run from the series' first period to the origin."""

    used: Floats
    reasons: Ints | None = None
    """From `engine.clean.reasons`. None if nothing was doubted."""
    first: int = 0
    """The place at which the history starts."""
    zero_ahead: Bools | None = None
    """By step: the series is closed or has ended."""

    @property
    def history(self) -> Floats:
        return self.used[self.first :]


def count_cleaned(every: Iterable[Cleaned]) -> dict[str, int]:
    """By column of `runs`. Gaps are counted by the pull."""
    counts = np.zeros(BEFORE_SHIFT + 1, np.int64)
    for cleaned in every:
        if cleaned.reasons is not None:
            counts += np.bincount(cleaned.reasons, minlength=len(counts))
    return {
        "periods_doubted": int(counts[OUTLIER:].sum()),
        "periods_closed": int(counts[CLOSED]),
        "periods_ignored": int(counts[IGNORED]),
    }
