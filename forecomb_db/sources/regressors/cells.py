"""The cells of regressors and attributes, parsed as far as they can be before the whole column has been seen."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.core.arrays import Bools
from forecomb_db.errors import InputError
from forecomb_db.sources.batch import Carried, Cells, Stamps
from forecomb_db.sources.numbers import NumberParser, is_no_value
from forecomb_db.sources.periods import PeriodParser
from forecomb_db.sources.table import Column, Table, is_numeric, shown

if TYPE_CHECKING:
    from forecomb_db.sources.roles import Roles

Refuse = Callable[[Bools, Column, str], None]


class CarriedParser:
    """Each column settles its own decimal mark, unless the job or the values have."""

    def __init__(self) -> None:
        self._parsers: dict[str, NumberParser] = {}

    def parse(
        self, table: Table, roles: "Roles", numbers: NumberParser, periods: PeriodParser, refuse: Refuse
    ) -> Carried | None:
        attributes = [*roles.attributes, *([] if roles.holidays is None else [roles.holidays])]
        attributes += [at for at in roles.levels if at not in roles.series + attributes]
        if not (roles.regressors or attributes):
            return None

        def parser(column: Column) -> NumberParser:
            return self._parsers.setdefault(column.name, replace(numbers))

        regressors, described = ([table.columns[at] for at in own] for own in (roles.regressors, attributes))
        known_at = None if roles.known_at is None else _times(table.columns[roles.known_at], periods, refuse)
        return Carried(
            tuple(table.columns[at].name for at in roles.series),
            {column.name: _regressor(column, parser(column)) for column in regressors},
            {column.name: _attribute(column, parser(column)) for column in described},
            known_at,
        )


def _regressor(column: Column, parser: NumberParser) -> Cells:
    try:
        numbers = parser.parse(column)
    except InputError as error:
        raise InputError(f"in {shown(column.name)}, {error}") from None
    others = np.flatnonzero(~np.isfinite(numbers))
    if not len(others) or (is_numeric(column.type) and not np.isinf(numbers).any()):
        return Cells(numbers)
    distinct, codes = column.take(others).distinct()
    words = np.full(len(numbers), -1, np.int32)
    words[others] = codes
    return Cells(np.where(np.isfinite(numbers), numbers, np.nan), words, _labels(distinct))


def _attribute(column: Column, parser: NumberParser) -> Cells:
    """Every cell keeps its text. Its number is NaN for a mark such as "NA", and infinite for any other word."""
    distinct, codes = column.distinct()
    labels = _labels(distinct)
    try:
        numbers = parser.parse(column).copy()
    except InputError:  # its text is all that is certain
        numbers = np.array([np.nan if is_no_value(label) else np.inf for label in labels])[codes]
    numbers[np.array([bool(re.fullmatch(r"0\d+", label)) for label in labels], bool)[codes]] = np.inf
    return Cells(numbers, codes.astype(np.int32), labels)


def _labels(distinct: Column) -> list[str]:
    return [text.replace("\0", "").strip() for text in distinct.text().to_pylist()]


def _times(column: Column, periods: PeriodParser, refuse: Refuse) -> Stamps:
    stamps = PeriodParser(periods.order).parse(column)
    refuse(np.isnat(stamps.clock) & ~column.blank(), column, "is not a date or a time")
    return stamps
