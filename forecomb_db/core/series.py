"""One series on its own, as a cross-series model reads it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.panel import Panel
from forecomb_db.core.regressors import Regressors
from forecomb_db.core.spans import Spans


@dataclass(frozen=True)
class Series:
    """The fields and properties mean what they do in a `Panel`."""

    name: str
    start: int
    actuals: Floats
    zero_run: int = 0
    regressors: Regressors | None = None
    """Of this series alone, as series 0."""

    @property
    def newest(self) -> int:
        return self.start + len(self.actuals) - 1

    @property
    def filled(self) -> Floats:
        return self._panel.filled

    @property
    def targets(self) -> Floats:
        return self._panel.targets

    @cached_property
    def origins(self) -> Ints:
        return self.start + np.flatnonzero(self._panel.is_origin)

    @cached_property
    def _panel(self) -> Panel:
        spans = Spans(np.array([self.start]), np.array([0, len(self.actuals)]))
        return Panel([self.name], spans, self.actuals, self.zero_run)


def each_series(panel: Panel) -> Iterator[Series]:
    parts = np.split(panel.actuals, panel.spans.offsets[1:-1])
    for at, (start, actuals) in enumerate(zip(panel.spans.starts.tolist(), parts, strict=True)):
        regressors = panel.regressors.take(np.array([at])) if panel.regressors else None
        yield Series(panel.names[at], start, actuals, panel.zero_run, regressors)
