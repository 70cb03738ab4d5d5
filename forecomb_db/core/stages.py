"""The stages that follow the pull."""

from enum import IntEnum


class Stage(IntEnum):
    """The steps of a run, in order. The numbers are stored."""

    FORECAST = 1
    COMBINE = 2
    PUBLISH = 3
    SCORE = 4
