import json
from zipfile import ZipFile

import pytest

from forecomb_db import ForecombError, InputError, Store
from forecomb_db.store import backup, migrate
from forecomb_db.store.backup import back_up, restore
from forecomb_db.store.connection import parse_url
from tests.conftest import administer
from tests.operations.helpers import command
from tests.support import assert_same_numbers, file_job, monthly, sql


def job(folder, months):
    data = monthly(2, months).replace({"s1": "tab\t'ü' \\N"})
    data.loc[15, "value"] += months
    return file_job(folder, data, horizon=2)


def assert_same_views(one, other):
    for (view,) in sql(one.url, "select viewname from pg_views where schemaname = 'forecomb'"):
        rows = f'select * from forecomb.{view} v order by v::text collate "C"'
        assert sql(one.url, rows) == sql(other.url, rows), view


def is_blank(url):
    return sql(url, "select to_regnamespace('forecomb_store')") == [(None,)]


def rewritten(path, target, change):
    with ZipFile(path) as old, ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


@pytest.fixture(scope="module")
def saved(new_store, tmp_path_factory):
    """A store with revisions, and its backup."""
    folder = tmp_path_factory.mktemp("saved")
    with new_store() as store:
        store.run(job(folder, 16))
        store.run(job(folder, 17))
        assert command("db", "backup", folder / "backup.zip", "--db", store.url) == 0
        yield store, folder / "backup.zip"


def test_a_restored_store_is_the_same_and_goes_on_alike(saved, database_url, store, tmp_path):
    original, path = saved
    assert path.stat().st_mode & 0o077 == 0
    assert command("db", "restore", path, "--db", database_url) == 0
    restored = Store(database_url)
    assert_same_views(original, restored)
    assert restored.run(job(tmp_path, 18))["run_id"] == 3
    for months in (16, 17, 18):
        store.run(job(tmp_path, months))
    assert_same_numbers(restored, store)


def test_a_backup_moves_between_major_versions_in_both_directions(saved, other_server, store, tmp_path):
    original, path = saved
    administer(other_server, "create role plain login", "create database moved owner plain")
    moved = parse_url(other_server).set(username="plain", database="moved").render_as_string()
    restore(moved, path)
    assert_same_views(original, Store(moved))
    back_up(moved, tmp_path / "back.zip")
    restore(store.url, tmp_path / "back.zip")
    assert_same_views(original, store)


def test_a_backup_is_one_snapshot(store, new_store, tmp_path, monkeypatch):
    store.run(job(tmp_path, 16))
    before, save, runs = store.read("forecasts"), backup._save, []

    def save_during_a_run(*arguments):
        runs.append(runs or store.run(job(tmp_path, 17)))
        return save(*arguments)

    monkeypatch.setattr(backup, "_save", save_during_a_run)
    back_up(store.url, tmp_path / "backup.zip")
    with new_store() as restored:
        restore(restored.url, tmp_path / "backup.zip")
        assert restored.read("forecasts").equals(before)
    assert len(store.read("forecasts")) > len(before)


def test_a_failed_backup_leaves_the_last_one(saved, tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    path = tmp_path / "backup.zip"
    path.write_bytes(saved[1].read_bytes())
    monkeypatch.setattr(backup, "_save", full_disk)
    with pytest.raises(ForecombError, match="no space left"):
        back_up(saved[0].url, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == saved[1].read_bytes()


def test_a_backup_replaces_nothing_but_a_backup(saved, tmp_path):
    (tmp_path / "sales.csv").write_text("mine")
    for path in (tmp_path / "sales.csv", tmp_path):
        with pytest.raises(InputError, match="exists and is not"):
            back_up(saved[0].url, path)


def test_a_store_with_data_is_refused(saved):
    with pytest.raises(InputError, match="already has data"):
        restore(saved[0].url, saved[1])


def test_a_damaged_backup_changes_nothing(saved, database_url, tmp_path):
    whole, path = saved[1].read_bytes(), tmp_path / "damaged.zip"
    with ZipFile(saved[1]) as archive:
        inside = archive.getinfo("series.copy").header_offset + 80
    for content in (b"", whole[:-100], whole[:inside] + bytes([whole[inside] ^ 1]) + whole[inside + 1 :]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            restore(database_url, path)
    rewritten(saved[1], path, lambda name, content: content[:-9] if name == "series.copy" else content)
    with pytest.raises(ForecombError, match="unchanged"):
        restore(database_url, path)
    with pytest.raises(InputError, match="no such file"):
        restore(database_url, tmp_path / "absent.zip")
    assert is_blank(database_url)


@pytest.mark.parametrize("already_set_up", [False, True])
def test_a_later_release_restores_and_migrates_an_older_backup(
    saved, database_url, next_release, already_set_up
):
    next_release()
    if already_set_up:
        migrate.upgrade(database_url)
    restore(database_url, saved[1])
    assert ("was s0",) in sql(database_url, "select * from forecomb.notes")
    assert sql(database_url, "select * from forecomb_store.alembic_version") == [("9000",)]


def test_a_backup_does_not_migrate_the_store(database_url, next_release, tmp_path):
    migrate.upgrade(database_url)
    older = migrate.FORMAT
    next_release()
    command("db", "backup", tmp_path / "backup.zip", "--db", database_url)
    with ZipFile(tmp_path / "backup.zip") as archive:
        assert json.loads(archive.read(backup.MANIFEST))["format"] == older


def test_an_older_program_refuses_a_newer_store_and_its_backup(database_url, store, next_release, tmp_path):
    url, path = store.url, tmp_path / "backup.zip"
    next_release()
    migrate.upgrade(url)
    back_up(url, path)
    next_release(back=True)
    for attempt in (
        lambda: store.run(job(tmp_path, 16)),
        lambda: command("status", "--db", url),
        lambda: back_up(url, path),
        lambda: restore(database_url, path),
    ):
        with pytest.raises(ForecombError, match="format 9000, written by a newer forecomb-db"):
            attempt()
    assert is_blank(database_url)


def test_a_target_that_cannot_be_looked_at_gets_a_clear_message(store, tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*: file name too long"):
        back_up(store.url, tmp_path / ("x" * 300))


def test_a_restore_and_a_backup_outlast_a_transaction_timeout(saved, newest_server, tmp_path, monkeypatch):
    def slowed(function):
        def call(connection, archive, table, columns):
            connection.execute("select pg_sleep(%s)", [1.1 if table == "jobs" else 0])
            return function(connection, archive, table, columns)

        return call

    for name in ("_load", "_save"):
        monkeypatch.setattr(backup, name, slowed(getattr(backup, name)))
    administer(newest_server, "alter database postgres set transaction_timeout = '1s'")
    restored = restore(newest_server, saved[1])
    assert back_up(newest_server, tmp_path / "again.zip").rows == restored.rows
