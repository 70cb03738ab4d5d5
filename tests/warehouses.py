"""Real databases to read from: PostgreSQL, MariaDB, DuckDB and SQLite."""

import os
import secrets
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
import sqlalchemy as sa

DATABASES = ["postgresql", "mariadb", "duckdb", "sqlite"]


@dataclass
class Warehouse:
    database: str
    url: str
    schema: str

    def sql(self, text):
        """The tests' SQL, which names the schema `mart`, as this database takes it."""
        if self.database == "mariadb":
            text = text.replace(" as text)", " as char)").replace(" timestamp)", " datetime(6))")
            text = text.replace(" as integer)", " as signed)")
        return text.replace("mart.", f"{self.schema}.")

    @contextmanager
    def connection(self):
        url = self.url.replace("postgresql:", "postgresql+psycopg:")
        with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
            if self.database == "mariadb":
                connection.exec_driver_sql("set sql_mode = 'ANSI_QUOTES'")
            yield connection.execution_options(no_parameters=True)

    def run(self, *statements):
        """Returns the last statement's rows."""
        with self.connection() as connection:
            for statement in statements:
                result = connection.exec_driver_sql(self.sql(statement))
            return result.fetchall() if result.returns_rows else None


@contextmanager
def empty_warehouse(database, request):
    if database == "postgresql":
        with request.getfixturevalue("new_database")() as url:
            warehouse = Warehouse(database, url, "mart")
            warehouse.run("create schema mart")
            yield warehouse
    elif database == "mariadb":
        server, name = request.getfixturevalue("mariadb_url"), f"mart_{secrets.token_hex(4)}"
        Warehouse(database, server, name).run(f"create database {name} character set utf8mb4")
        yield Warehouse(database, server.replace("/?", f"/{name}?"), name)
    else:
        folder = request.getfixturevalue("tmp_path_factory").mktemp("a b")
        yield Warehouse(database, f"{database}:///{folder / 'warehouse.db'}", "main")


@contextmanager
def mariadb_server():
    """The URL of a new server, which listens only on a socket in a private folder."""
    program = shutil.which("mariadbd", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if program is None:
        pytest.skip("MariaDB is not installed (Debian: apt install mariadb-server)")
    with tempfile.TemporaryDirectory(prefix="forecomb-test-") as folder:
        socket, log = Path(folder, "socket"), Path(folder, "log")
        options = [
            *("--no-defaults", f"--datadir={folder}", f"--socket={socket}", f"--log-error={log}"),
            *("--skip-networking", "--skip-grant-tables", "--sql-mode=PIPES_AS_CONCAT"),
            *(
                "--innodb-log-file-size=8M",
                "--innodb-buffer-pool-size=16M",
                "--innodb-flush-log-at-trx-commit=0",
            ),
            *(["--user=root"] if os.geteuid() == 0 else []),
        ]
        url = f"mysql+pymysql://tests@/?unix_socket={socket}"
        with subprocess.Popen([program, *options]) as server:
            try:
                while not _answers(url):
                    assert server.poll() is None, log.read_text()
                    time.sleep(0.05)
                yield url
            finally:
                server.kill()


def _answers(url):
    with suppress(sa.exc.OperationalError):
        return Warehouse("mariadb", url, "").run("select 1")
