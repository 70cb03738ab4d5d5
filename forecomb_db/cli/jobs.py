"""`forecomb delete` and `forecomb rename`."""

import sys
from typing import Annotated

import typer

from forecomb_db.cli.common import Database, counted, opened_store
from forecomb_db.errors import InputError


def delete(
    job: Annotated[str, typer.Argument(help="The job's name.")],
    series: Annotated[str | None, typer.Option(metavar="NAME", help="Delete only this series.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    db: Database = None,
) -> None:
    """Delete a job, or one of its series, with all its history."""
    from forecomb_db.store import jobs

    with opened_store(db) as url:
        found = jobs.contents(url, job, series)
        parts = [counted(found.actuals, "actual"), counted(found.published_forecasts, "published forecast")]
        if series is None:
            parts = [f"{found.series:,} series", *parts, counted(found.runs, "run")]
        what = f"the job {job!r}" if series is None else f"the series {series!r} of the job {job!r}"
        print(f"This deletes {what}: {', '.join(parts)}, and all that was made from them.", flush=True)
        if not yes and not _agreed():
            raise InputError("nothing was deleted. Answer y, or give --yes.")
        jobs.delete(url, job, series, found)
    print(
        "Deleted." if series is None else "Deleted. If the source still has it, the next run loads it afresh."
    )


def rename(
    old: Annotated[str, typer.Argument(help="The job's name.")],
    new: Annotated[str, typer.Argument(help="Its new name.")],
    db: Database = None,
) -> None:
    """Give a job another name. Its history goes with it."""
    from pydantic import TypeAdapter, ValidationError

    from forecomb_db.job.spec import Name
    from forecomb_db.store import jobs

    try:
        TypeAdapter(Name).validate_python(new)
    except ValidationError:
        raise InputError("a job's name has 1 to 200 characters, and no control characters") from None
    with opened_store(db) as url:
        jobs.rename(url, old, new)
    print(f"Renamed {old!r} to {new!r}. To go on with it, use that `name` in its job file, or --name.")


def _agreed() -> bool:
    """No input, as under cron, is no consent."""
    print("It cannot be undone. Delete? [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer.endswith("\n") or not sys.stdin.isatty():
        print(file=sys.stderr)
    return answer.strip().lower() in ("y", "yes")
