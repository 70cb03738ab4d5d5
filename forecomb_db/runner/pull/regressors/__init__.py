"""Store a pull's regressors, attributes and holidays, and stamp the series whose newest forecast they change."""

import logging
from collections.abc import Sequence

import numpy as np

from forecomb_db.core.calendar import Calendar
from forecomb_db.runner.pull.regressors.attributes import store_attributes
from forecomb_db.runner.pull.regressors.context import Storing
from forecomb_db.runner.pull.regressors.holidays import store_holidays
from forecomb_db.runner.pull.regressors.values import store_values
from forecomb_db.runner.pull.series import StoredSeries
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.regressors.attributes import holiday_regions
from forecomb_db.sources.regressors.joins import Catalogue
from forecomb_db.sources.regressors.tables import regressor_sources
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query, row

log = logging.getLogger(__name__)


def store_regressors(
    connection: Connection,
    pull: Pull,
    spools: Sequence[Spool],
    key_columns: Sequence[str],
    calendar: Calendar,
    before: StoredSeries,
    since: int | None,
) -> None:
    """`spools` are those of `[source]`, whose actuals have been stored, and of each of `[[regressors]]`."""
    job = pull.job
    if not (job.has_regressors or job.hierarchy or row(connection, "has_regressors", **pull.ids)[0]):
        return
    if not (found := query(connection, "series_with_keys", **pull.ids).fetchall()):
        return
    ids, names, keys, firsts, newest = zip(*found, strict=True)
    storing = Storing(
        connection,
        pull,
        calendar,
        since,
        ids=np.array(ids),
        first_period=min(firsts),
        before=before.named(names)["newest_origin"],
        newest=np.array(newest),
        changed=np.zeros(len(ids), bool),
    )
    series = Catalogue(key_columns, names, keys, store_attributes(storing, spools[0], names))
    store_values(storing, regressor_sources(job, spools, calendar, pull.now, series))
    store_holidays(storing, holiday_regions(job, names, series.attributes, spools[0].warnings))
    if changed := storing.ids[storing.changed].tolist():
        storing.query("note_regressors", series=changed)
        if again := int((storing.changed & (storing.before == storing.newest)).sum()):
            log.info("What is known ahead has changed, so %s series will be forecast again.", f"{again:,}")
    if not job.has_regressors:
        storing.query("forget_regressor_effects", series=list(ids))
