"""The HTML report, and what `explain` and `export` share with it. All of it reads only the public views."""

import os
from pathlib import Path

from forecomb_db.core.output import replacing
from forecomb_db.errors import InputError
from forecomb_db.results.report.results import opened_results


def write_report(url: str, job_name: str, path: str | os.PathLike[str], *, total: bool | None = None) -> None:
    """Write a job's report as one page that needs no network. `total` says whether its series may be added up."""
    from forecomb_db.results.report.page import render

    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write a report to {path}: its name should end in .html")
    with replacing(Path(path)) as file, opened_results(url, job_name) as results:
        file.write(render(results, total).encode())
