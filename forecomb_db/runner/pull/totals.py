"""Bring a hierarchy's totals up to date with a pull. They are stored, revised and withdrawn like any actuals."""

import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from psycopg.types.json import Jsonb

from forecomb_db.core.arrays import Bools, Ints, equal_rows
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.engine.reconcile.totals import Adder, Extents, gaps_warning, waiting_warning
from forecomb_db.job.hierarchy import Hierarchy
from forecomb_db.job.planning import zero_run_of
from forecomb_db.runner.pull.regressors.totals import describe_totals
from forecomb_db.runner.pull.series import NEVER, StoredSeries
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.runner.pull.staging import stage, staging_tables
from forecomb_db.runner.pull.withdrawals import move_newest_origins
from forecomb_db.sources.hierarchy import Grouping, group
from forecomb_db.sources.intake import Rows
from forecomb_db.sources.regressors.joins import Catalogue
from forecomb_db.store.bulk import copy_columns
from forecomb_db.store.connection import Connection
from forecomb_db.store.hierarchy import stored_totals
from forecomb_db.store.queries import query, row
from forecomb_db.store.reading import ACTUAL
from forecomb_db.store.regressors.reading import read_attributes

log = logging.getLogger(__name__)

ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class TotalsPull:
    """It follows the pull's actuals and attributes, in their transaction."""

    connection: Connection
    pull: Pull
    calendar: Calendar
    series: StoredSeries

    def store(self, key_columns: Sequence[str], place: str) -> None:
        connection, pull, spec = self.connection, self.pull, self.pull.job.hierarchy
        stored = stored_totals(connection, pull.job_id)
        found = query(connection, "items", after_all=AFTER_ALL, **pull.ids).fetchall() if spec else []
        if spec is None or not found:
            if stored:
                self._write((), self._retire(stored, set()), np.full(len(stored), BEFORE_ALL))
            query(connection, "note_hierarchy", terms=None, level=None, **pull.ids)
            return
        listed, names, keys, *numbers = zip(*found, strict=True)
        attributes = read_attributes(connection, pull.job_id, np.array(listed))
        catalogue = Catalogue(
            key_columns, names, keys, {column.name: own for column, own in attributes.items()}
        )
        grouping = group(spec, catalogue, place)
        tree, zero = grouping.tree, pull.job.source.missing == "zero"
        items, firsts, lasts, newest, revised_from = (
            np.array(own)[grouping.items] for own in (listed, *numbers)
        )
        names = tuple(names[at] for at in grouping.items.tolist())
        extents = Extents(firsts, lasts, Hierarchy.of(spec, self.calendar, absent_is_zero=zero).wait, zero)

        ids, regrouped = self._register(grouping, catalogue, items, stored)
        since = tree.over(np.minimum, self._changed_from(names, extents, revised_from))
        terms = {"wait": extents.wait, "absent_is_zero": zero}
        since[regrouped | (row(connection, "hierarchy_terms", **pull.ids)[0] != terms)] = BEFORE_ALL
        adder = self._added(Adder.of(tree, extents, since), items)
        gone, changed = self._retire(stored, {total.name for total in grouping.totals}), since < AFTER_ALL
        since = np.append(since[changed], np.full(len(gone), BEFORE_ALL))
        self._write(_rows(adder, ids), np.append(ids[changed], gone), since)
        query(connection, "note_hierarchy", terms=Jsonb(terms), level=grouping.item_level, **pull.ids)
        describe_totals(
            connection, pull, grouping, catalogue, items, ids, regrouped, (firsts, newest, extents.wait)
        )

        late = [names[at] for at in np.flatnonzero(extents.late).tolist()]
        pull.warnings += grouping.warnings
        pull.warnings += waiting_warning(late, int(tree.holding(extents.late).sum()), extents.wait)
        pull.warnings += gaps_warning(adder, extents, tree, [total.name for total in grouping.totals])

    def _register(
        self, grouping: Grouping, catalogue: Catalogue, items: Ints, stored: dict[str, tuple[int, Ints]]
    ) -> tuple[Ints, Bools]:
        """By total: its id, and whether its items are other than they were."""
        connection, tree = self.connection, grouping.tree
        if new := [total for total in grouping.totals if total.name not in stored]:
            given = {
                "names": [total.name for total in new],
                "levels": [total.level for total in new],
                "keys": [json.dumps(total.keys(catalogue)) for total in new],
            }
            self.series.ids.update(query(connection, "add_total_series", **given, **self.pull.ids).fetchall())
            log.info("The hierarchy has %s.", "1 new total" if len(new) == 1 else f"{len(new):,} new totals")
        ids, members = (
            np.array([self.series.ids[total.name] for total in grouping.totals]),
            items[tree.members],
        )
        regrouped = np.array(
            [
                total.name not in stored or not np.array_equal(stored[total.name][1], own)
                for total, own in zip(grouping.totals, np.split(members, tree.offsets[1:-1]), strict=True)
            ]
        )
        changed, sizes = np.flatnonzero(regrouped), np.diff(tree.offsets)
        query(connection, "forget_members", series=ids[changed])
        for alike in (changed[own] for own in equal_rows(sizes[changed, None])):
            own = members[tree.offsets[alike, None] + np.arange(sizes[alike[0]])]
            copy_columns(
                connection, "hierarchy", {"series_id": ids[alike].astype("i4"), "items": own.astype("i4")}
            )
        return ids, regrouped

    def _changed_from(self, names: Sequence[str], extents: Extents, revised_from: Ints) -> Ints:
        """By item: the first period in which this pull may have changed what it adds to a total."""
        before, records = self.series.named(names), self.series.records
        newest_before = int(records["last_period"].max(initial=NEVER))
        behind = newest_before - before["last_period"]
        was_late = (behind > 0) & (behind <= extents.wait)
        moved = (before["last_period"] != extents.lasts) | was_late | extents.late
        return np.minimum(
            revised_from, np.where(moved, np.minimum(before["last_period"], extents.lasts) + 1, AFTER_ALL)
        )

    def _added(self, adder: Adder, ids: Ints) -> Adder:
        items, since = adder.needed()
        rows = np.cumsum(adder.spans.lasts.max(initial=NEVER) + 1 - since)
        for part in np.split(np.arange(len(items)), 1 + np.flatnonzero(np.diff(rows // ROWS_AT_ONCE))):
            found = query(self.connection, "actuals_from", series=ids[items[part]], since=since[part])
            packed = [own for (own,) in found]
            records = np.frombuffer(b"".join(packed), ACTUAL)
            owners = items[part].repeat([len(own) // ACTUAL.itemsize for own in packed])
            adder.add(owners, records["period"].astype(np.int64), records["value"].astype(float))
        return adder

    def _retire(self, stored: dict[str, tuple[int, Ints]], current: set[str]) -> Ints:
        """A total that has lost all its items is withdrawn, as a series that has left the source is."""
        gone = np.array([own for name, (own, _) in stored.items() if name not in current], np.int64)
        if len(gone):
            query(self.connection, "forget_members", series=gone)
            log.info("%s left the job.", "1 total has" if len(gone) == 1 else f"{len(gone):,} totals have")
        return gone

    def _write(self, actuals: Iterable[Rows], series: Ints, since: Ints) -> None:
        """From each total's `since` on, its actuals become these."""
        connection, pull = self.connection, self.pull
        with staging_tables(connection, pull.run_id):
            for rows in actuals:
                stage(connection, pull.run_id, rows)
            query(connection, "analyze_pulled", **pull.ids)
            query(connection, "merge_pulled", duplicates="refuse", external=False, **pull.ids)
            for statement in ("analyze_merged", "supersede_actuals", "add_actuals", "create_vanished"):
                query(connection, statement, **pull.ids)
            no_digests = {"digests": np.zeros_like(series), "periods": np.full_like(series, NEVER)}
            query(connection, "note_actuals", series=series, **no_digests, **pull.ids)
            if query(connection, "find_vanished_totals", series=series, since=since, **pull.ids).rowcount:
                query(connection, "withdraw_actuals", **pull.ids)
                query(connection, "note_withdrawals", **pull.ids)
        move_newest_origins(connection, pull, zero_run_of(pull.job, self.calendar), totals=True)


def _rows(adder: Adder, ids: Ints) -> Iterator[Rows]:
    actuals, spans = adder.actuals, adder.spans
    known = np.flatnonzero(~np.isnan(actuals))
    for rows in np.array_split(known, len(known) // ROWS_AT_ONCE + 1):
        series, none = ids[adder.totals[spans.series[rows]]], np.zeros(len(rows), np.int64)
        yield Rows(
            series=series,
            periods=spans.periods[rows],
            values=actuals[rows],
            lines=none,
            methods=none,
            origins=none,
        )
