"""A data set as a competition posed it: forecast once from the training parts, and score as M4 did."""

import json
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.datasets import DATA_SETS, DataSet
from forecomb_db import Job, Store
from forecomb_db.core.arrays import Floats, stable_hash
from forecomb_db.core.calendar import Calendar
from forecomb_db.models.registry import make_model
from forecomb_db.models.replay import Replay
from forecomb_db.store.connection import connect
from forecomb_db.store.embedded import EmbeddedServer

# The dates are labels, and entrants had every training part. So all of them end here.
LAST_TRAINING_TIME = np.datetime64("2015-01-01T00:00:00")

_POINTS = """
select method, series, array_agg(value order by step) from forecomb.forecasts
where job = %s and origin = %s group by method, series"""
_BOUNDS = """
select level, series, array_agg(lo order by step), array_agg(hi order by step) from forecomb.intervals
where job = %s and origin = %s and not superseded group by level, series"""


@dataclass(frozen=True)
class Competition:
    name: str
    data_set: DataSet
    train: dict[str, Floats]
    """NaN marks a missing value."""
    test: pd.DataFrame
    """Series × step."""
    total: int
    """How many series there were before any sampling."""

    @property
    def label(self) -> str:
        size = len(self.train)
        return f"all {size:,}" if size == self.total else f"sample of {size:,} of {self.total:,}"

    def sampled(self, size: int | None, keep: Callable[[str], bool] | None = None) -> "Competition":
        """At most `size` of the series that `keep` accepts. A smaller sample lies within a larger one."""
        names = sorted(filter(keep, self.train), key=lambda name: stable_hash("competition sample", name))
        names = sorted(names[:size])
        return replace(self, train={name: self.train[name] for name in names}, test=self.test.loc[names])

    def validation(self) -> "Competition":
        """The same task one horizon earlier, within the training parts."""
        horizon = self.data_set.horizon
        test = _by_step({name: y[-horizon:] for name, y in self.train.items()})
        return replace(self, train={name: y[:-horizon] for name, y in self.train.items()}, test=test)

    def scales(self) -> "pd.Series[float]":
        """The denominator of M4's MASE and MSIS: the mean absolute seasonal change in the training part."""
        lag = self.data_set.scoring_season
        scales = pd.Series({name: np.nanmean(np.abs(y[lag:] - y[:-lag])) for name, y in self.train.items()})
        return scales.where(scales > 0)


@dataclass(frozen=True)
class Entry:
    """What a job forecast at the end of the training parts. Every frame is series × step."""

    job: str
    points: dict[str, pd.DataFrame]
    """By method. A model's frame lacks the series that it sat out."""
    bounds: dict[float, tuple[pd.DataFrame, pd.DataFrame]]
    """By level: the published forecast's lower and upper bounds."""
    run: dict[str, Any]
    """The row of the `runs` view."""


def load(
    name: str, folder: Path, sample: int | None = None, keep: Callable[[str], bool] | None = None
) -> Competition:
    """An entry of `DATA_SETS`, split. Series without a test value are left out."""
    data_set = DATA_SETS[name]
    horizon = data_set.horizon
    whole = {key: y for key, y in data_set.series(folder).items() if not np.isnan(y[-horizon:]).all()}
    train = {key: y[:-horizon].copy() for key, y in whole.items()}
    for y in train.values():
        # A gap at the very end would move the origin.
        y[-1] = y[~np.isnan(y)][-1]
    test = _by_step({key: y[-horizon:] for key, y in whole.items()})
    return Competition(name, data_set, train, test, len(whole)).sampled(sample, keep)


def score(competition: Competition, points: pd.DataFrame) -> pd.DataFrame:
    """`smape`, `mase` and `mse` for each series; NaN for a series without a forecast."""
    actual, points = competition.test, points.reindex(competition.test.index)
    errors = (actual - points).abs()
    smape = (200 * errors / (actual.abs() + points.abs())).mask(errors == 0, 0.0)
    mase = errors.mean(axis=1) / competition.scales()
    return pd.DataFrame({"smape": smape.mean(axis=1), "mase": mase, "mse": (errors**2).mean(axis=1)})


def owa(scores: pd.DataFrame, naive2_scores: pd.DataFrame) -> float:
    """M4's overall weighted average, from two results of `score`."""
    return float((scores.mean() / naive2_scores.mean())[["smape", "mase"]].mean())


def naive2(competition: Competition) -> pd.DataFrame:
    """M4's benchmark at the data set's scoring season; the last value where it sits a series out."""
    season, horizon = competition.data_set.scoring_season, competition.data_set.horizon
    replay = Replay(make_model("naive2"), horizon, (season,) if season > 1 else ())
    found = {}
    for name, y in competition.train.items():
        known = np.flatnonzero(~np.isnan(y))
        filled = np.interp(np.arange(known[0], len(y)), known, y[known])
        forecast = next(replay.run(filled, [len(filled) - 1])).forecast
        found[name] = forecast.mean if forecast else np.full(horizon, y[-1])
    return _by_step(found)


def covered(competition: Competition, lower: pd.DataFrame, upper: pd.DataFrame) -> pd.DataFrame:
    """Series × step: 1 where the interval holds the test value, else 0; NaN where that is missing."""
    actual = competition.test
    return (actual.ge(lower) & actual.le(upper)).astype(float).where(actual.notna())


def msis(competition: Competition, lower: pd.DataFrame, upper: pd.DataFrame, level: float) -> pd.Series:
    """M4's mean scaled interval score, for each series."""
    actual = competition.test
    missed_by = (lower - actual).clip(lower=0) + (actual - upper).clip(lower=0)
    return (upper - lower + 200 / (100 - level) * missed_by).mean(axis=1) / competition.scales()


@contextmanager
def open_store(work: Path, url: str | None = None) -> Iterator[Store]:
    """The store at `url`, else an embedded one in the work folder."""
    with ExitStack() as stack:
        if url is None:
            server = EmbeddedServer(work / "store")
            stack.callback(server.release)
            server.acquire()
            url = server.url
        yield stack.enter_context(Store(url))


def forecast_through_store(
    competition: Competition,
    work: Path,
    job_file: Path | None = None,
    *,
    url: str | None = None,
    workers: int | None = 1,
    **keys: Any,
) -> Entry:
    """Run a job on the training parts. `keys` replace the file's top-level keys, as in `Job`.

    The job is named after its definition and its series, so the same call resumes and any other starts
    afresh. After a change to the code, use a new work folder.
    """
    data_set = competition.data_set
    keys.setdefault("frequency", data_set.frequency)
    keys.setdefault("horizon", data_set.horizon)
    written = tomllib.loads(job_file.read_text()) if job_file else {}
    definition = json.dumps(written | keys, sort_keys=True, default=str)
    stem = f"{job_file.stem}-" if job_file else ""
    name = f"{stem}{competition.name}-{stable_hash(definition, *competition.train) % 16**8:08x}"
    source = {"file": _training_file(competition, work), "settle": "off"} | keys.pop("source", {})
    job = Job(job_file, **keys | {"name": name, "source": source})
    with open_store(work, url) as store:
        run = store.run(job, workers=workers)
        with connect(store.url) as connection:
            place = [name, LAST_TRAINING_TIME.item()]
            points = connection.execute(_POINTS, place, binary=True).fetchall()
            bounds = connection.execute(_BOUNDS, place, binary=True).fetchall()
    lower, upper = _frames(bounds, 2), _frames(bounds, 3)
    return Entry(name, _frames(points, 2), {level: (lower[level], upper[level]) for level in lower}, run)


def _training_file(competition: Competition, work: Path) -> Path:
    sizes = [len(y) for y in competition.train.values()]
    path = work / f"{competition.name}-{stable_hash(*competition.train, *sizes) % 16**8:08x}.csv"
    if not path.exists():
        calendar = Calendar(competition.data_set.frequency)
        end = int(calendar.periods(np.array(LAST_TRAINING_TIME))) + 1
        starts = calendar.starts(np.concatenate([np.arange(end - size, end) for size in sizes]))
        rows = {
            "series": np.repeat(list(competition.train), sizes),
            "period": np.datetime_as_string(starts, "m" if calendar.within_day else "D"),
            "value": np.concatenate(list(competition.train.values())),
        }
        work.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        pd.DataFrame(rows).to_csv(partial, index=False)
        partial.replace(path)
    return path


def _frames(rows: list[Any], column: int) -> dict[Any, pd.DataFrame]:
    """Rows that start with a key and a series, as one frame for each key."""
    grouped: dict[Any, dict[str, Floats]] = {}
    for row in rows:
        grouped.setdefault(row[0], {})[row[1]] = row[column]
    return {key: _by_step(paths) for key, paths in grouped.items()}


def _by_step(paths: Mapping[str, Floats]) -> pd.DataFrame:
    values = np.array(list(paths.values()), dtype=float)
    return pd.DataFrame(values, index=list(paths), columns=range(1, values.shape[1] + 1)).sort_index()
