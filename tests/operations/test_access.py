import io
import os
import socket
from contextlib import closing

import psutil
import psycopg
import pytest

from forecomb_db import ForecombError, InputError, Store
from forecomb_db.store import migrate, readers
from forecomb_db.store.connection import connect, parse_url
from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.health import read_health
from forecomb_db.store.readers import add_reader
from forecomb_db.store.views import user_query
from tests.conftest import administer, temporary_home
from tests.operations.helpers import as_admin, command, free_port, job_file
from tests.support import sql


def ask(url, text):
    with user_query(url, text) as (_, rows):
        return list(rows)


def login(url, name, password):
    return parse_url(url).set(username=name, password=password).render_as_string(False)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """An embedded server with a job's results, and a port open."""
    with temporary_home() as home:
        server = EmbeddedServer(home)
        server.hold(free_port())
        Store(server.url).run(job_file(tmp_path_factory.mktemp("job")))
        yield server


@pytest.fixture(scope="module")
def reader(server):
    assert add_reader(server.url, 'B"I; %s', "it's %s: a/b@c")
    return login(server.tcp_url, 'B"I; %s', "it's %s: a/b@c")


@pytest.fixture
def role(admin_url):
    """A name for a role, which is dropped after the test's databases."""
    name = f"forecomb_test_{os.urandom(4).hex()}"
    yield name
    administer(admin_url, f"drop role if exists {name}")


def test_a_reader_reads_every_view(server, reader, capsys):
    for (view,) in sql(server.url, "select viewname from pg_views where schemaname = 'forecomb'"):
        assert Store(reader).read(view).equals(Store(server.url).read(view))
    assert sql(reader, "select count(*) from series") == [(3,)]
    assert command("sql", "select count(*) as n from actuals", "--csv", "--db", reader) == 0
    assert capsys.readouterr().out == "n\n60\n"
    with pytest.raises(ForecombError, match="may not use the store's tables"):
        command("db", "upgrade", "--db", reader)
    with pytest.raises(ForecombError, match="may not use the store's tables"):
        read_health(reader)


@pytest.mark.parametrize(
    "statement",
    [
        "select * from forecomb_store.actuals",
        "delete from forecomb_store.actuals",
        "drop view forecomb.weights",
        "create table forecomb.mine ()",
        "create table public.mine ()",
        "create temporary table mine ()",
        "create schema mine",
        "create role mine",
        "select lo_create(0)",
        "set role forecomb",
    ],
)
def test_a_reader_can_do_nothing_else(reader, statement):
    with closing(connect(reader)) as connection:
        connection.execute("set transaction read write")
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            connection.execute(statement)


def test_the_port_is_loopback_and_wants_a_readers_password(server, reader):
    sockets = psutil.Process(server.pid).net_connections("tcp")
    assert [tuple(found.laddr) for found in sockets] == [("127.0.0.1", server.port)]
    ask(server.url, "select 1")
    for name in (parse_url(reader).username, "forecomb", "forecomb_query"):
        for password in (None, "wrong-word"):
            with pytest.raises(ForecombError, match="password"):
                connect(login(server.tcp_url, name, password))


def test_naming_a_reader_again_changes_its_password(server, monkeypatch, capsys):
    monkeypatch.setenv("FORECOMB_HOME", str(server.home))
    monkeypatch.delenv("FORECOMB_DATABASE_URL", raising=False)
    command("db", "add-reader", "tableau")
    first = capsys.readouterr().out.strip()
    assert sql(first, "select current_user") == [("tableau",)]
    monkeypatch.setattr("sys.stdin", io.StringIO("my own word\n"))
    command("db", "add-reader", "tableau", "--password-stdin")
    second = capsys.readouterr().out.strip()
    assert parse_url(second).password is None
    assert sql(login(second, "tableau", "my own word"), "select 1")
    with pytest.raises(ForecombError, match="password authentication failed"):
        connect(first)


@pytest.mark.parametrize("name", ["forecomb", "", "x" * 64, "a\0b", "pg_mine", "public"])
def test_unfit_names_are_refused(server, name):
    with pytest.raises(InputError):
        add_reader(server.url, name, "some-word")
    assert sql(server.url, "select rolpassword from pg_authid where rolname = 'forecomb'") == [(None,)]


def test_a_reader_reads_the_views_of_later_releases(role, admin_url, database_url, next_release):
    migrate.upgrade(database_url)
    add_reader(as_admin(admin_url, database_url), role, "some-word")
    next_release()
    migrate.upgrade(database_url)
    assert sql(login(database_url, role, "some-word"), "select count(*) from notes") == [(0,)]


def test_an_owner_who_cannot_create_roles_admits_one_made_for_it(role, admin_url, database_url):
    migrate.upgrade(database_url)
    with pytest.raises(ForecombError, match="administrator") as refusal:
        add_reader(database_url, role, "some-word")
    assert "some-word" not in str(refusal.value)
    administer(admin_url, f"create role {role} login password 'its-own'")
    assert not add_reader(database_url, role, "some-word")
    assert Store(login(database_url, role, "its-own")).read("runs").empty


WRITES = [
    "delete from forecomb_store.actuals",
    "with gone as (delete from forecomb_store.actuals returning *) select * from gone",
    "select 1; commit; delete from forecomb_store.actuals",
    "explain select 1; commit; delete from forecomb_store.actuals",
    "show jit; commit; delete from forecomb_store.actuals",
    "explain analyze delete from forecomb_store.actuals",
    "explain analyze create table forecomb.mine as select 1",
    "select * into forecomb.mine from actuals",
    "select setval('forecomb_store.runs_id_seq', 99)",
    "select set_config('transaction_read_only', 'off', false)",
]
SUPERUSERS_POWERS = [
    "select set_config('role', 'forecomb', false)",
    "select set_config('session_authorization', 'forecomb', false)",
    "select lo_export(7, 'exported')",
    "select pg_terminate_backend({pid})",
    "select pg_reload_conf()",
    "copy (select 1) to '{data}/exported'",
]


@pytest.mark.parametrize("text", WRITES + SUPERUSERS_POWERS)
def test_sql_cannot_write_on_the_embedded_server(server, text):
    with closing(connect(server.url)) as bystander:
        sql(server.url, "select lo_from_bytea(7, 'x') where not exists (select from pg_largeobject)")
        with pytest.raises(ForecombError, match="the query failed"):
            ask(server.url, text.format(pid=bystander.info.backend_pid, data=server.data))
        assert bystander.execute("select count(*) from forecomb.actuals").fetchall() == [(60,)]
        assert bystander.execute("select to_regclass('forecomb.mine')").fetchall() == [(None,)]
    assert not (server.data / "exported").exists()


def test_sql_cannot_write_as_the_stores_owner(store):
    sql(store.url, "insert into forecomb_store.actuals values (1, 1, 1, 1, 1)")
    for text in WRITES:
        try:
            ask(store.url, text)
        except InputError:
            continue
        assert text.startswith("explain analyze create")  # PostgreSQL lets it by, and it is rolled back
    assert sql(store.url, "select count(*), to_regclass('forecomb.mine') from forecomb_store.actuals") == [
        (1, None)
    ]


def test_a_superuser_on_another_server_steps_down(other_server):
    assert ask(other_server, "select current_user") == [("pg_read_all_data",)]
    with pytest.raises(InputError, match="permission denied"):
        ask(other_server, "select pg_reload_conf()")


def test_start_with_a_port_shows_a_password_once(home, capsys):
    server, port = EmbeddedServer(home), free_port()
    command("db", "start")
    assert capsys.readouterr().out.strip() == server.url
    server.acquire()
    with pytest.raises(ForecombError, match="other commands are using it"):
        command("db", "start", "--port", port)
    server.release()
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ForecombError, match="in use"):
        command("db", "start", "--port", taken.getsockname()[1])
    assert server.running

    command("db", "start", "--port", port)
    url = capsys.readouterr().out.strip()
    assert sql(url, "select current_user, count(*) from forecasts") == [("forecomb_reader", 0)]
    command("db", "start", "--port", port)
    command("db", "url")
    password = parse_url(url).password
    assert password not in capsys.readouterr().out + (server.data / "server.log").read_text()

    server._stop()
    with Store() as store:
        assert store.read("runs").empty and sql(url, "select 1")
    command("db", "stop")
    with Store() as store:
        assert store.read("runs").empty and server.tcp_url is None


def test_a_server_that_takes_only_plain_passwords_gets_advice_that_works(server, monkeypatch):
    add = readers._add_reader

    def refused_at_commit(connection, name, password):
        connection.execute(
            """create table plane (n int);
            create function refuse() returns trigger language plpgsql as
            $$ begin raise 'Neon only supports being given plaintext passwords'; end $$;
            create constraint trigger sync after insert on plane initially deferred
            for each row execute function refuse();
            insert into plane values (1)"""
        )
        return add(connection, name, password)

    with monkeypatch.context() as patch, pytest.raises(ForecombError, match="only plain passwords") as caught:
        patch.setattr(readers, "_add_reader", refused_at_commit)
        add_reader(server.url, "on neon", "made-up")
    sql(server.url, str(caught.value).split("`")[1].replace("…", "chosen"))
    assert not add_reader(server.url, "on neon", "made-up")
    assert ask(login(server.tcp_url, "on neon", "chosen"), "select count(*) from series") == [(3,)]
