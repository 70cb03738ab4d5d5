"""`forecomb db`."""

import logging
import secrets
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecomb_db.cli.common import Database
from forecomb_db.core.redaction import redact
from forecomb_db.errors import InputError

if TYPE_CHECKING:
    from forecomb_db.store.embedded import EmbeddedServer
    from forecomb_db.store.location import Location

log = logging.getLogger(__name__)
app = typer.Typer(help="Look after the store.", no_args_is_help=True, rich_markup_mode=None)

FIRST_READER = "forecomb_reader"


@app.command()
def start(
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=1024, max=65535, help="Admit readers on 127.0.0.1, with a password."),
    ] = None,
    db: Database = None,
) -> None:
    """Keep the embedded server up until `db stop`, and print its URL."""
    from forecomb_db.store import migrate, readers

    server = _embedded(db)
    server.hold(port)
    migrate.upgrade(server.url)
    if port is None:
        print(server.url)
    elif readers.role_exists(server.url, FIRST_READER):
        print(_reader_url(server.tcp_url or server.url, FIRST_READER))
        log.info("Its password is as before. `forecomb db add-reader %s` makes a new one.", FIRST_READER)
    else:
        _admit(server.url, server.tcp_url or server.url, FIRST_READER)


@app.command()
def stop(db: Database = None) -> None:
    """Stop the embedded server."""
    if _embedded(db).stop():
        print("The embedded server is stopped.")
    else:
        print("The embedded server is in use. It stops with its last command.")


@app.command()
def url(db: Database = None) -> None:
    """Print the store's URL, without any password."""
    location = _location(db)
    print(redact(location.url))
    if location.embedded is not None and not location.embedded.running:
        log.info("The embedded server is not running. `forecomb db start` keeps it up for other programs.")


@app.command()
def upgrade(db: Database = None) -> None:
    """Create the store's tables and views, or migrate them to this release."""
    from forecomb_db.store import migrate
    from forecomb_db.store.connection import transaction

    with closing(_location(db)) as location:
        with transaction(location.open(), read_only=True) as connection:
            found = migrate.stored_format(connection)
        migrate.upgrade(location.url)
    if found == migrate.FORMAT:
        print(f"The store already has format {found}.")
    elif found is None:
        print(f"The store was created with format {migrate.FORMAT}.")
    else:
        print(f"The store went from format {found} to format {migrate.FORMAT}.")


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The file to write. An earlier backup there is replaced.")],
    db: Database = None,
) -> None:
    """Save one consistent snapshot of the store. Runs may go on meanwhile."""
    from forecomb_db.store.backup import back_up

    with closing(_location(db)) as location:
        saved = back_up(location.open(), file)
    print(f"Saved {sum(saved.rows.values()):,} rows to {file}.")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file from `db backup`.")], db: Database = None
) -> None:
    """Load a backup into a store that has no data, all or nothing."""
    from forecomb_db.store import backup

    with closing(_location(db)) as location:
        saved = backup.restore(location.open(), file)
    print(f"Restored {sum(saved.rows.values()):,} rows, as of {saved.taken_at:%Y-%m-%d %H:%M} UTC.")


@app.command()
def add_reader(
    name: Annotated[str, typer.Argument(help="The role. Naming a reader again changes its password.")],
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read the password, in place of making one.")
    ] = False,
    db: Database = None,
) -> None:
    """Make a role that can read the views and nothing else, and print its URL."""
    from forecomb_db.store import migrate

    password = sys.stdin.readline().rstrip("\r\n") if password_stdin else None
    with closing(_location(db)) as location:
        migrate.upgrade(location.open())
        tcp_url = location.embedded.tcp_url if location.embedded else None
        _admit(location.url, tcp_url or location.url, name, password)
        if location.embedded and not tcp_url:
            log.info("No port is open. `forecomb db start --port N` opens one for other programs.")


def _admit(store_url: str, address: str, name: str, chosen: str | None = None) -> None:
    from forecomb_db.store import readers

    password = secrets.token_urlsafe(24) if chosen is None else chosen
    if not readers.add_reader(store_url, name, password):
        print(_reader_url(address, name))
        log.info("The role was there already, and keeps its password.")
    elif chosen is None:
        print(_reader_url(address, name, password))
        log.info("This URL can read the views and nothing else. Its password is not shown again.")
    else:
        print(_reader_url(address, name))


def _reader_url(address: str, name: str, password: str | None = None) -> str:
    from forecomb_db.store.connection import parse_url

    # Only what locates the server: other settings may be the owner's credentials.
    server = parse_url(address)
    locating = ("host", "port", "dbname", "sslmode", "target_session_attrs")
    kept = {key: value for key, value in server.query.items() if key in locating}
    reader = server.set(scheme="postgresql", username=name, password=password, query=kept)
    return reader.render_as_string(hide_password=False)


def _location(db: str | None) -> "Location":
    from forecomb_db.store.location import Location

    return Location(db)


def _embedded(db: str | None) -> "EmbeddedServer":
    server = _location(db).embedded
    if server is None:
        raise InputError(
            "this command is for the embedded server, but --db or FORECOMB_DATABASE_URL names another"
        )
    return server
