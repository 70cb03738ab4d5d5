"""Read what is known ahead about a shard's series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.attributes import Attribute, attribute_table
from forecomb_db.core.holidays import Holidays
from forecomb_db.core.panel import Panel
from forecomb_db.core.regressors import Column, Kind
from forecomb_db.core.spans import BEFORE_ALL, Spans
from forecomb_db.core.vintages import Joined, as_regressors
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query
from forecomb_db.store.regressors.values import StoredValues

NO_GROUP = -1


class StoredRegressor(NamedTuple):
    id: int
    name: str
    kind: Kind
    source: int
    """A hash of where it is read from."""
    absent_is_zero: bool
    retired: bool
    """It has left the job. Its vintages are kept in case it returns."""


def stored_regressors(connection: Connection, job_id: int) -> dict[str, StoredRegressor]:
    found = sorted(query(connection, "job_regressors", job=job_id), key=lambda row: row[1])
    return {name: StoredRegressor(own, name, Kind(kind), *rest) for own, name, kind, *rest in found}


def attribute_columns(connection: Connection, job_id: int) -> list[Column]:
    return sorted(Column(name, Kind(kind)) for name, kind in query(connection, "job_attributes", job=job_id))


def stored_columns(connection: Connection, job_id: int) -> tuple[list[Column], list[Column]]:
    """The job's regressors and attributes."""
    current = (own for own in stored_regressors(connection, job_id).values() if not own.retired)
    return [Column(own.name, own.kind) for own in current], attribute_columns(connection, job_id)


def read_attributes(connection: Connection, job_id: int, ids: Ints) -> dict[Column, list[Attribute | None]]:
    columns = attribute_columns(connection, job_id)
    values: dict[str, list[Attribute | None]] = {column.name: [None] * len(ids) for column in columns}
    for place, name, text, number in (
        query(connection, "series_attributes", series=ids.tolist()) if columns else ()
    ):
        values[name][place] = Attribute(text, number)
    return {column: values[column.name] for column in columns}


def read_groups(connection: Connection, regressor_id: int, ids: Ints) -> tuple[Ints, Ints]:
    """By series: the id of its group, and the `seen_early` of `Joined`."""
    groups, lags = np.full(len(ids), NO_GROUP), np.full((len(ids), 2), BEFORE_ALL)
    found = query(
        connection, "regressor_groups", regressor=regressor_id, series=ids.tolist(), never=BEFORE_ALL
    )
    table = np.array(found.fetchall(), np.int64).reshape(-1, 4)
    groups[table[:, 0]], lags[table[:, 0]] = table[:, 1], table[:, 2:]
    return groups, lags


def with_regressors(connection: Connection, run: Run, ids: Ints, panel: Panel) -> Panel:
    """The panel of these series, with their regressors, attributes and holidays if the job has any."""
    plan = run.plan
    if not plan.has_regressors:
        return panel
    joined = {
        Column(own.name, own.kind): read_joined(connection, run.job_id, own, ids)
        for own in stored_regressors(connection, run.job_id).values()
        if not own.retired
    }
    categories = [own.vintages.values for column, own in joined.items() if column.kind == Kind.CATEGORY]
    labels: dict[float, str] = {}
    if categories:
        codes = np.unique(np.concatenate(categories)).tolist()
        labels.update(query(connection, "regressor_labels", job=run.job_id, codes=codes).fetchall())
    attributes = read_attributes(connection, run.job_id, ids)
    regressors = replace(
        as_regressors(
            Spans.between(panel.spans.starts, panel.newest + plan.horizon), plan.horizon, joined, labels
        ),
        attribute_columns=tuple(attributes),
        attributes=attribute_table(attributes, len(ids), labels),
        holidays=_holidays(connection, run, ids) if plan.holidays else None,
    )
    return replace(panel, regressors=regressors)


def read_joined(connection: Connection, job_id: int, regressor: StoredRegressor, ids: Ints) -> Joined:
    own, lags = read_groups(connection, regressor.id, ids)
    group_ids, groups = np.unique(own, return_inverse=True)
    vintages = StoredValues(connection, job_id, regressor.id, group_ids).every_vintage()
    return Joined(vintages, groups, regressor.absent_is_zero, lags if (lags > BEFORE_ALL).any() else None)


def _holidays(connection: Connection, run: Run, ids: Ints) -> Holidays:
    kept = [tuple(regions) for (regions,) in query(connection, "series_holidays", series=ids.tolist())]
    wanted = sorted({region for regions in kept for region in regions})
    days = query(connection, "holidays", job=run.job_id, regions=wanted).fetchall()
    return Holidays.by_region(run.plan.calendar, days, kept)
