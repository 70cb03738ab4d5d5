"""The store, for use from Python."""

import os
import weakref
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self
from zoneinfo import ZoneInfo

from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError
from forecomb_db.job.job import Job
from forecomb_db.runner.run import STAGES, RunOptions, run_job
from forecomb_db.store.location import Location
from forecomb_db.store.migrate import upgrade
from forecomb_db.store.views import read_view

if TYPE_CHECKING:
    import pandas as pd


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
    ) -> dict[str, Any]:
        """Pull, forecast, combine and score whatever is pending. Returns the run's row of the `runs` view."""
        spec = (job if isinstance(job, Job) else Job(job))._spec
        if stage is not None and stage not in STAGES:
            raise InputError(f"there is no stage {stage!r}. {suggestion(stage, STAGES)}")
        if workers is not None and workers < 1:
            raise InputError(f"workers should be 1 or more, not {workers}")
        if workers is not None and cluster is not None:
            raise InputError("give a number of local workers or a cluster, not both")
        options = RunOptions(_moment(as_of, spec.timezone), stage, workers, full_pull, cluster)
        url = self.url
        run_id = run_job(url, spec, options)
        return read_view(url, "runs", {"run_id": run_id}).to_dict("records")[0]

    def read(self, view: str, **filters: Any) -> "pd.DataFrame":
        """A view as a sorted DataFrame. A keyword keeps the rows with that value, or one of a list."""
        return read_view(self.url, view, filters)

    def close(self) -> None:
        self._location.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _moment(as_of: datetime | str | None, timezone: str) -> datetime | None:
    """A time without an offset is on the job's clock."""
    if as_of is None:
        return None
    try:
        moment = as_of if isinstance(as_of, datetime) else datetime.fromisoformat(str(as_of))
    except ValueError:
        raise InputError(
            f"as-of time {as_of!r} should look like 2024-03-01 or 2024-03-01T06:00+01:00"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(timezone))
