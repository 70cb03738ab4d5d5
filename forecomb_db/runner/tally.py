"""What a run counts."""

from collections.abc import Mapping


class Tally(dict[str, float]):
    """Additions to the columns of `runs`."""

    def __missing__(self, column: str) -> float:
        return 0

    def add(self, other: Mapping[str, float]) -> None:
        for column, amount in other.items():
            self[column] += amount
