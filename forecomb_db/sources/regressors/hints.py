"""Notice columns that go on after the values end, which suggests that they are known ahead."""

import json
import re
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.core.arrays import Bools
from forecomb_db.errors import InputError
from forecomb_db.job.source import ReadingSpec, SourceSpec
from forecomb_db.sources.calendar_words import plain_letters
from forecomb_db.sources.kinds import Kind, column_kind
from forecomb_db.sources.numbers import NumberParser
from forecomb_db.sources.period_columns import calendar_part, period_column
from forecomb_db.sources.periods import PeriodParser
from forecomb_db.sources.table import Column, Table, group_rows, shown

if TYPE_CHECKING:
    from forecomb_db.sources.roles import Roles

MOST_COLUMNS = 40
_KNOWN_AHEAD = re.compile(
    "pri[cx]|preis|precio|promo|aktion|discount|rabatt|deal|holiday|feiertag|event|temperature|spend|^open$|^is[ _]"
)


def suggested_keys(table: Table, roles: "Roles", spec: ReadingSpec, measures: list[int]) -> dict[str, object]:
    """The job's dotted keys that would use such columns. One of `measures` is the value."""
    unused = sorted(
        set(range(len(table.columns)))
        - roles.taken()
        - {*measures, roles.order, roles.holidays, *roles.levels}
    )
    if not isinstance(spec, SourceSpec) or spec.regressors is not None or not measures:
        return {}
    if not 1 < len(measures) + len(unused) <= MOST_COLUMNS or (
        len(measures) > 1 and (spec.value or spec.layout)
    ):
        return {}
    try:
        value, future = _future_rows(table, roles, spec, measures)
    except InputError:  # the reader will name the cause
        return {}
    others = [at for at in sorted({*measures, *unused} - {value}) if future.any()]
    ahead = [at for at in others if _may_be_a_regressor(table.columns[at], future)]
    if not ahead or any(at not in ahead for at in measures if at != value):
        return {}
    # With a column for each series, one of them may simply have ended.
    headings = [plain_letters(table.columns[at].name) for at in ahead]
    if len(measures) > 1 and not roles.series and not any(map(_KNOWN_AHEAD.search, headings)):
        return {}
    keys = [table.columns[at] for at in roles.series]
    count = len(group_rows(keys, len(table))[0])
    fixed = [at for at in ahead if len(group_rows([*keys, table.columns[at]], len(table))[0]) == count]
    found: dict[str, object] = {
        "source.value": table.columns[value].name if len(measures) > 1 else None,
        "source.regressors": [table.columns[at].name for at in ahead if at not in fixed],
        "source.attributes": [
            table.columns[at].name for at in fixed if count > 1 and spec.attributes is None
        ],
    }
    return {key: names for key, names in found.items() if names} if found["source.regressors"] else {}


def advice(keys: Mapping[str, object]) -> str:
    regressors = keys["source.regressors"]
    assert isinstance(regressors, list)
    flags = (f"{key}={_as_setting(value)}" for key, value in keys.items())
    return (
        f"{', '.join(map(shown, regressors))} {'go' if len(regressors) > 1 else 'goes'} on after the values end. "
        f"To use what is known ahead, add {' '.join(f'--set {shlex.quote(flag)}' for flag in flags)}, or let "
        "`forecomb init` write these keys."
    )


def _as_setting(value: object) -> str:
    return (
        json.dumps(value, ensure_ascii=False, separators=(",", ":"))
        if isinstance(value, list)
        else str(value)
    )


def _future_rows(table: Table, roles: "Roles", spec: ReadingSpec, measures: list[int]) -> tuple[int, Bools]:
    """The measure that ends first, and the rows after its end."""
    filled = {at: ~np.isnan(NumberParser(spec.decimal).parse(table.columns[at])) for at in measures}
    if all(rows.all() or not rows.any() for rows in filled.values()):
        return measures[0], np.zeros(len(table), bool)
    times = PeriodParser(spec.date_order).parse(period_column(table, roles.period)).clock.astype(np.int64)
    ends = {at: times[rows].max() for at, rows in filled.items() if rows.any()}
    value = min(ends, key=ends.__getitem__)
    return value, times > ends[value]


def _may_be_a_regressor(column: Column, future: Bools) -> bool:
    if column.unnamed or calendar_part(column.name) or column_kind(column) in (Kind.PERIOD, Kind.TIME_OF_DAY):
        return False
    # Among other words, "none" is a label.
    ahead = column_kind(column.take(np.flatnonzero(future)))
    return (ahead is not Kind.EMPTY or column_kind(column) is Kind.TEXT) and not column.blank()[future].all()
