"""What describes a series without naming it, such as its region or its floor space."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.core.regressors import Column, Kind, category_code


class Attribute(NamedTuple):
    text: str
    number: float
    """NaN for a mark such as "NA", and infinite for any other word."""


def attribute_kind(values: Iterable[Attribute | None]) -> Kind:
    numbers = np.array([value.number for value in values if value])
    return Kind.NUMBER if np.isfinite(numbers).any() and not np.isinf(numbers).any() else Kind.CATEGORY


def attribute_table(
    attributes: Mapping[Column, Sequence[Attribute | None]], series: int, labels: dict[float, str]
) -> Floats:
    """Series × attribute, as the models take them. The labels of categories are added to `labels`."""
    table = np.empty((series, len(attributes)))
    for at, (column, values) in enumerate(attributes.items()):
        if column.kind == Kind.NUMBER:
            table[:, at] = [value.number if value else np.nan for value in values]
            continue
        codes = {text: category_code(text) for text in {value.text for value in values if value}}
        labels.update({code: text for text, code in codes.items()})
        table[:, at] = [codes[value.text] if value else np.nan for value in values]
    return table
