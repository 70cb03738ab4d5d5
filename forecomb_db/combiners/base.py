"""What a combiner implements. Windows, screening, missing members and fallbacks are handled for it."""

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from forecomb_db.combiners.history import Fallback
from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.options import Options

FEWEST_ERRORS = 3
TrainOn = Literal["step", "one_step", "validation"]
TRAIN_ON = (
    'learn each step from its own errors ("step"), or all steps from the one-step errors ("one_step") '
    'or from the latest forecast paths whose actuals are all in ("validation")'
)


@dataclass(frozen=True, slots=True)
class Training:
    """A batch of cases, each one origin and step, that have the same members.

    A window always has its full length, oldest period first. Rows that are not `known` hold zeros.
    A case's result must not depend, in any bit, on which other cases are in the batch.
    """

    series: NDArray[np.object_]
    """By case: the series' name."""
    combiner: str
    members: tuple[str, ...]
    origins: Ints
    """By case: the origin's period."""
    steps: Ints
    """By case, from 0."""
    latest: Floats
    """Case × member: the forecasts to combine."""
    known: Bools
    """Case × row: there is an actual, and every member forecast it."""
    counts: Ints
    """By case: the known rows."""
    actuals: Floats
    """Case × row."""
    forecasts: Floats
    """Case × row × member."""
    errors: Floats
    """Case × row × member: actual minus forecast, with rounding noise set to zero."""
    row_steps: Ints
    """Case × row: the step at which that row was forecast, from 0."""
    scales: Floats
    """Case × row: the MASE denominator when that row was forecast; NaN where there was none."""
    job_errors: JobErrors | None

    def only(self, cases: Ints) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {
            name: part[cases] for name, part in parts.items() if isinstance(part, np.ndarray)
        }
        return replace(self, **arrays)


@dataclass(frozen=True, slots=True)
class Fit:
    """Weights (case × member), and numbers by case. Non-finite weights mean that a case has no solution."""

    weights: Floats
    intercepts: Floats | float = 0.0
    parameters: Floats | float = float("nan")


class Combiner(Options):
    """A way to combine forecasts. Its fields are its options in a job file."""

    convex: ClassVar[bool] = True
    """The weights are non-negative and sum to one, and there is no intercept."""
    uses_job_errors: ClassVar[bool] = False

    def named_members(self) -> tuple[str, ...]:
        """The members that the options mention."""
        return ()

    def shortlist(
        self, present: Bools, members: tuple[str, ...], origins: Ints, job_errors: JobErrors | None
    ) -> tuple[Bools, Bools | bool]:
        """Which present members (case × member) may take part, and where too little was known to say."""
        return present, False


class Untrained(Combiner):
    """A combiner that needs no past errors."""

    @abstractmethod
    def weigh(self, forecasts: Floats) -> Fit:
        """Weights for finite forecasts, case × member."""


class Trained(Combiner):
    """A combiner that learns from a window of past errors."""

    min_errors: PositiveInt | None = Field(
        None, description="fall back until some member has this many errors in the window"
    )
    train_on: TrainOn = Field("step", description=TRAIN_ON)

    default_window: ClassVar[int] = 24
    short_history: ClassVar[Fallback] = Fallback.MEAN_SHORT_HISTORY
    exact_members_win: ClassVar[bool] = True
    """Members with no error in the whole window share all the weight, and `fit` never meets one."""

    def errors_needed(self, members: int, window: int) -> int:
        return min(FEWEST_ERRORS, window)

    def stand_ins(self, present: Bools, members: tuple[str, ...]) -> Bools:
        """Which present members (case × member) are averaged while errors are too few."""
        return present

    def trusted(self, members: tuple[str, ...]) -> list[int]:
        """The places of those that take part before they have a record, as if it were an average one."""
        return []

    @abstractmethod
    def fit(self, training: Training) -> Fit: ...
