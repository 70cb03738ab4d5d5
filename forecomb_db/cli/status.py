"""`forecomb status`."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from forecomb_db.cli.common import Database, opened_store
from forecomb_db.cli.terminal import print_table

if TYPE_CHECKING:
    from forecomb_db.store.health import JobHealth


def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, one object a job.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if a job is failing, late, unserved or frozen.")
    ] = False,
    db: Database = None,
) -> None:
    """Show each job's last run, freshness, pending work and problems."""
    from forecomb_db.store.health import read_health

    with opened_store(db) as url:
        jobs = read_health(url)
    if as_json:
        print(json.dumps([asdict(job) for job in jobs], indent=2, default=datetime.isoformat))
    elif jobs:
        _print_jobs(jobs)
    else:
        print("No job has run in this store yet.")
    if check and any(job.needs_attention for job in jobs):
        raise typer.Exit(1)


def _print_jobs(jobs: "list[JobHealth]") -> None:
    rows = [
        {
            "job": job.job,
            "state": job.state,
            "last run": job.last_run.status,
            "started": _relative(job.last_run.started_at),
            "due": _relative(job.due_at),
            "last period": job.last_period,
            "new data": _relative(job.last_data_at),
            "series": job.series,
            "pending": job.pending_series,
            "problems": job.problems,
            "alerts": job.alerts,
        }
        for job in jobs
    ]
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    notes = [(job.job, note) for job in jobs for note in (job.error, *job.notices, job.warning) if note]
    if notes:
        print()
        print_table(["job", "message"], notes)


def _relative(moment: datetime | None) -> str:
    if moment is None:
        return ""
    seconds = (datetime.now(UTC) - moment).total_seconds()
    units = (("days", 86_400), ("h", 3600), ("min", 60))
    unit, length = next(((unit, length) for unit, length in units if abs(seconds) >= 2 * length), ("s", 1))
    amount = f"{abs(seconds) // length:.0f} {unit}"
    return f"{amount} ago" if seconds >= 0 else f"in {amount}"
