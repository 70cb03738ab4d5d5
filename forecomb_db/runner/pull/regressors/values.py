"""Store the regressors' new and changed values as vintages."""

import logging
from collections.abc import Sequence

import numpy as np

from forecomb_db.core.arrays import Ints, stable_hash
from forecomb_db.core.regressors import Kind
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.core.vintages import Origins, Vintages, added_vintages
from forecomb_db.job.regressors import RegressorSpec
from forecomb_db.job.source import ReadingSpec, SourceSpec, listed
from forecomb_db.runner.pull.regressors.context import Storing
from forecomb_db.sources.regressors.rows import RegressorSource
from forecomb_db.sources.table import folded
from forecomb_db.store.regressors.reading import NO_GROUP, StoredRegressor, read_groups, stored_regressors
from forecomb_db.store.regressors.values import StoredValues

log = logging.getLogger(__name__)

_OF_THE_SOURCE = 0


def store_values(storing: Storing, sources: Sequence[RegressorSource]) -> None:
    job, stored = storing.pull.job, stored_regressors(storing.connection, storing.pull.job_id)
    for source in sources:
        regressors = [
            _registered(storing, source, name, stored.pop(name, None)) for name in source.carried.regressors
        ]
        _store_source(storing, source, regressors)
    # A source that gave no rows has not lost its regressors.
    silent = {_identity(spec) for spec in [job.source, *job.regressors]} - {
        _identity(s.spec) for s in sources
    }
    named = {folded(name) for name in listed(job.source.regressors)}
    for left in stored.values():
        kept = left.source in silent and (left.source != _OF_THE_SOURCE or folded(left.name) in named)
        if not (kept or left.retired):
            log.info("The regressor %r has left the job.", left.name)
            _save(storing, left._replace(retired=True))


def _identity(spec: ReadingSpec) -> int:
    return _OF_THE_SOURCE if isinstance(spec, SourceSpec) else stable_hash(spec.file, spec.query, spec.table)


def _registered(
    storing: Storing, source: RegressorSource, name: str, stored: StoredRegressor | None
) -> StoredRegressor:
    kind = source.carried.regressors[name].kind or (stored.kind if stored else Kind.NUMBER)
    if stored and kind != stored.kind:
        # A part of a column may look like another kind than the whole.
        ((first,),) = storing.query("first_regressor_period", regressor=stored.id)
        if first is not None and first < source.first_period:
            kind = stored.kind
        elif Kind.CATEGORY in (kind, stored.kind):
            log.info("The regressor %r is now a %s, so its stored values are replaced.", name, kind)
            storing.query("forget_regressor_groups", regressor=stored.id)
            storing.query("forget_unused_regressor_values")
    wanted = StoredRegressor(0, name, kind, _identity(source.spec), source.absent_is_zero, retired=False)
    if stored and stored == wanted._replace(id=stored.id):
        return stored
    moved_only = stored and stored == wanted._replace(id=stored.id, source=stored.source)
    return _save(storing, wanted, changes_forecasts=not moved_only)


def _save(storing: Storing, regressor: StoredRegressor, *, changes_forecasts: bool = True) -> StoredRegressor:
    storing.changed[:] |= changes_forecasts
    ((number,),) = storing.query("save_regressor", **regressor._asdict() | {"kind": regressor.kind.value})
    return regressor._replace(id=number)


def _store_source(storing: Storing, source: RegressorSource, regressors: Sequence[StoredRegressor]) -> None:
    join, horizon = source.join, storing.pull.job.horizon
    newest = join.latest(storing.newest)
    current, restated_from = source.is_current(newest), _restated_from(storing, source, newest)
    origins = {
        own.name: Origins(_link(storing, source, own), newest, current, restated_from) for own in regressors
    }
    # The window's margin may have brought part of a period, which must not be taken for all of it.
    windowed = isinstance(source.spec, SourceSpec) and not source.spec.updated_at
    first = storing.since if windowed and storing.since is not None else BEFORE_ALL
    earliest = min(source.first_period, int(restated_from.min()))
    for groups, given in source.parts({own.name: own.kind for own in regressors}, first):
        for own in regressors:
            values = StoredValues(storing.connection, storing.pull.job_id, own.id, join.ids)
            stored = values.latest(groups, earliest)
            if len(added := added_vintages(stored, given[own.name], origins[own.name])):
                values.add(stored, added, storing.pull.run_id)
                source.note_late(own.name, added, newest, horizon)
                _note_changes(storing, source, own, added, origins[own.name])
    if source.labels:
        storing.query("add_regressor_labels", codes=list(source.labels), labels=list(source.labels.values()))


def _link(storing: Storing, source: RegressorSource, regressor: StoredRegressor) -> Ints:
    """Put each series in its group. Returns by group the newest origin of the series that were in it before."""
    wanted = source.join.ids[source.join.of_series]
    stored, _ = read_groups(storing.connection, regressor.id, storing.ids)
    if (moved := stored != wanted).any():
        links = {"series": storing.ids[moved].tolist(), "groups": wanted[moved].tolist()}
        storing.query("set_regressor_groups", regressor=regressor.id, **links)
        storing.changed[moved] = True
        if (stored[moved] != NO_GROUP).any():
            storing.query("forget_unused_regressor_values")
    return source.join.latest(np.where(moved, BEFORE_ALL, storing.before))


def _restated_from(storing: Storing, source: RegressorSource, newest: Ints) -> Ints:
    """By group: the first period for which the source is the whole plan. The past is never withdrawn."""
    # A plan that starts today has not cancelled yesterday, whose actual is still to come.
    begun = min(source.first_period, storing.calendar.open_period(storing.pull.now) + 1)
    first = np.where(source.is_current(newest), np.maximum(newest + 1, begun), newest + 1)
    if isinstance(source.spec, RegressorSpec):
        return first
    given = np.isin(np.arange(len(newest)), source.join.of_keys)
    return np.where(
        given, np.maximum(first, BEFORE_ALL if storing.since is None else storing.since), AFTER_ALL
    )


def _note_changes(
    storing: Storing, source: RegressorSource, regressor: StoredRegressor, added: Vintages, origins: Origins
) -> None:
    groups = source.join.of_series
    usable = added[added.known_from <= origins.newest[added.groups]]
    soonest = np.full(len(origins.newest), AFTER_ALL)
    np.minimum.at(soonest, usable.groups, usable.periods)
    reached = soonest[groups] <= storing.newest + storing.pull.job.horizon
    storing.changed[reached] = True
    # A changed plan is known from its group's newest origin. The series that lag behind it must see it too.
    lagging = reached & (storing.newest < origins.newest[groups]) & (origins.before[groups] > BEFORE_ALL)
    if lagging.any():
        lags = {
            "origins": storing.newest[lagging].tolist(),
            "behind": origins.newest[groups[lagging]].tolist(),
        }
        storing.query("note_lags", regressor=regressor.id, series=storing.ids[lagging].tolist(), **lags)
