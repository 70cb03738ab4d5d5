"""A replayed job's leaderboard: the rows that the `leaderboard` view would have after a first run."""

from typing import NamedTuple

import numpy as np

from forecomb_db.engine.leaderboard import Leaderboard
from forecomb_db.engine.score import TOTALS, Sum
from forecomb_db.runner.replay import Replayed


class Standing(NamedTuple):
    rank: int
    method: str
    kind: str
    n: int
    mase: float | None
    smape: float | None
    wape: float | None
    rmsse: float | None
    quantile_loss: float | None
    relative_mase: float | None
    typical_ratio: float | None


def standings(replayed: Replayed) -> list[Standing]:
    plan, board = replayed.plan, Leaderboard()
    for part in replayed.parts:
        assert part.sums is not None
        series, methods, backfilled = np.nonzero(part.sums.points[Sum.N].any(axis=-1))
        board.add(series, methods, backfilled, part.sums.totals(series, methods, backfilled))
    rows, keys = [], []
    for column, ranking in board.rankings().items():
        sums = np.sum([totals for (method, _), totals in board.totals.items() if method == column], axis=0)

        def ratio(part: int, whole: int, sums: np.ndarray = sums) -> float | None:
            return float(sums[part] / sums[whole]) if sums[whole] else None

        name, typical = plan.methods[column], ranking.typical_ratio if ranking.enough else None
        mase, smape = ratio(Sum.SCALED, Sum.N_SCALED), ratio(Sum.SMAPE, Sum.N)
        wape, loss = ratio(Sum.ABSOLUTE, Sum.ACTUAL), ratio(TOTALS - 1, TOTALS - 2)
        relative = ratio(Sum.SHARED_SCALED, Sum.SHARED_PUBLISHED)
        rows.append(
            (
                name,
                plan.kinds[name],
                int(sums[Sum.N]),
                mase,
                smape,
                wape,
                ranking.rmsse,
                loss,
                relative,
                typical,
            )
        )
        keys.append(
            (
                not ranking.enough,
                *(np.inf if each is None else each for each in (typical, relative, mase, smape)),
            )
        )
    return sorted(
        Standing(1 + sum(other < key for other in keys), *row) for key, row in zip(keys, rows, strict=True)
    )


class LevelStanding(NamedTuple):
    level: str
    method: str
    mase: float
    rmsse: float


def by_level(replayed: Replayed) -> list[LevelStanding]:
    """As in the `leaderboard_by_level` view, for a hierarchy's unreconciled and reconciled forecasts."""
    plan, levels, rows = replayed.plan, np.array(replayed.levels), []
    kept = [Sum.N_SCALED, Sum.SCALED, Sum.SQUARED_SCALED]
    sums = np.concatenate(
        [part.sums.points[kept].sum(axis=(3, 4)) for part in replayed.parts if part.sums], axis=1
    )
    for level in sorted(set(replayed.levels), key=lambda name: ((levels == name).sum(), name)):
        for column in (plan.unreconciled_column, plan.published_column):
            counts, scaled, squared = sums[:, (levels == level) & (sums[0, :, column] > 0), column]
            if len(counts):
                mase, rmsse = scaled.sum() / counts.sum(), np.sqrt(squared / counts).mean()
                rows.append(LevelStanding(level, plan.methods[column], float(mase), float(rmsse)))
    return rows
