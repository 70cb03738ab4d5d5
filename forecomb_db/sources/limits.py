"""Limits on files, far above real use, so that a runaway file is refused before it fills the memory."""

from forecomb_db.errors import InputError

MAX_BYTES = 2**30
"""Of a file, and of what it unpacks to."""
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000
MAX_WORKBOOK_CELLS = 20_000_000
"""From A1 to the farthest cell, over all the sheets that are read."""


def check_bytes(size: int, verb: str = "unpacks to") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"it {verb} more than {MAX_BYTES / 2**30:g} GiB. Load it into a database table instead."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Use a long table.")
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"it has {rows:,} rows by {columns:,} columns, and the limit is {MAX_CELLS:,} cells. "
            "Load it into a database table instead."
        )
