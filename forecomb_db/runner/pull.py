"""The pull stage: store new and revised actuals and external forecasts, all or nothing."""

import json
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from forecomb_db.core.arrays import Ints, stable_hash
from forecomb_db.core.calendar import Calendar
from forecomb_db.errors import InputError
from forecomb_db.job.plan import zero_run_of
from forecomb_db.job.source import ExternalSpec, SourceSpec
from forecomb_db.job.spec import JobSpec
from forecomb_db.runner.catalogue import StoredJob, read_job, register_methods, register_plan
from forecomb_db.runner.digests import Digests
from forecomb_db.runner.shard import Tally
from forecomb_db.sources.intake import MOST_EMPTY_PERIODS, Rows, Spool
from forecomb_db.sources.reader import read
from forecomb_db.store.bulk import copy_columns
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.queries import query, row

log = logging.getLogger(__name__)


@dataclass
class Pull:
    url: str = field(repr=False)
    run_id: int
    job_id: int
    job: JobSpec
    now: datetime
    tally: Tally = field(default_factory=Tally)
    warnings: list[str] = field(default_factory=list)

    def run(self, *, full: bool = False) -> None:
        with transaction(self.url, read_only=True) as connection:
            stored = read_job(connection, self.job_id, self.job)
            ids: dict[str, int] = dict(query(connection, "series_ids", job=self.job_id).fetchall())
        # The sources are read to their end first, so that a slow warehouse keeps no transaction open here.
        with ExitStack() as spools:
            since = None if full else self._window_start(stored)
            spool = spools.enter_context(self._read(self.job.source, stored, since))
            calendar = spool.choose_calendar(self.job, stored.calendar, partial=since is not None)
            if since is not None and self._cuts_a_new_series(spool, calendar, since, ids):
                since = None
                spool = spools.enter_context(self._read(self.job.source, stored, since))
            externals = [spools.enter_context(self._read(spec, stored, None)) for spec in self.job.external]
            with guarded_transaction(self.url, self.run_id) as connection:
                connection.execute("set local work_mem = '128MB'")
                self._store_actuals(connection, spool, calendar, since, ids, stored)
                if ids:
                    self._store_externals(connection, externals, calendar, ids)
                    register_plan(connection, self.job_id, self.job, calendar)
            self.warnings += sorted(spool.warnings.union(*(other.warnings for other in externals)))

    @property
    def _marks(self) -> dict[str, int]:
        return {"run": self.run_id, "job": self.job_id}

    @property
    def _source_fingerprint(self) -> int:
        """A changed source is pulled in full once."""
        return stable_hash(self.job.source.model_dump_json(exclude={"url", "lookback", "settle"}))

    def _window_start(self, stored: StoredJob) -> int | None:
        source = self.job.source
        if source.file or (source.lookback is None and source.updated_at is None):
            return None
        if stored.last_period is None or stored.watermark_source != self._source_fingerprint:
            return None
        # Beside a watermark, this brings back the rows that were held back when it passed them.
        return stored.last_period + 1 - (source.lookback or 0)

    @contextmanager
    def _read(self, spec: SourceSpec | ExternalSpec, stored: StoredJob, since: int | None) -> Iterator[Spool]:
        earliest = None
        if since is not None and stored.calendar is not None:
            # A day's margin covers the warehouse's time zone.
            earliest = stored.calendar.start(since) - timedelta(days=1)
        with read(
            spec, store_url=self.url, since=earliest, watermark=stored.watermark if earliest else None
        ) as reading:
            spool = Spool(reading)
        log.log(logging.INFO if spec.file else logging.DEBUG, "%s", reading.note)
        with closing(spool):
            yield spool

    def _cuts_a_new_series(self, spool: Spool, calendar: Calendar, since: int, ids: dict[str, int]) -> bool:
        """Whether a series that the store lacks may have history before the window."""
        new = np.array([name not in ids for name in spool.names])
        return bool(new.any()) and any(
            (new[r.series] & (r.periods <= since)).any() for r in spool.on_calendar(calendar)
        )

    def _store_actuals(
        self,
        connection: Connection,
        spool: Spool,
        calendar: Calendar,
        since: int | None,
        ids: dict[str, int],
        stored: StoredJob,
    ) -> None:
        source, marks = self.job.source, self._marks
        settle = source.settle_seconds
        still_open = np.inf if settle is None else calendar.open_period(self.now - timedelta(seconds=settle))
        # The margin may have brought part of a period, which must not be taken for all of it.
        first = -np.inf if since is None or source.updated_at else since
        # Beside a watermark, a result of any size is normal.
        by_watermark = since is not None and source.updated_at
        expected = 0 if by_watermark else row(connection, "count_stored", since=since, **marks)[0]

        def usable(rows: Rows) -> Rows:
            return rows.only((rows.periods < still_open) & (rows.periods >= first))

        numbers = np.array([ids.get(name, 0) for name in spool.names], np.int64)
        digests = Digests(connection, numbers, source.duplicates, map(usable, spool.on_calendar(calendar)))
        given = 0
        with self._staging(connection):
            for every in spool.on_calendar(calendar):
                self.tally["rows_held_back"] += int((every.periods >= still_open).sum())
                rows = usable(every)
                given += len(rows.values)
                rows = rows.only(digests.unseen(rows))
                self._add_series(connection, spool, np.unique(rows.series), numbers, ids)
                self._stage(connection, replace(rows, series=numbers[rows.series], origins=0 * rows.origins))
            self._merge(connection, spool, calendar, source.duplicates, external=False)
            new, revised = row(connection, "count_merged", **marks)
            if new or revised:
                for statement in ("supersede_actuals", "add_actuals", "note_actuals"):
                    query(connection, statement, **marks)
                self._refuse_stray_dates(connection, spool, calendar)
                digests.save(connection, self.run_id, numbers)
        self.tally.update(rows_read=spool.rows, actuals_new=new, actuals_revised=revised)
        if expected and (not spool.rows or new < given < expected / 2):
            amount = f"{given:,} rows where {expected:,} are stored" if spool.rows else "no rows"
            self.warnings.append(f"{spool.reading.place} gave {amount}. Nothing was deleted")
        query(
            connection,
            "note_pull",
            job=self.job_id,
            frequency=calendar.frequency,
            epoch=calendar.start(0),
            months=calendar.months,
            seconds=calendar.seconds,
            key_columns=list(spool.reading.key_columns),
            watermark=spool.watermark or stored.watermark,
            source=self._source_fingerprint,
        )
        query(connection, "extend_with_zeros", zero_run=zero_run_of(self.job, calendar), **marks)

    def _add_series(
        self, connection: Connection, spool: Spool, seen: Ints, numbers: Ints, ids: dict[str, int]
    ) -> None:
        new = seen[numbers[seen] == 0].tolist()
        if not new:
            return
        keys, names = list(spool.keys), [spool.names[at] for at in new]
        listed = [json.dumps(keys[at]) for at in new]
        ids.update(query(connection, "add_series", job=self.job_id, names=names, keys=listed).fetchall())
        numbers[new] = [ids[name] for name in names]

    def _refuse_stray_dates(self, connection: Connection, spool: Spool, calendar: Calendar) -> None:
        marks = self._marks
        for name, first, last, count in query(
            connection, "stray_date", most_empty=MOST_EMPTY_PERIODS, **marks
        ):
            (line,) = row(connection, "loneliest_row", name=name, **marks)
            raise spool.stray_date(calendar, line, name, first, last, count)

    def _store_externals(
        self, connection: Connection, sources: Sequence[Spool], calendar: Calendar, ids: dict[str, int]
    ) -> None:
        marks = self._marks
        for name, count in Counter(name for spool in sources for name in spool.methods).items():
            if count > 1:
                raise InputError(
                    f"two [[external]] sources give the method {name!r}. Each method needs one source."
                )
        for spool in sources:
            place = spool.reading.place
            method_ids = register_methods(connection, self.job_id, dict.fromkeys(spool.methods, "external"))
            methods = np.array([method_ids[name] for name in spool.methods], np.int64)
            numbers = np.array([ids.get(name, 0) for name in spool.names], np.int64)
            if len(numbers) == 1 and len(ids) == 1 and not spool.reading.key_columns:
                numbers[0] = next(
                    iter(ids.values())
                )  # forecasts without a series column are of the only series
            if unknown := [name for name, number in zip(spool.names, numbers, strict=True) if not number]:
                self.warnings.append(
                    f"{place}: {len(unknown):,} series, such as {unknown[0]!r}, have no actuals yet"
                )
            with self._staging(connection):
                for rows in spool.on_calendar(calendar):
                    numbered = replace(rows, series=numbers[rows.series], methods=methods[rows.methods])
                    self._stage(connection, numbered.only(numbered.series > 0))
                    query(
                        connection,
                        "lengthen_horizon",
                        horizon=int((rows.periods - rows.origins).max()),
                        **marks,
                    )
                self._merge(connection, spool, calendar, "refuse", external=True)
                query(connection, "drop_pruned_externals", **marks)
                if late := query(connection, "drop_late_externals", **marks).rowcount:
                    self.warnings.append(
                        f"{place} changes {late:,} forecasts at past origins; those first issued stay"
                    )
                query(connection, "supersede_externals", **marks)
                self.tally["external_forecasts"] += query(connection, "add_externals", **marks).rowcount
                query(connection, "note_externals", **marks)

    @contextmanager
    def _staging(self, connection: Connection) -> Iterator[None]:
        query(connection, "create_pulled", run=self.run_id)
        query(connection, "create_merged", run=self.run_id)
        yield
        query(connection, "drop_staging", run=self.run_id)

    def _stage(self, connection: Connection, rows: Rows) -> None:
        """Series and methods are the store's numbers here."""
        whole = (
            column.astype(np.int32) for column in (rows.series, rows.periods, rows.methods, rows.origins)
        )
        copy_columns(connection, f"pulled_{self.run_id}", [rows.values, rows.lines.astype(np.int64), *whole])

    def _merge(
        self, connection: Connection, spool: Spool, calendar: Calendar, duplicates: str, *, external: bool
    ) -> None:
        query(connection, "analyze_pulled", run=self.run_id)
        query(connection, "merge_pulled", run=self.run_id, duplicates=duplicates, external=external)
        query(connection, "analyze_merged", run=self.run_id)
        if conflict := sorted(query(connection, "first_conflict", run=self.run_id)):
            (line, value, name, period), (other_line, other_value, _, _) = conflict
            raise spool.conflict(calendar, name, period, (line, other_line), (value, other_value))
