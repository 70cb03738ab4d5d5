"""`forecomb export`."""

from pathlib import Path
from typing import Annotated

import typer

from forecomb_db.cli.common import Database, opened_store


def export(
    name: Annotated[str, typer.Argument(help="The job's name.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .xlsx or .parquet file to write.")
    ],
    quantiles: Annotated[
        bool,
        typer.Option(
            "--quantiles", help="Add the deciles. A job that names other quantiles gets all anyway."
        ),
    ] = False,
    db: Database = None,
) -> None:
    """Write a job's latest published forecasts to a file."""
    from forecomb_db.results.export import SHEET_ROWS, export_forecasts
    from forecomb_db.results.report.words import counted

    with opened_store(db) as url:
        count = export_forecasts(url, name, output, quantiles=quantiles)
    several_sheets = output.suffix.lower() == ".xlsx" and count >= SHEET_ROWS
    print(f"Wrote {counted(count, 'forecast')} to {output}{', on several sheets' if several_sheets else ''}.")
