"""`forecomb sql`."""

import csv
import json
import math
import sys
from decimal import Decimal
from typing import Annotated, Any

import typer

from forecomb_db.cli.common import Database, opened_store
from forecomb_db.cli.terminal import print_table
from forecomb_db.core.spreadsheet import as_text
from forecomb_db.errors import InputError


def sql(
    query: Annotated[str, typer.Argument(help="One SELECT. The views need no schema name.")],
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list of objects.")] = False,
    db: Database = None,
) -> None:
    """Run a read-only query on the views."""
    from forecomb_db.store.views import user_query

    if as_csv and as_json:
        raise InputError("choose --csv or --json, not both")
    with opened_store(db) as url, user_query(url, query) as (columns, rows):
        if as_csv:
            writer = csv.writer(sys.stdout, lineterminator="\n")
            writer.writerow(map(as_text, columns))
            writer.writerows(map(as_text, row) for row in rows)
        elif as_json:
            print("[", end="")
            for number, row in enumerate(rows):
                record = dict(zip(columns, map(_for_json, row), strict=True))
                print(
                    ",\n" if number else "",
                    json.dumps(record, default=str, ensure_ascii=False),
                    sep="",
                    end="",
                )
            print("]")
        else:
            print_table(columns, rows)


def _for_json(value: Any) -> Any:
    if isinstance(value, Decimal):
        value = int(value) if value.is_finite() and value == value.to_integral_value() else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value
