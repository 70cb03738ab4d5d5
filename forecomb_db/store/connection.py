"""Connections to the store. Nothing outlives a transaction, so a transaction pooler may stand between."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import psycopg

from forecomb_db.core.deadline import on_expiry
from forecomb_db.core.redaction import redact, remember_secret
from forecomb_db.core.urls import KEEPALIVES, Url
from forecomb_db.errors import ForecombError, InputError
from forecomb_db.store.schemas import SCHEMA

Connection = psycopg.Connection[tuple[Any, ...]]

_DEFAULTS = {"connect_timeout": 10, "application_name": "forecomb", "client_encoding": "utf8", **KEEPALIVES}
_spares: ContextVar[dict[str, list[Connection]] | None] = ContextVar("spares", default=None)


def parse_url(url: str) -> Url:
    remember_secret(url)
    example = "postgresql://user:password@host/database"
    try:
        parsed = Url.parse(url)
    except ValueError:
        raise InputError(f"the store's URL cannot be read. It should look like {example}") from None
    if parsed.backend not in ("postgresql", "postgres"):
        raise InputError(f"the store must be PostgreSQL, not {parsed.backend}: {example}")
    if "@" in (parsed.host or ""):
        raise InputError("the store's URL has an @ in its password. Write it as %40.")
    return parsed


def connect(url: str) -> Connection:
    settings: dict[str, Any] = _DEFAULTS | parse_url(url).libpq_settings()
    try:
        return psycopg.connect(prepare_threshold=None, **settings)
    except psycopg.Error as error:
        raise ForecombError(f"cannot reach the store at {redact(url)}: {reason(error)}") from None


def reason(error: BaseException) -> str:
    """A database error on one line, without passwords."""
    primary = error.diag.message_primary if isinstance(error, psycopg.Error) else None
    return redact(primary or str(error).strip().partition("\n")[0])


@contextmanager
def store_errors() -> Iterator[None]:
    try:
        yield
    except psycopg.Error as error:
        raise ForecombError(f"the store failed: {reason(error)}") from error


@contextmanager
def reusing_connections(url: str) -> Iterator[None]:
    """Within the block, this thread's transactions pass a connection on. Opening one costs more than most do."""
    spares: list[Connection] = []
    token = _spares.set({url: spares})
    try:
        yield
    finally:
        _spares.reset(token)
        for connection in spares:
            connection.close()


@contextmanager
def transaction(url: str, *, read_only: bool = False, reusable: bool = True) -> Iterator[Connection]:
    """One transaction, with the tables on the search path. A read-only one sees a single snapshot."""
    mode = "repeatable read, read only" if read_only else "read committed"
    begin = f"set transaction isolation level {mode}; set local search_path = {SCHEMA}; set local jit = off"
    spares = (_spares.get() or {}).get(url)
    with store_errors(), ExitStack() as closer:
        connection = _resumed(spares.pop(), begin) if spares else None
        is_new = connection is None
        # Leaving its own block rolls back after an error, and closes it.
        connection = closer.enter_context(connection or connect(url))
        with on_expiry(lambda: connection.cancel_safe(timeout=2)):
            if is_new:
                connection.execute(begin)
            yield connection
            connection.commit()
        if reusable and spares == []:
            spares.append(connection)
            closer.pop_all()


def _resumed(spare: Connection, begin: str) -> Connection | None:
    """None if the server has dropped it in the meantime."""
    with ExitStack() as closer, suppress(psycopg.Error):
        closer.callback(spare.close)
        spare.execute(begin)
        closer.pop_all()
        return spare
    return None
