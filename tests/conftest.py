"""A real PostgreSQL for the tests: embedded, or the server that FORECOMB_TEST_URL names.

That URL's role must be allowed to create roles and databases. Each test gets a database of its own and
works in it as an ordinary role that may only create schemas.
"""

import os
import secrets
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from forecomb_db.store.connection import connect, parse_url
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.migrate import upgrade


def administer(url, *statements):
    with connect(url) as connection:
        connection.autocommit = True
        for statement in statements:
            connection.execute(statement)


@contextmanager
def temporary_home():
    home = Path(tempfile.mkdtemp(prefix="forecomb-test-"))
    try:
        yield home
    finally:
        EmbeddedServer(home).stop()
        shutil.rmtree(home)


@pytest.fixture(scope="session")
def admin_url():
    if url := os.environ.get("FORECOMB_TEST_URL"):
        yield url
        return
    with temporary_home() as home:
        server = EmbeddedServer(home)
        server.acquire()
        unsafe = (f"alter system set {name} = off" for name in ("fsync", "full_page_writes", "autovacuum"))
        administer(server.url, *unsafe, "select pg_reload_conf()")
        yield server.url
        server.release()


@pytest.fixture(scope="session")
def new_database(admin_url):
    """A context manager that gives the URL of a new database, empty or a copy of another."""
    role, password = f"forecomb_test_{secrets.token_hex(4)}", secrets.token_hex(8)
    administer(admin_url, f"create role {role} login password '{password}'")

    @contextmanager
    def create(copy_of=None):
        name = f"forecomb_test_{secrets.token_hex(6)}"
        template = parse_url(copy_of).database if copy_of else "template0"
        administer(
            admin_url,
            f"create database {name} template {template}",
            f"revoke temporary on database {name} from public",
            f"grant create on database {name} to {role}",
        )
        try:
            yield (
                parse_url(admin_url)
                .set(username=role, password=password, database=name)
                .render_as_string(False)
            )
        finally:
            administer(admin_url, f"drop database {name} with (force)")

    yield create
    administer(admin_url, f"drop role {role}")


@pytest.fixture
def database_url(new_database):
    with new_database() as url:
        yield url


@pytest.fixture(scope="session")
def new_store(new_database):
    """A context manager that gives a migrated, empty Store."""
    from forecomb_db import Store

    @contextmanager
    def create():
        with new_database(template) as url, Store(url) as store:
            yield store

    with new_database() as template:
        upgrade(template)
        yield create


@pytest.fixture
def store(new_store):
    with new_store() as store:
        yield store


@pytest.fixture(scope="session")
def mariadb_url():
    from tests.warehouses import mariadb_server

    if url := os.environ.get("FORECOMB_TEST_MYSQL_URL"):
        yield url
        return
    with mariadb_server() as url:
        yield url


@pytest.fixture
def home(monkeypatch):
    """An empty FORECOMB_HOME, for tests of the embedded server."""
    with temporary_home() as home:
        monkeypatch.setenv("FORECOMB_HOME", str(home))
        monkeypatch.delenv("FORECOMB_DATABASE_URL", raising=False)
        yield home
