"""The store and `plot`, for use from Python."""

import os
import weakref
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self
from zoneinfo import ZoneInfo

from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError
from forecomb_db.job.job import Job
from forecomb_db.runner.catalogue import remembered_keys, run_row
from forecomb_db.runner.rebuild import rebuild_job
from forecomb_db.runner.run import STAGES, RunOptions, run_job
from forecomb_db.runner.webhook import reporting_outage
from forecomb_db.store.location import Location
from forecomb_db.store.migrate import upgrade
from forecomb_db.store.views import read_view

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Store:
    """A forecomb store: `url`, else FORECOMB_DATABASE_URL, else the embedded PostgreSQL.

    An embedded server starts on first use and is released by `close`, by leaving a `with` block, or at exit.
    """

    def __init__(self, url: str | None = None) -> None:
        self._location = Location(url)
        weakref.finalize(self, self._location.close)

    @property
    def url(self) -> str:
        """The store's URL, with its password, once the store is up and has this release's format."""
        url = self._location.open()
        upgrade(url)
        return url

    def run(
        self,
        job: Job | str | os.PathLike[str],
        *,
        as_of: datetime | str | None = None,
        stage: str | None = None,
        workers: int | None = None,
        cluster: str | None = None,
        full_pull: bool = False,
        rebuild: bool = False,
    ) -> dict[str, Any]:
        """Pull, forecast, combine and score whatever is pending. Returns the run's row of the `runs` view.

        `rebuild` starts the job's record again from its source, and keeps the old one under another name.
        """
        job = job if isinstance(job, Job) else Job(job)
        if stage is not None and stage not in STAGES:
            raise InputError(f"there is no stage {stage!r}. {suggestion(stage, STAGES)}")
        if workers is not None and workers < 1:
            raise InputError(f"workers should be 1 or more, not {workers}")
        if workers is not None and cluster is not None:
            raise InputError("give a number of local workers or a cluster, not both")
        if rebuild and stage is not None:
            raise InputError("a rebuild runs every stage, so it cannot be given one")
        moment = moment_of(as_of)
        with reporting_outage(job._spec):
            url = self.url
        spec = job._continuing(remembered_keys(url, job.name)) if job._data_file else job._spec
        if moment is not None and moment.tzinfo is None:
            moment = moment.replace(tzinfo=ZoneInfo(spec.timezone))
        options = RunOptions(moment, stage, workers, full_pull, cluster)
        return run_row(url, (rebuild_job if rebuild else run_job)(url, spec, options))

    def read(self, view: str, **filters: Any) -> "pd.DataFrame":
        """A view as a sorted DataFrame. A keyword keeps the rows with that value, or one of a list."""
        return read_view(self.url, view, filters)

    def close(self) -> None:
        self._location.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def plot(df: Any, forecasts: Any, show: Sequence[Any] | str | int = 6, **keys: Any) -> "Figure":
    """Draw the history in `df` and the fan of `forecasts`, which `forecast` or `latest_forecasts` gave.

    `show` lists series, or says how many of the largest to draw. The keywords are those of `forecast`.
    """
    from forecomb_db.results.plot import draw
    from forecomb_db.runner.frames import history
    from forecomb_db.sources.frames import as_pandas

    return draw(history(df, keys), as_pandas(forecasts), show)


def moment_of(as_of: datetime | str | None) -> datetime | None:
    if as_of is None or isinstance(as_of, datetime):
        return as_of
    try:
        return datetime.fromisoformat(str(as_of))
    except ValueError:
        raise InputError(
            f"as-of time {as_of!r} should look like 2024-03-01 or 2024-03-01T06:00+01:00"
        ) from None
