"""Keep users' text from being run as a formula when a CSV file is opened in a spreadsheet."""

from typing import Any


def as_text(cell: Any) -> Any:
    """Text that starts like a formula gets the apostrophe that spreadsheets read as "this is text"."""
    if isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    ):
        return f"'{cell}"
    return cell
