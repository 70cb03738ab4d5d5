"""The default combiner."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from forecomb_db.combiners.base import Fit, Trained, Training
from forecomb_db.combiners.weights import normalised
from forecomb_db.core.arrays import Bools, Floats

STEEPEST = 6.0
HALF_TRUSTED_ERRORS = 24
# The usual per-series models err alike, so without this they would outvote the one that does not.
PRIOR_WEIGHTS = {"pooled": 3.0, "slow": 4.0}
# The trees and `arx` aim at the median, which for rare sales is zero.
PRIOR_WEIGHTS_FOR_MEANS = {"slow": 4.0, "pooled": 0.2, "boosted": 0.2, "arx": 0.2}
HALVING_DISTANCE = 3.0
# A leader knows what the others do not, so it is often right to stand apart from them.
LEADER_WEIGHT, LEADER_DISTANCE = 12.0, 30.0
LEADER_WEIGHTS = {"boosted": 18.0, "arx": 30.0}
STEEPEST_IF_LED = 4.0


class Auto(Trained):
    """Weights by mean absolute error, nearer equal while errors are few, and small for an outlying forecast."""

    point: Literal["auto", "median", "mean"] = Field(
        "auto", description='what to aim at; "auto" is the mean where the member `slow` takes part'
    )
    leaders: tuple[str, ...] | None = Field(
        None,
        description="members that start with most of the weight; by default `regression`, `boosted` "
        "and `arx`, in a job with regressors or holidays",
    )

    _reconciled: bool = PrivateAttr(False)

    def aimed_at(self, point: str, *, reconciled: bool) -> Self:
        aimed = self.model_copy(update={"point": point})
        aimed._reconciled = reconciled
        return aimed

    def named_members(self) -> tuple[str, ...]:
        return self.leaders or ()

    def stand_ins(self, present: Bools, members: tuple[str, ...]) -> Bools:
        if not self.leaders:
            return present
        leading = present & self._leading(members)
        slow = present[:, [member == "slow" for member in members]].any(axis=1, keepdims=True)
        return np.where(leading.any(axis=1, keepdims=True) & ~slow, leading, present)

    def trusted(self, members: tuple[str, ...]) -> list[int]:
        return [at for at, member in enumerate(members) if member in ("pooled", *(self.leaders or ()))]

    def fit(self, training: Training) -> Fit:
        counts, latest = training.counts[:, None], training.latest
        for_mean = self.point == "mean" or (self.point == "auto" and "slow" in training.members)
        errors = np.abs(training.errors).sum(axis=1) / counts
        if for_mean:
            errors *= np.sqrt(((training.errors / errors[:, None]) ** 2).sum(axis=1) / counts)
        leading = self._leading(training.members) & ("slow" not in training.members)
        ratios = errors.min(axis=1, keepdims=True) / errors
        # A slight lead is mostly chance, but a member that proves far better should soon overtake the leaders.
        steepest = STEEPEST_IF_LED * (1 - np.log(ratios)) if leading.any() else STEEPEST
        record = ratios ** (steepest * counts / (counts + HALF_TRUSTED_ERRORS))
        distances = (latest - _median(latest)) / (HALVING_DISTANCE * _median(errors))
        # In a hierarchy the totals make up for the trees' slight shortfall, unless sales are rare.
        distrusts_trees = for_mean and ("slow" in training.members or not self._reconciled)
        named = PRIOR_WEIGHTS_FOR_MEANS if distrusts_trees else PRIOR_WEIGHTS
        priors = np.array([named.get(member, 1.0) for member in training.members])
        priors[leading] = np.array([LEADER_WEIGHTS.get(each, LEADER_WEIGHT) for each in training.members])[
            leading
        ]
        distances[:, leading] *= HALVING_DISTANCE / LEADER_DISTANCE
        return Fit(normalised(priors * record / (1.0 + distances * distances)))

    def _leading(self, members: tuple[str, ...]) -> Bools:
        return np.array([member in (self.leaders or ()) for member in members])


def _median(values: Floats) -> Floats:
    """Over the members of each case; several times quicker than numpy's on so few."""
    ordered, count = np.sort(values, axis=1), values.shape[1]
    return (ordered[:, (count - 1) // 2, None] + ordered[:, count // 2, None]) / 2
