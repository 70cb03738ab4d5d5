"""What a source's rows carry, set aside until its calendar is known. Rows without a value count too."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from forecomb_db.core.attributes import Attribute
from forecomb_db.sources.batch import Batch, Cells
from forecomb_db.sources.regressors.kinds import Survey

IN_MEMORY_BYTES = 64 * 2**20


class LatestAttribute:
    """One attribute, as the latest row of each series that has it gives it. Series are places in a spool."""

    def __init__(self) -> None:
        self.values: dict[int, Attribute] = {}
        self.times: dict[int, int] = {}
        """In seconds, on the source's clock."""
        self.varying: set[int] = set()

    def see(self, batch: Batch, cells: Cells) -> None:
        assert cells.words is not None
        rows = np.flatnonzero(np.array([bool(label) for label in cells.labels], bool)[cells.words])
        series, seconds = batch.series[rows], batch.periods.clock[rows].astype(np.int64)
        latest = np.full(batch.series.max(initial=0) + 1, np.iinfo(np.int64).min)
        np.maximum.at(latest, series, seconds)
        chosen, is_latest = np.full(len(latest), -1), seconds == latest[series]
        np.maximum.at(chosen, series[is_latest], rows[is_latest])
        self.varying.update(np.unique(series[cells.words[rows] != cells.words[chosen[series]]]).tolist())
        for place in np.flatnonzero(chosen >= 0).tolist():
            row = chosen[place]
            value = Attribute(cells.labels[cells.words[row]], float(cells.numbers[row]))
            if self.values.get(place, value).text != value.text:
                self.varying.add(place)
            if latest[place] >= self.times.get(place, latest[place]):
                self.values[place], self.times[place] = value, int(latest[place])


class CarriedSpool:
    def __init__(self) -> None:
        self.key_columns: tuple[str, ...] = ()
        """Empty if the source has none."""
        self.regressors: dict[str, Survey] = defaultdict(Survey)
        self.attributes: dict[str, LatestAttribute] = defaultdict(LatestAttribute)
        self.rows = self._batches = 0
        # Unnamed and private to this process, which is the only one that reads it back.
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115

    def add(self, batch: Batch) -> None:
        carried = batch.carried
        if carried is None or not len(batch.lines):
            return
        self.key_columns = carried.key_columns
        for name, cells in carried.attributes.items():
            self.attributes[name].see(batch, cells)
        for name, cells in carried.regressors.items():
            self.regressors[name].see(cells, batch.lines)
        if carried.regressors:
            pickle.dump(replace(batch, carried=replace(carried, attributes={})), self._file)
            self._batches += 1
            self.rows += len(batch.lines)

    def batches(self) -> Iterator[Batch]:
        self._file.seek(0)
        for _ in range(self._batches):
            yield pickle.load(self._file)

    def close(self) -> None:
        self._file.close()
