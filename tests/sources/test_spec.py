import subprocess
import sys

import pytest

from forecomb_db.core import redaction
from forecomb_db.core.options import validated
from forecomb_db.core.redaction import redact, remember_secret
from forecomb_db.errors import InputError
from forecomb_db.job.source import ExternalSpec, SourceSpec


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "exactly one of file, query and table"),
        ({"file": "a", "query": "b"}, "exactly one"),
        ({"file": "a", "url": "b"}, "url goes with query or table"),
        ({"table": "a", "sheet": "b"}, "sheet goes with file"),
        ({"file": "a", "settle": "soon"}, "settle: should be a time"),
        ({"file": "a", "encoding": "zip"}, "not a text encoding"),
        ({"file": "a", "delimiter": "tab"}, "one character"),
        ({"file": "a", "period": []}, "should not be empty"),
        ({"file": "a", "peroid": "b"}, "Did you mean 'period'"),
        ({"table": "a", "updated_at": "b", "duplicates": "sum"}, "their sum would be wrong"),
    ],
)
def test_a_wrong_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        validated(SourceSpec, table, "[source]")


def test_an_external_has_a_method_column_or_a_name():
    with pytest.raises(InputError, match="not both"):
        validated(ExternalSpec, {"file": "a", "method": "m", "name": "n"}, "[[external]]")


@pytest.mark.parametrize(("text", "seconds"), [("0d", 0), ("36h", 129600), ("15min", 900), ("off", None)])
def test_settle(text, seconds):
    assert SourceSpec(file="a", settle=text).settle_seconds == seconds


def test_the_url_is_expanded_late_and_never_shown(monkeypatch):
    spec = SourceSpec(table="t", url="postgresql://me:hunter2@${WAREHOUSE_HOST}/db")
    assert "hunter2" not in repr(spec)
    with pytest.raises(InputError, match="WAREHOUSE_HOST, which is not set"):
        spec.expanded_url()
    monkeypatch.setenv("WAREHOUSE_HOST", "dwh")
    assert spec.expanded_url() == "postgresql://me:hunter2@dwh/db"


def test_the_job_file_needs_no_heavy_import():
    code = "import sys, forecomb_db.job.source, forecomb_db.core.redaction; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "sqlalchemy", "pyarrow"} & set(modules.split())


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("at postgresql://me:s3cret@host/db.", "at postgresql://me:***@host/db."),
        ("mysql://me:p@ss/w:rd@host:3306/db", "mysql://me:***@host:3306/db"),
        ("x://me@corp:s3cret@host", "x://me@corp:***@host"),
        ("x://host/db?password=s3cret&ssl=1", "x://host/db?password=***&ssl=1"),
        ("UID=me;PWD={a;b}}c};DSN=d", "UID=me;PWD=***;DSN=d"),
        ("host=h password='a b' user=u", "host=h password=*** user=u"),
        ("odbc_connect=UID%3Dme%3BPWD%3Ds3cret%3BDSN%3Dd", "odbc_connect=UID%3Dme%3BPWD%3D***%3BDSN%3Dd"),
        ("postgresql://me@host:5432/db", "postgresql://me@host:5432/db"),
        ("password authentication failed", "password authentication failed"),
    ],
)
def test_passwords_are_masked(text, safe):
    assert redact(text) == safe


def test_a_remembered_password_is_masked_in_any_spelling(monkeypatch):
    monkeypatch.setattr(redaction, "_secrets", set())
    remember_secret("postgresql://me:k9%40z%2Fq x@host/db")
    remember_secret("postgresql://me:front@back77@host/db")
    remember_secret("postgresql://me:postgres@host/db")
    assert redact("k9@z/q x, k9%40z%2Fq%20x, k9%40z%2Fq+x") == "***, ***, ***"
    assert redact('cannot resolve "back77@host"') == 'cannot resolve "***@host"'
    assert redact("postgresql said postgres") == "postgresql said ***"
