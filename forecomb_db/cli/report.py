"""`forecomb report`."""

from pathlib import Path
from typing import Annotated

import typer

from forecomb_db.cli.common import Database, file_of, opened_store


def report(
    name: Annotated[str, typer.Argument(help="The job's name.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE.html", help="The page to write. Default: NAME-report.html."
        ),
    ] = None,
    total: Annotated[
        bool | None,
        typer.Option(
            "--total/--no-total",
            help="Whether the series share a unit, and may be added up. Default: judge by their columns and names.",
        ),
    ] = None,
    db: Database = None,
) -> None:
    """Write a job's report: one HTML page that needs no network."""
    from forecomb_db.results.report import write_report

    output = output or file_of(name, "report.html")
    with opened_store(db) as url:
        write_report(url, name, output, total=total)
    print(f"Wrote {output}.")
