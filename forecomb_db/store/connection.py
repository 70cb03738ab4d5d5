"""Connections to the store. Nothing outlives a transaction, so a transaction pooler may stand between."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg

from forecomb_db.core.deadline import on_expiry
from forecomb_db.core.redaction import redact, remember_secret
from forecomb_db.core.urls import KEEPALIVES, Url
from forecomb_db.errors import ForecombError, InputError
from forecomb_db.store.schemas import SCHEMA

Connection = psycopg.Connection[tuple[Any, ...]]

_DEFAULTS = {"connect_timeout": 10, "application_name": "forecomb", "client_encoding": "utf8", **KEEPALIVES}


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
def transaction(url: str, *, read_only: bool = False) -> Iterator[Connection]:
    """One transaction, with the tables on the search path. A read-only one sees a single snapshot."""
    mode = "repeatable read, read only" if read_only else "read committed"
    with store_errors(), connect(url) as connection, on_expiry(lambda: connection.cancel_safe(timeout=2)):
        connection.execute(
            f"set transaction isolation level {mode}; set local search_path = {SCHEMA}; set local jit = off"
        )
        yield connection
