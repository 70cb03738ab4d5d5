import subprocess
import sys

import pytest
import sqlalchemy as sa

from forecomb_db import InputError
from forecomb_db.core.urls import Url
from forecomb_db.store.connection import parse_url
from tests.support import sql


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://",
        "postgresql+psycopg://me@db/sales",
        "postgres://m%40e:p%2F%40:x/y+z@db.example.com:6432/my%20sales?sslmode=require",
        "postgresql://me@corp:word@[::1]:5433/sales",
        "postgresql://me:@/sales?host=%2Ftmp%2Fa+b&port=5432&options=-c%20timezone%3DUTC",
    ],
)
def test_urls_are_read_as_sqlalchemy_reads_them(text):
    theirs, ours = sa.make_url(text), Url.parse(text)
    for part in ("username", "password", "host", "port", "database", "query"):
        assert getattr(ours, part) == getattr(theirs, part)
    assert Url.parse(ours.render_as_string(hide_password=False)) == ours


@pytest.mark.parametrize(
    ("text", "hosts", "ports"),
    [
        ("postgresql://me@a:5432,b:5433/db", "a,b", "5432,5433"),
        ("postgresql://me@a,[::1]:5433/db", "a,::1", ",5433"),
        ("postgresql://me@a,b/db", "a,b", None),
        ("postgresql://me@/db?host=a:1&host=b:2", "a,b", "1,2"),
        ("postgresql://me@/db?host=a,b&port=1,2", "a,b", "1,2"),
    ],
)
def test_lists_of_hosts(text, hosts, ports):
    settings = parse_url(text).libpq_settings()
    assert (settings["host"], settings.get("port")) == (hosts, ports)


def test_the_second_host_is_used_when_the_first_is_down(database_url, tmp_path):
    url = parse_url(database_url)
    settings = url.libpq_settings()
    addresses = ((str(tmp_path), 5432), (settings["host"], int(settings.get("port", 5432))))
    both = url.set(addresses=addresses, query={"target_session_attrs": "read-write"})
    assert sql(both.render_as_string(False), "select current_database()") == [(url.database,)]


@pytest.mark.parametrize("text", ["hunter2", "postgresql://me:hunter2/db", "postgresql://me:hun@ter2@db"])
def test_a_bad_url_is_not_quoted(text, monkeypatch):
    monkeypatch.setattr("forecomb_db.core.redaction._secrets", set())
    with pytest.raises(InputError, match="the store's URL") as caught:
        parse_url(text)
    assert "ter2" not in str(caught.value)


def test_opening_a_store_needs_no_heavy_library():
    code = "import sys, forecomb_db.store.location, forecomb_db.store.migrate; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"sqlalchemy", "numpy"} & set(modules.split())
