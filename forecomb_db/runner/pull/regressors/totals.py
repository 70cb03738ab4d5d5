"""Store the attributes, regressors and holidays of a hierarchy's totals. All follow from those of the items."""

from collections import defaultdict

import numpy as np

from forecomb_db.core.arrays import Bools, Ints, stable_hash
from forecomb_db.core.vintages import Vintages
from forecomb_db.engine.reconcile.regressors import totals_holidays, totals_vintages
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.sources.hierarchy import Grouping
from forecomb_db.sources.regressors.joins import Catalogue
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query, row
from forecomb_db.store.regressors.reading import read_groups, read_joined, stored_regressors
from forecomb_db.store.regressors.values import StoredValues


def describe_totals(
    connection: Connection,
    pull: Pull,
    grouping: Grouping,
    catalogue: Catalogue,
    items: Ints,
    ids: Ints,
    regrouped: Bools,
    lives: tuple[Ints, Ints, int],
) -> None:
    """`items` and `ids` are the ids of the tree's items and totals. `lives` is as `totals_vintages` takes it."""
    tree = grouping.tree
    if not (regrouped.any() or row(connection, "has_changed_series", **pull.ids)[0]):
        return
    for name in catalogue.attributes:
        own = {
            int(ids[at]): grouping.totals[at].attribute(catalogue, name) for at in np.flatnonzero(regrouped)
        }
        if given := {total: value for total, value in own.items() if value}:
            texts, numbers = map(list, zip(*given.values(), strict=True))
            query(
                connection,
                "set_series_attributes",
                name=name,
                series=list(given),
                values=texts,
                numbers=numbers,
            )
    # What is known ahead of an item is known of its totals, so they are forecast again when it is.
    revised = np.isin(items, [own for (own,) in query(connection, "revised_items", **pull.ids)])
    query(connection, "note_regressors", series=ids[tree.holding(revised) | regrouped], **pull.ids)
    if not pull.job.has_regressors:
        query(connection, "forget_regressor_effects", series=ids)
        return

    groups = np.array([stable_hash("total", total.name) for total in grouping.totals])
    for regressor in stored_regressors(connection, pull.job_id).values():
        if regressor.retired:
            continue
        if (new := read_groups(connection, regressor.id, ids)[0] != groups).any():
            query(
                connection,
                "set_regressor_groups",
                regressor=regressor.id,
                series=ids[new],
                groups=groups[new],
            )
        joined = read_joined(connection, pull.job_id, regressor, items)
        vintages = totals_vintages(tree, joined, regressor.kind, *lives, pull.job.horizon)
        # The items keep the record of what was known when, so these can simply be replaced.
        query(connection, "forget_regressor_values", regressor=regressor.id, groups=groups)
        if len(vintages):
            values = StoredValues(connection, pull.job_id, regressor.id, groups)
            values.add(Vintages.joined([]), vintages, pull.run_id)

    of_items, stored = (
        [tuple(regions) for (regions,) in query(connection, "series_holidays", series=own)]
        for own in (items, ids)
    )
    moved = defaultdict(list)
    for total, wanted, before in zip(ids.tolist(), totals_holidays(tree, of_items), stored, strict=True):
        if wanted != before:
            moved[wanted].append(total)
    for regions, totals in moved.items():
        query(connection, "set_series_holidays", series=totals, regions=list(regions))
