"""Store a pull's new, revised and withdrawn actuals, and stamp the series that they change."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from forecomb_db.core.calendar import Calendar
from forecomb_db.job.planning import zero_run_of
from forecomb_db.job.source import SourceSpec
from forecomb_db.runner.catalogue import StoredJob
from forecomb_db.runner.pull import guesses, mistakes
from forecomb_db.runner.pull.digests import Digests
from forecomb_db.runner.pull.series import NEVER, StoredSeries
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.runner.pull.staging import merge, stage, staging_tables
from forecomb_db.runner.pull.window import source_fingerprint
from forecomb_db.runner.pull.withdrawals import count_vanished, move_newest_origins, withdraw
from forecomb_db.sources.coverage import coverage_of
from forecomb_db.sources.guesses import lookalike_warning
from forecomb_db.sources.intake import Rows, Spool
from forecomb_db.store.calendars import write_calendar
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query, row


def store_actuals(
    connection: Connection,
    pull: Pull,
    spool: Spool,
    calendar: Calendar,
    stored: StoredJob,
    series: StoredSeries,
    since: int | None,
    *,
    consent: bool,
) -> None:
    """`since` starts the window that the source was asked for. With `consent`, most rows may be withdrawn."""
    source, place = pull.job.source, spool.reading.place
    end = -NEVER - 1 if (still_open := pull.open_period(calendar)) is None else still_open
    # The window's margin may have brought part of a period, which must not be taken for all of it.
    first = NEVER if since is None or source.updated_at else since
    coverage = coverage_of(
        spool, pull.job, calendar, pull.now, series.extent(stored.calendar), partial=since is not None
    )

    def usable() -> Iterator[Rows]:
        held_back = 0
        for rows in spool.on_calendar(calendar):
            held_back += int(coverage.held_back(rows).sum())
            yield coverage.usable(rows.only(rows.periods >= first))
        pull.tally["rows_held_back"] = held_back

    records = series.named(spool.names)
    ids, digests = records["id"].copy(), Digests(records, _digest_terms(source, since), usable)
    expected = int(series.records["n"].sum())
    if since is not None:
        (expected,) = row(connection, "count_stored", since=since, **pull.ids)
    with staging_tables(connection, pull.run_id):
        staged = 0
        for rows in digests.unseen():
            staged += len(rows.values)
            if len(added := np.unique(rows.series[ids[rows.series] == 0])):
                ids[added] = series.add(connection, spool, added)
            numbered = replace(rows, series=ids[rows.series], origins=np.zeros_like(rows.origins))
            stage(connection, pull.run_id, numbered)
        merge(connection, pull.run_id, spool, calendar, source.duplicates, external=False)
        new, revised = row(connection, "count_merged", **pull.ids)
        if source.duplicates == "refuse" and staged > new + revised:
            guesses.count_dropped(connection, pull, place)
        vanished, trusted = 0, True
        if source.vanished == "withdraw" and digests.rows:
            vanished = count_vanished(connection, pull, ids, digests.seen_through, since, end)
            # Beside a watermark, the window is a small part of the history.
            among = int(series.records["n"].sum()) if source.updated_at else expected
            trusted = consent or vanished <= among / 2
        if revised:
            mistakes.check_restatement(connection, pull, place)
            query(connection, "supersede_actuals", **pull.ids)
        if new or revised:
            query(connection, "add_actuals", **pull.ids)
            hashes = digests.hashes if trusted else np.zeros_like(ids)
            given = {"series": ids, "digests": hashes, "periods": digests.through}
            query(connection, "note_actuals", **pull.ids, **given)
        withdrawn = withdraw(connection, pull, calendar) if vanished and trusted else 0
        if new:
            mistakes.refuse_stray_dates(connection, pull, spool, calendar)
    pull.tally.update(rows_read=spool.rows, actuals_new=new, actuals_revised=revised + withdrawn)
    if not trusted:
        pull.warnings.append(
            f"{place} lacks {vanished:,} of the {among:,} stored rows, so none was withdrawn. If they are "
            "meant to go, run once with --full-pull"
        )
    # Beside a watermark, a result of any size is normal.
    complete = expected and (since is None or not source.updated_at)
    if complete and not vanished and (not spool.rows or new < digests.rows < expected / 2):
        amount = f"{digests.rows:,} rows where {expected:,} are stored" if spool.rows else "no rows"
        pull.warnings.append(f"{place} gave {amount}. Nothing was deleted")
    _note_pull(connection, pull, spool, calendar, stored)
    move_newest_origins(connection, pull, zero_run_of(pull.job, calendar))
    if new or withdrawn:
        guesses.count_filled(connection, pull, place, calendar, series)
        pull.warnings += lookalike_warning(place, spool.names, series.known)
    mistakes.check_lone_date(connection, pull, spool, calendar)


def _digest_terms(source: SourceSpec, since: int | None) -> str | None:
    # Which duplicate is the last depends on the order of the rows, which a digest does not see. Nor does the
    # digest of one window show that a wider one has lost rows.
    if source.duplicates == "last" or (source.vanished == "withdraw" and since is not None):
        return None
    return f"{source.duplicates} {source.vanished}"


def _note_pull(
    connection: Connection, pull: Pull, spool: Spool, calendar: Calendar, stored: StoredJob
) -> None:
    query(
        connection,
        "note_pull",
        job=pull.job_id,
        key_columns=list(spool.reading.key_columns if spool.rows else stored.key_columns),
        watermark=spool.watermark or stored.watermark,
        source=source_fingerprint(pull.job.source),
    )
    write_calendar(connection, pull.job_id, calendar)
    if spool.rows:
        _note_value_column(connection, pull, spool)


def _note_value_column(connection: Connection, pull: Pull, spool: Spool) -> None:
    """Series from different columns may be in different units, so a report does not add them."""
    source, inferred = pull.job.source, spool.reading.settings
    value = source.value or inferred.get("value")
    names = list(value) if isinstance(value, list | tuple) else [value]
    several = len(names) > 1 or (source.layout or inferred.get("layout")) == "series_in_columns"
    query(
        connection, "note_value_column", job=pull.job_id, name=None if several else names[0], several=several
    )
