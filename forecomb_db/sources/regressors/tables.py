"""Read a job's `[[regressors]]`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime

from forecomb_db.core.calendar import Calendar
from forecomb_db.errors import InputError
from forecomb_db.job.regressors import RegressorSpec
from forecomb_db.job.source import SourceSpec, listed
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.reader import read
from forecomb_db.sources.regressors.joins import WHOLE_NAME, Catalogue
from forecomb_db.sources.regressors.rows import RegressorSource


@contextmanager
def regressor_tables(
    job: JobSpec, calendar: Calendar, key_columns: Sequence[str], store_url: str
) -> Iterator[list[Spool]]:
    """Each is read whole, since a plan may change anywhere."""
    if job.regressors:
        job.give_hints(calendar)
    source = job.source
    described = (*listed(source.attributes), *listed(source.holiday_column), *source.level_columns)
    joinable = (*key_columns, *described, *WHOLE_NAME)
    with ExitStack() as stack:
        spools = []
        for spec in job.regressors:
            with read(spec.joining(joinable), store_url=store_url) as reading:
                spools.append(stack.enter_context(closing(Spool(reading))))
        yield spools


def regressor_sources(
    job: JobSpec, spools: Sequence[Spool], calendar: Calendar, now: datetime, series: Catalogue
) -> list[RegressorSource]:
    """Of the spools of `[source]` and each of `[[regressors]]`, those that gave rows with regressors."""
    specs: list[SourceSpec | RegressorSpec] = [job.source, *job.regressors]
    sources = []
    for spec, spool in zip(specs, spools, strict=True):
        if spool.carried is not None and spool.carried.regressors:
            sources.append(RegressorSource.of(spool, spec, calendar, now, series))
        elif isinstance(spec, RegressorSpec):
            spool.warnings.add(f"{spool.reading.place} gave no rows, so its regressors stay as they were")
    for name, count in Counter(name for source in sources for name in source.carried.regressors).items():
        if count > 1:
            places = [own.spool.reading.place for own in sources if name in own.carried.regressors]
            raise InputError(
                f"{places[0]} and {places[1]} both give the regressor {name!r}. Rename one, or list the columns "
                "to use under `value`."
            )
    return sources
