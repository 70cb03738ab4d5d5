"""The scale on which effects add up."""

from enum import IntEnum

import numpy as np

from forecomb_db.core.arrays import Floats

MOST_ZEROS = 0.1
MOST_NEGATIVES = 0.02
SMALLEST_RATIO = 0.02
"""Of the mean. In logarithms, anything less would outweigh all else."""


class Link(IntEnum):
    ADD = 0
    LOG = 1
    """Effects multiply, and the rare zero is passed over."""
    COUNT = 2
    """Effects multiply the mean of a series that is often zero."""


def links_for(values: Floats) -> list[Link]:
    """Those that suit these finite values."""
    if np.mean(values < 0) > MOST_NEGATIVES or np.mean(values) <= 0:
        return [Link.ADD]
    return [Link.COUNT] if np.mean(values <= 0) > MOST_ZEROS else [Link.LOG, Link.ADD]


def linked(link: Link, values: Floats, unit: float) -> Floats:
    """NaN for what the link passes over."""
    if link != Link.LOG:
        return values / unit
    return np.log(np.where(values > 0, np.maximum(values / unit, SMALLEST_RATIO), np.nan))
