"""Whole commands with the default job, at two commits that take turns."""

import statistics
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks.installations import Installation
from benchmarks.scale_stores import FITTED, MONTHS, Database, real_series

SMALL_JOB, IDLE_RUNS, FIRST_RUNS = 20, 7, 3
OPENING_ROWS = 2500
"""Enough for `pooled` to take part."""


@dataclass(frozen=True)
class Comparison:
    installations: Sequence[Installation]
    server: str
    data: Path
    work: Path

    def works(self) -> dict[str, tuple[str, Callable[[], list[float]]]]:
        """By name: what is timed, and a function that gives each installation's seconds."""
        return {
            "cold": (f"a first run of {SMALL_JOB} monthly series, compiling included", self.cold),
            "idle": ("an idle run of that job", self.idle),
            "month": (f"a new month, 10,000 series (mean of {MONTHS})", self.new_months),
            "daily": (
                "a first run, 200 series of `rossmann_daily`, horizon 28",
                lambda: self.first_runs(self._public_file("rossmann_daily", 200), 28),
            ),
            "hourly": (
                "a first run on `epf_np`, horizon 24",
                lambda: self.first_runs(self._public_file("epf_np", 1), 24),
            ),
        }

    def cold(self) -> list[float]:
        with tempfile.TemporaryDirectory(dir=self.work) as empty:
            return [
                self._first_run(each.cold(Path(empty, str(at))), self._small_file(), 12)
                for at, each in enumerate(self.installations)
            ]

    def idle(self) -> list[float]:
        with ExitStack() as stack:
            urls = [stack.enter_context(self._store(at)).url for at in range(len(self.installations))]
            turns = [
                [
                    each.run("run", self._small_file(), "--horizon", 12, "--db", url).seconds
                    for each, url in zip(self.installations, urls, strict=True)
                ]
                for _ in range(1 + IDLE_RUNS)
            ]
        return [statistics.median(own) for own in zip(*turns[1:], strict=True)]

    def new_months(self) -> list[float]:
        """Several, because the default re-estimates its models only in some months."""
        with ExitStack() as stack:
            stores = []
            for at in range(len(self.installations)):
                base = stack.enter_context(self._store(at))
                base.fill_warehouse(real_series(self.data, FITTED))
                base.run()
                stores.append(stack.enter_context(base.copy(10_000 // FITTED)))
            turns = [[store.new_month().seconds for store in stores] for _ in range(MONTHS)]
        print("seconds by month:", *(f"{one:.1f} / {other:.1f}," for one, other in turns), flush=True)
        return [statistics.mean(own) for own in zip(*turns, strict=True)]

    def first_runs(self, path: Path, horizon: int) -> list[float]:
        for each in self.installations:
            # The same kernels, compiled outside the timing.
            self._first_run(each, self._opening_of(path), horizon)
        turns = [
            [self._first_run(each, path, horizon) for each in self.installations] for _ in range(FIRST_RUNS)
        ]
        return [statistics.median(own) for own in zip(*turns, strict=True)]

    def _first_run(self, installation: Installation, path: Path, horizon: int) -> float:
        with self._store(0) as store:
            return installation.run("run", path, "--horizon", horizon, "--db", store.url).seconds

    @contextmanager
    def _store(self, at: int) -> Iterator[Database]:
        store = Database(self.server, f"compared_{at}", self.work / "scale.toml", self.installations[at].run)
        store.create()
        try:
            yield store
        finally:
            store.drop()

    def _small_file(self) -> Path:
        path = self.work / "small.csv"
        if not path.exists():
            frames = [
                pd.DataFrame(
                    {"unique_id": name, "ds": pd.date_range(end="2024-12", periods=len(y), freq="MS"), "y": y}
                )
                for name, y in real_series(self.data, SMALL_JOB).items()
            ]
            pd.concat(frames).to_csv(path, index=False)
        return path

    def _public_file(self, name: str, count: int) -> Path:
        frame = pd.read_csv(self.data / f"{name}.csv.gz", usecols=["unique_id", "ds", "y"])
        path = self.work / f"{name}.csv"
        frame[frame.unique_id.isin(frame.unique_id.unique()[:count])].to_csv(path, index=False)
        return path

    def _opening_of(self, path: Path) -> Path:
        opening = path.with_stem("opening")
        pd.read_csv(path, nrows=OPENING_ROWS).to_csv(opening, index=False)
        return opening
