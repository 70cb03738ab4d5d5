"""Keep what cleaning did at each series' newest origin, for the view `cleaned`."""

from collections.abc import Mapping

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.spans import Spans
from forecomb_db.engine.clean.cleaned import Cleaned
from forecomb_db.engine.clean.reasons import CLOSED
from forecomb_db.store.bulk import copy_rows
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

_COLUMNS = {
    "series_id": "int4",
    "origin": "int4",
    "periods": "int4[]",
    "reasons": "int2[]",
    "used": "float8[]",
}


def write_cleanings(connection: Connection, ids: Ints, spans: Spans, cleaned: Mapping[int, Cleaned]) -> None:
    """`cleaned` is by place in `ids` and `spans`."""
    if not cleaned:
        return
    query(connection, "forget_cleanings", series=ids[list(cleaned)].tolist())
    rows = []
    for series, own in cleaned.items():
        if own.reasons is not None and len(places := np.flatnonzero(own.reasons)):
            reasons = own.reasons[places]
            # A closed period's stand-in only keeps the models undisturbed. What is forecast for it is zero.
            used = np.where(places < own.first, np.nan, np.where(reasons == CLOSED, 0.0, own.used[places]))
            periods = spans.starts[series] + places
            rows.append(
                (
                    int(ids[series]),
                    int(spans.lasts[series]),
                    periods.tolist(),
                    reasons.tolist(),
                    used.tolist(),
                )
            )
    copy_rows(connection, "cleanings", _COLUMNS, rows)
