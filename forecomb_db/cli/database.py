"""`forecomb db`."""

import logging
from contextlib import closing
from typing import TYPE_CHECKING

import typer

from forecomb_db.cli.common import Database
from forecomb_db.errors import InputError
from forecomb_db.redaction import redact

if TYPE_CHECKING:
    from forecomb_db.store.embedded import EmbeddedServer

log = logging.getLogger(__name__)
app = typer.Typer(help="Look after the store.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def start(db: Database = None) -> None:
    """Keep the embedded server up until `db stop`, and print its URL."""
    from forecomb_db.store import migrate

    server = _embedded(db)
    server.hold()
    migrate.upgrade(server.url)
    print(server.url)


@app.command()
def stop(db: Database = None) -> None:
    """Stop the embedded server."""
    stopped = _embedded(db).stop()
    print(
        "The embedded server is stopped."
        if stopped
        else "The embedded server is in use. It stops with its last command."
    )


@app.command()
def url(db: Database = None) -> None:
    """Print the store's URL, without any password."""
    from forecomb_db.store.location import Location

    location = Location(db)
    print(redact(location.url))
    if location.embedded is not None and not location.embedded.running:
        log.info("The embedded server is not running. `forecomb db start` keeps it up for other programs.")


@app.command()
def upgrade(db: Database = None) -> None:
    """Create the store's tables and views, or migrate them to this release."""
    from forecomb_db.store import migrate
    from forecomb_db.store.location import Location

    with closing(Location(db)) as location:
        found = migrate.upgrade(location.open())
    if found == migrate.FORMAT:
        print(f"The store already has format {found}.")
    else:
        print(
            f"The store {'was created with' if found is None else f'went from format {found} to'} format {migrate.FORMAT}."
        )


def _embedded(db: str | None) -> "EmbeddedServer":
    from forecomb_db.store.location import Location

    server = Location(db).embedded
    if server is None:
        raise InputError(
            "this command is for the embedded server, but --db or FORECOMB_DATABASE_URL names another"
        )
    return server
