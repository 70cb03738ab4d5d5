"""Store the series' attributes. They have no vintages: the latest describes the whole series."""

from collections.abc import Sequence

from forecomb_db.core.attributes import Attribute, attribute_kind
from forecomb_db.job.source import listed
from forecomb_db.runner.pull.regressors.context import Storing
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.regressors.attributes import given_attributes
from forecomb_db.sources.table import folded
from forecomb_db.store.regressors.reading import read_attributes


def store_attributes(
    storing: Storing, spool: Spool, names: Sequence[str]
) -> dict[str, list[Attribute | None]]:
    """Returns each attribute by series. A series that the pull does not describe keeps what it had."""
    source = storing.pull.job.source
    wanted = set(
        map(folded, (*listed(source.attributes), *listed(source.holiday_column), *source.level_columns))
    )
    given = given_attributes(
        spool, source.level_columns, None if storing.since is None else storing.calendar.start(storing.since)
    )
    stored = read_attributes(storing.connection, storing.pull.job_id, storing.ids)
    kinds, current = dict(stored.keys()), {column.name: values for column, values in stored.items()}
    for name in kinds:
        if name not in given and (given or folded(name) not in wanted):
            storing.query("forget_attribute", name=name)
            storing.changed[:] = True
            del current[name]
    for name, by_series in given.items():
        values, changes = current.setdefault(name, [None] * len(names)), {}
        for at, (series, old) in enumerate(zip(names, values, strict=True)):
            if (value := by_series.get(series)) and not (old and old.text == value.text):
                values[at] = changes[at] = value
        if changes:
            texts, numbers = map(list, zip(*changes.values(), strict=True))
            ids = storing.ids[list(changes)].tolist()
            storing.query("set_series_attributes", name=name, series=ids, values=texts, numbers=numbers)
            storing.changed[list(changes)] = True
        if (kind := attribute_kind(values)) != kinds.get(name):
            storing.query("set_attribute", name=name, kind=kind.value)
            storing.changed[:] = True
    return current
