"""What several commands share."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated

import typer

Database = Annotated[
    str | None,
    typer.Option(
        "--db", metavar="URL", help="The store. Default: FORECOMB_DATABASE_URL, else the embedded server."
    ),
]
Horizon = Annotated[int | None, typer.Option(metavar="N", help="Periods to forecast.")]
AsOf = Annotated[str | None, typer.Option(metavar="TIME", help="Set the clock, such as 2024-03-01.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Worker processes. Default: one a core.")]


@contextmanager
def opened_store(db: str | None) -> Iterator[str]:
    """The URL of a store that is up and has this release's format. A role that can only read may use it too."""
    from forecomb_db.store.location import Location
    from forecomb_db.store.migrate import upgrade

    with closing(Location(db)) as location:
        url = location.open()
        upgrade(url)
        yield url


def file_of(job: str, ending: str) -> Path:
    """A file in the current folder. It is never just the job's name, which is often that of its source."""
    stem = re.sub(r"[^\w.-]+", "_", job).lstrip(".-").encode()[:200].decode(errors="ignore")
    return Path(f"{stem or 'job'}-{ending}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
