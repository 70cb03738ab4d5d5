"""Roles that can read and cannot write."""

import logging
import re
from contextlib import closing, suppress

import psycopg
from psycopg import sql

from forecomb_db.errors import ForecombError, InputError
from forecomb_db.store.connection import Connection, connect, parse_url, reason, transaction
from forecomb_db.store.embedded import CLUSTER_NAME
from forecomb_db.store.migrate import stored_format
from forecomb_db.store.queries import query, row
from forecomb_db.store.schemas import SCHEMA, VIEW_SCHEMA

log = logging.getLogger(__name__)

QUERY_ROLE = "forecomb_query"
"""Runs `forecomb sql` on the embedded server. It has no password, so only the private socket admits it."""
LONGEST_NAME = 63

_GRANTS = """
grant usage on schema {views} to {reader};
grant select on all tables in schema {views} to {reader};
alter default privileges for role {owner} in schema {views} grant select on tables to {reader}"""
_HABITS = """
alter role {reader} set search_path = {views};
alter role {reader} set default_transaction_read_only = on;
comment on role {reader} is {mark}"""
# What PostgreSQL lets every role create. On another's server that is for its administrator to change.
_CLOSE_EMBEDDED = """
revoke temporary on database {database} from public;
revoke connect on database template1 from public;
revoke execute on function lo_creat, lo_create, lo_from_bytea from public"""


def add_reader(url: str, name: str, password: str) -> bool:
    """Let a role read today's and future views. Returns whether `password` is now its password.

    A new role, or one that an earlier call made, gets the password. Any other role keeps its own.
    """
    if not 0 < len(name.encode()) <= LONGEST_NAME or not name.isprintable():
        raise InputError(f"a reader's name should have 1 to {LONGEST_NAME} printable characters")
    if not password or "\0" in password:
        raise InputError("a reader's password should not be empty or hold a NUL")
    with transaction(url) as connection:
        if stored_format(connection) is None:
            raise ForecombError("there is no store in this database yet. Run `forecomb db upgrade` first.")
        try:
            ours = _add_reader(connection, name, password)
            connection.commit()  # a hosted service may judge the role only now
        except psycopg.errors.ReservedName as error:
            raise InputError(reason(error)) from None
        except psycopg.errors.InsufficientPrivilege as error:
            raise ForecombError(
                f"the reader could not be added: {reason(error)}. Connect as an administrator, or have one "
                "create the role and then run this command again."
            ) from None
        except psycopg.Error as error:
            if not re.search(r"plain[- ]?text|hashed password|encrypted password", str(error), re.IGNORECASE):
                raise
            role = sql.Identifier(name).as_string(connection)
            raise ForecombError(
                "this server, like Neon, takes only plain passwords, and forecomb sends only a hash. Run "
                f"`create role {role} login password '…'` there, and then this command again: the role keeps "
                "its password."
            ) from None
    return ours


def _add_reader(connection: Connection, name: str, password: str) -> bool:
    owner, database = row(connection, "store_owner")
    mark = f"Reads the forecomb views in the database {database}."
    names = {"reader": name, "owner": owner, "database": database, "views": VIEW_SCHEMA}

    def execute(statements: str, **values: str) -> None:
        parts = {key: sql.Identifier(identifier) for key, identifier in names.items()}
        connection.execute(sql.SQL(statements).format(**parts, **values))

    found = query(connection, "role", name=name, schema=SCHEMA).fetchone()
    if found and found[0]:
        raise InputError(
            f"the role {name!r} exists and can do more than read the views. Choose another name."
        )
    ours = found is None or found[1] == mark
    if ours:
        # Hashed here, so that the server's log and statistics never see the password.
        verifier = connection.pgconn.encrypt_password(password.encode(), name.encode(), b"scram-sha-256")
        verb = "alter" if found else "create"
        execute(verb + " role {reader} login password {verifier}", verifier=verifier.decode())
        execute(_HABITS, mark=mark)
    execute(_GRANTS)
    if _is_embedded_superuser(connection):
        execute(_CLOSE_EMBEDDED)
    if not row(connection, "reader_rights", name=name, views=VIEW_SCHEMA)[0]:
        execute("grant connect on database {database} to {reader}")
    # A grant that the role may not give is only a warning to PostgreSQL.
    connects, reads, creates = row(connection, "reader_rights", name=name, views=VIEW_SCHEMA)
    if not (connects and reads):
        raise ForecombError(
            f"the role {connection.info.user!r} may not admit others to this database and its schema "
            f"{VIEW_SCHEMA}. Connect as an administrator."
        )
    if creates:
        log.warning("This database lets %r create %s. An administrator can revoke that.", name, creates)
    return ours


def role_exists(url: str, name: str) -> bool:
    with transaction(url, read_only=True) as connection:
        return query(connection, "role", name=name, schema=SCHEMA).fetchone() is not None


def connect_read_only(url: str) -> Connection:
    """A connection in a read-only transaction. A superuser, who could still write files, steps down."""
    connection = connect(url)
    if _is_embedded_superuser(connection):
        with closing(connection):
            if query(connection, "role", name=QUERY_ROLE, schema=SCHEMA).fetchone() is None:
                with suppress(psycopg.errors.DuplicateObject, psycopg.errors.UniqueViolation):
                    connection.execute(f"create role {QUERY_ROLE} login in role pg_read_all_data")
                    connection.commit()
        connection = connect(parse_url(url).set(username=QUERY_ROLE).render_as_string(hide_password=False))
    elif _is_superuser(connection):
        connection.execute("set local role pg_read_all_data")
    connection.execute("set transaction read only")
    return connection


def _is_superuser(connection: Connection) -> bool:
    return connection.info.parameter_status("is_superuser") == "on"


def _is_embedded_superuser(connection: Connection) -> bool:
    return _is_superuser(connection) and row(connection, "local_cluster_name") == (CLUSTER_NAME,)
