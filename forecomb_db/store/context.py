"""What reading and writing a shard need to know of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.job.plan import Plan


@dataclass(frozen=True)
class Run:
    url: str = field(repr=False)
    id: int
    job_id: int
    plan: Plan
    method_ids: Mapping[str, int]
    """Of every method that the job has ever had."""
    longest_horizon: int

    def ids(self, names: Sequence[str]) -> list[int]:
        return [self.method_ids[name] for name in names]

    @cached_property
    def columns(self) -> Ints:
        """The method in each column of a shard: the plan's, then those that the job once had."""
        current = self.ids(self.plan.methods)
        return np.array(current + sorted(set(self.method_ids.values()) - set(current)))

    def columns_of(self, method_ids: Ints) -> Ints:
        order = self.columns.argsort()
        return order[self.columns.searchsorted(method_ids, sorter=order)]
