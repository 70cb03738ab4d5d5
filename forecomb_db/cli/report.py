"""`forecomb report`."""

from pathlib import Path
from typing import Annotated

import typer

from forecomb_db.cli.common import Database, opened_store


def report(
    name: Annotated[str, typer.Argument(help="The job's name.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")],
    db: Database = None,
) -> None:
    """Write a job's report: one HTML page that needs no network."""
    from forecomb_db.results.report import write_report

    with opened_store(db) as url:
        write_report(url, name, output)
    print(f"Wrote {output}.")
