"""Keep each series' latest calendar effects. They follow from its actuals, so losing them costs only time."""

from collections.abc import Mapping

from forecomb_db.core.arrays import Ints
from forecomb_db.engine.seasons.effects import Fit
from forecomb_db.numerics.effects.factors import packed, unpacked
from forecomb_db.store.bulk import copy_rows
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query
from forecomb_db.store.states import checked, with_checksum

_COLUMNS = {"series_id": "int4", "checksum": "bytea", "effects": "bytea"}


def read_effects(connection: Connection, ids: Ints) -> dict[int, Fit]:
    """By place among `ids`. Those that are damaged are left out."""
    return {
        series: Fit(checksum, unpacked(numbers))
        for series, checksum, stored in query(connection, "calendar_effects", series=ids.tolist())
        if (numbers := checked(stored)) is not None
    }


def write_effects(connection: Connection, ids: Ints, fits: Mapping[int, Fit]) -> None:
    rows = [(int(ids[at]), fit.checksum, with_checksum(packed(fit.effects))) for at, fit in fits.items()]
    if rows:
        query(connection, "forget_calendar_effects", series=[row[0] for row in rows])
        copy_rows(connection, "calendar_effects", _COLUMNS, rows)
