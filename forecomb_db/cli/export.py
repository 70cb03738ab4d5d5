"""`forecomb export`."""

from pathlib import Path
from typing import Annotated

import typer

from forecomb_db.cli.common import Database, file_of, opened_store


def export(
    name: Annotated[str, typer.Argument(help="The job's name.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .csv, .xlsx or .parquet file. Default: NAME-forecasts.csv.",
        ),
    ] = None,
    wide: Annotated[
        bool,
        typer.Option(
            "--wide", help="A row for each series and a column for each period, rounded as the data is."
        ),
    ] = False,
    level: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Only this level of a hierarchy, such as total or region."),
    ] = None,
    quantiles: Annotated[
        bool,
        typer.Option(
            "--quantiles", help="Add the deciles. A job that names other quantiles gets all anyway."
        ),
    ] = False,
    db: Database = None,
) -> None:
    """Write a job's latest published forecasts to a file."""
    from forecomb_db.results.export import export_forecasts
    from forecomb_db.results.formats import SHEET_ROWS
    from forecomb_db.results.report.words import counted

    output = output or file_of(name, "forecasts.csv")
    with opened_store(db) as url:
        done = export_forecasts(url, name, output, quantiles=quantiles, wide=wide, level=level)
    sheets = ", on several sheets" if output.suffix.lower() == ".xlsx" and done.rows >= SHEET_ROWS else ""
    print(f"Wrote {counted(done.rows, 'series' if wide else 'forecast')} to {output}{sheets}.")
    if done.stopped:
        fate = "Left out" if wide else "Marked in the column `stale`"
        print(
            f"{fate}: {counted(done.stopped, 'series')} that stopped, whose forecasts are of earlier periods."
        )
