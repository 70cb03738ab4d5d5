"""Pre-screening: only the members with the lowest MASE so far take part."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from forecomb_db.combiners.history import History
from forecomb_db.combiners.job_errors import ErrorSums, JobErrors
from forecomb_db.combiners.weights import best_few
from forecomb_db.core.arrays import Bools, Floats, Ints, equal_rows
from forecomb_db.core.options import Options


class Screen(Options):
    """The `screen` table of a combiner."""

    top: PositiveInt = Field(5, description="members kept")
    by: Literal["holdout", "job", "series"] = Field("job", description="whose errors rank the members")
    window: int | None = Field(
        None, ge=1, le=1_000_000, description="rank on this many latest periods, not on all"
    )

    def lookback(self, horizon: int) -> int | None:
        return None if self.window is None else self.window + horizon - 1

    def scores(
        self, history: History, members: tuple[str, ...], rows: Ints, job_errors: JobErrors | None
    ) -> Floats:
        """Row × member: lower is better, and infinite where a member cannot be ranked."""
        series, origins = history.spans.series[rows], history.spans.periods[rows]
        scores = np.full((len(rows), len(members)), np.inf)
        if self.by == "series":
            for own in equal_rows(series[:, None]):
                sums = ErrorSums.of(history.take(series[own[:1]]))
                scores[own] = sums.relative("mase", members, origins[own], self.window)
        elif job_errors is not None:
            sums = job_errors.holdout if self.by == "holdout" else job_errors.everything
            scores = sums.relative("mase", members, origins, self.window)
        return scores


def keep_top(present: Bools, scores: Floats, top: int) -> tuple[Bools, Bools]:
    """The best `top` of the present members, with ties, and the cases where too few could be ranked."""
    kept = present & best_few(np.where(present, scores, np.inf), top)
    return kept, (kept & np.isinf(scores)).any(axis=1) & (kept.sum(axis=1) > top)
