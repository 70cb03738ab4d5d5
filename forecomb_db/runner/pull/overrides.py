"""Store a pull's overrides as vintages, and say which cannot be used."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from forecomb_db.errors import InputError
from forecomb_db.job.overrides import OVERRIDE
from forecomb_db.job.plan import Plan
from forecomb_db.runner.catalogue import register_methods
from forecomb_db.runner.overrides.apply import apply_overrides
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.sources.overrides.names import Names
from forecomb_db.sources.overrides.notices import is_odd, notices
from forecomb_db.sources.overrides.reading import Entry, OverrideTable, entries_of
from forecomb_db.store.bulk import copy_rows
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query, row

_Case = tuple[str, int]
"""A series' name and a period."""
_VINTAGE = dict.fromkeys(("job_id", "run_id"), "int4") | {"series": "text", "period": "int4"}
_VINTAGE |= {"series_id": "int4", "known_from": "int4", "value": "float8", "reason": "text", "author": "text"}


class _Series(NamedTuple):
    id: int | None = None
    newest: int | None = None


class _Standing(NamedTuple):
    run_id: int
    series_id: int | None
    known_from: int | None
    entry: Entry


def store_overrides(
    connection: Connection, pull: Pull, tables: list[OverrideTable], key_columns: Sequence[str], plan: Plan
) -> None:
    """After everything else, since an override counts only if it came before its actual."""
    (had_overrides,) = row(connection, "has_overrides", **pull.ids)
    if not (had_overrides or any(table.rows for table in tables)):
        return
    if OVERRIDE in plan.methods:
        raise InputError(
            f"a job with overrides scores them as the method {OVERRIDE!r}. Rename the other one."
        )
    methods = register_methods(connection, pull.job_id, {OVERRIDE: OVERRIDE})
    query(connection, "rewind_overrides" if had_overrides else "start_overrides", **pull.ids)
    found = query(connection, "series_for_overrides", **pull.ids).fetchall()
    series = {name: _Series(number, newest) for name, number, newest, *_ in found}
    names = Names(key_columns, series, [name for name, _, _, is_total, _ in found if is_total])
    entries = entries_of(tables, names, plan.calendar) if series else {}
    added = _store_vintages(connection, pull, entries, series)
    pull.warnings += _warnings(connection, entries, added, series, names, plan)
    if pull.tally["overrides_changed"] or any(changed for *_, changed in found):
        run = Run(pull.url, pull.run_id, pull.job_id, plan, methods, plan.horizon)
        apply_overrides(connection, run, row(connection, "overrides_settled", **pull.ids)[0])


def _store_vintages(
    connection: Connection, pull: Pull, entries: Mapping[_Case, Entry], series: Mapping[str, _Series]
) -> list[_Case]:
    """Returns those that are new or changed."""
    standing = defaultdict(list)
    for name, period, *vintage, value, reason, author in query(connection, "standing_overrides", **pull.ids):
        standing[name, period].append(_Standing._make([*vintage, Entry(value, reason, author)]))
    added, ended, changes = [], [], 0
    for name, period in sorted(standing.keys() | entries.keys()):
        entry, before, own = entries.get((name, period)), standing[name, period], series.get(name, _Series())
        # An override whose period has its actual is a matter of record: neither a change nor removal ends it.
        passed = own.newest is not None and period <= own.newest
        kept = [one for one in before if passed and one.known_from is not None and one.known_from < period]
        if before and (before[-1].entry, before[-1].series_id) == (entry, own.id):
            kept.append(before[-1])
        elif entry is not None and not (kept and kept[-1].entry == entry):
            added.append((name, period))
        gone = [(name, period, one.run_id, entry is None) for one in before if one not in kept]
        ended += gone
        changes += bool(gone) or added[-1:] == [(name, period)]
    if ended:
        columns = zip(
            ("series", "periods", "runs", "withdrawn"), map(list, zip(*ended, strict=True)), strict=True
        )
        query(connection, "end_overrides", **dict(columns), **pull.ids)
    rows = [
        (pull.job_id, pull.run_id, *case, *series.get(case[0], _Series()), *entries[case]) for case in added
    ]
    copy_rows(connection, "overrides", _VINTAGE, rows)
    pull.tally["overrides_changed"] += changes
    return added


def _warnings(
    connection: Connection,
    entries: Mapping[_Case, Entry],
    added: Sequence[_Case],
    series: Mapping[str, _Series],
    names: Names,
    plan: Plan,
) -> list[str]:
    """A late one is reported when it comes, and the others for as long as something can be done about them."""
    steps = {
        (name, period): period - own.newest
        for name, period in entries
        if (own := series.get(name)) and own.newest is not None
    }
    ahead = [case for case, step in steps.items() if step > 0]
    found = query(connection, "actual_ranges", series=list({series[name].id for name, _ in ahead}))
    ranges = {number: (least, most) for number, least, most in found}
    return notices(
        plan.calendar,
        names,
        unknown=[case for case in entries if case not in steps],
        late=[case for case in added if steps.get(case, 1) <= 0],
        waiting=[case for case in ahead if steps[case] > plan.horizon],
        odd=[case for case in ahead if is_odd(plan, entries[case].value, *ranges[series[case[0]].id])],
    )
