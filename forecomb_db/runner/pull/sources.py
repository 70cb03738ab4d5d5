"""Read a job's sources to their end, then store what they gave in one transaction."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import timedelta

from forecomb_db.job.source import ExternalSpec, SourceSpec
from forecomb_db.runner.catalogue import StoredJob, register_plan
from forecomb_db.runner.pull import unchanged, window
from forecomb_db.runner.pull.actuals import store_actuals
from forecomb_db.runner.pull.externals import store_externals
from forecomb_db.runner.pull.mistakes import check_series_in_common
from forecomb_db.runner.pull.query_source import QuerySource
from forecomb_db.runner.pull.series import StoredSeries
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.sources.batch import Reading
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.notes import SourceUnchanged
from forecomb_db.sources.reader import read
from forecomb_db.store.connection import transaction
from forecomb_db.store.lock import guarded_transaction

log = logging.getLogger(__name__)


def pull_sources(
    pull: Pull, stored: StoredJob, checksum: str | None, last: unchanged.Receipt | None, *, full: bool
) -> None:
    job = pull.job
    job.give_hints(stored.calendar)
    with transaction(pull.url, read_only=True) as connection:
        series = StoredSeries(connection, pull.job_id)
        since = None if full else window.first_period(connection, pull, stored, series)
        source = QuerySource.of(connection, pull, checksum, since, last)
    # The sources are read to their end first, so that a slow warehouse keeps no transaction open here.
    with ExitStack() as spools:
        try:
            spool = spools.enter_context(_read(pull, job.source, stored, since, stored.key_columns, source))
        except SourceUnchanged:
            assert last is not None
            pull.repeat(last)
            return
        if pull.on_read is not None:
            pull.on_read(spool.rows)
        # Only now, since these import Arrow, which an unchanged query does without.
        from forecomb_db.runner.pull.regressors import store_regressors
        from forecomb_db.runner.pull.totals import TotalsPull
        from forecomb_db.sources.hierarchy import name_clash
        from forecomb_db.sources.regressors.tables import regressor_tables

        if series.totals and (clashes := series.totals.intersection(spool.names)):
            raise name_clash(min(clashes), spool.reading.place)
        if since is None:
            check_series_in_common(pull, spool, series, consent=full)
        extent = series.extent(stored.calendar)
        calendar = spool.choose_calendar(job, extent, partial=since is not None, store_url=pull.url)
        while since is not None and (wider := window.widened(pull, spool, calendar, since, series)) != since:
            since, source = wider, source.widened() if source else None
            spool = spools.enter_context(_read(pull, job.source, stored, since, stored.key_columns, source))
            calendar = spool.choose_calendar(job, extent, partial=True, store_url=pull.url)
        order = spool.reading.key_columns
        externals = [spools.enter_context(_read(pull, spec, stored, None, order)) for spec in job.external]
        keys = order if spool.rows else stored.key_columns
        tables = spools.enter_context(regressor_tables(job, calendar, keys, pull.url))
        for spec, table in zip(job.regressors, tables, strict=True):
            (log.debug if spec.is_query else pull.say)(table.reading.note)
        # These need Arrow, which the pull of an unchanged query does without.
        from forecomb_db.runner.pull.overrides import store_overrides
        from forecomb_db.sources.overrides.reading import read_overrides

        overrides = read_overrides(job, replace(spool.reading, key_columns=tuple(keys)), calendar, pull.url)
        for given in overrides:
            (log.debug if given.spec.is_query else pull.say)(given.reading.note)
            spool.warnings |= given.warnings
        with guarded_transaction(pull.url, pull.run_id) as connection:
            connection.execute("set local work_mem = '128MB'")
            store_actuals(connection, pull, spool, calendar, stored, series, since, consent=full)
            if series.ids:
                store_regressors(connection, pull, [spool, *tables], keys, calendar, series, since)
                if job.hierarchy or series.totals:
                    TotalsPull(connection, pull, calendar, series).store(keys, spool.reading.place)
                store_externals(connection, pull, externals, calendar, series)
                plan, _ = register_plan(connection, pull.job_id, job, calendar)
                store_overrides(connection, pull, overrides, keys, plan)
            pull.warnings += sorted(spool.warnings.union(*(other.warnings for other in externals + tables)))
            # A row that is dated by its period's end may count before the calendar's period has ended.
            by_date = pull.tally["rows_held_back"] and spool.reading.dated_by == "end"
            if source is not None:
                checksum = source.checksum
                source.save(connection, pull)
            receipt = unchanged.Receipt(
                checksum if series.ids and not by_date else None,
                pull.open_period(calendar),
                dict(pull.tally),
                pull.warnings,
                pull.notes,
            )
            unchanged.save_receipt(connection, pull.run_id, receipt.repeatable())


@contextmanager
def _read(
    pull: Pull,
    spec: SourceSpec | ExternalSpec,
    stored: StoredJob,
    since: int | None,
    order: Sequence[str],
    source: QuerySource | None = None,
) -> Iterator[Spool]:
    earliest = None
    if since is not None and stored.calendar is not None:
        # A day's margin covers the warehouse's time zone.
        earliest = stored.calendar.start(since) - timedelta(days=1)
    with read(
        spec,
        store_url=pull.url,
        since=earliest,
        watermark=stored.watermark if earliest else None,
        notes=source.notes if source else None,
        unless=source.last_digest if source else None,
    ) as reading:
        spool = Spool(_with_keys_in_order(reading, order))
    if not spec.is_query:
        pull.say(reading.note)
    else:
        log.debug("%s", reading.note)
    with closing(spool):
        yield spool


def _with_keys_in_order(reading: Reading, order: Sequence[str]) -> Reading:
    """A series is named by its keys in the job's order, wherever the source puts their columns."""
    given, wanted = (
        [" ".join(name.casefold().split()) for name in names] for names in (reading.key_columns, order)
    )
    if given == wanted or sorted(given) != sorted(set(wanted)):
        return reading
    places = [given.index(name) for name in wanted]
    batches = (
        replace(batch, keys=[tuple(key[at] for at in places) for key in batch.keys])
        for batch in reading.batches
    )
    return replace(reading, key_columns=tuple(reading.key_columns[at] for at in places), batches=batches)
