"""No key of a warehouse or a webhook reaches a table or a message."""

import json

import pytest

from forecomb_db import ForecombError, Job
from forecomb_db.core import redaction
from forecomb_db.core.redaction import masked_url, redact, remember_secret, remember_setting
from forecomb_db.store import migrate
from tests.support import sql

KEYED = "bigquery://project/mart?credentials_base64=ZXlKMGVYQmxJam9n&location=EU"


@pytest.fixture(autouse=True)
def nothing_remembered(monkeypatch):
    monkeypatch.setattr(redaction, "_secrets", set())


@pytest.mark.parametrize(
    ("url", "stored"),
    [
        (KEYED, "bigquery://project/mart?credentials_base64=***&location=***"),
        ("snowflake://me:pw@acme/db?private_key=MII+a/b==", "snowflake://me:***@acme/db?private_key=***"),
        ("mssql+pyodbc:///?odbc_connect=DRIVER=ODBC 18;KEY=k", "mssql+pyodbc:///?odbc_connect=***"),
        ("${BASE}?unheard_of=k&k2", "${BASE}?unheard_of=***&***"),
        ("x://me:p?w@host/db", "x://me:***"),
        ("x://me:pw@host/db?key=a@b&other=c", "x://me:***"),
        ("${WAREHOUSE_URL}", "${WAREHOUSE_URL}"),
    ],
)
def test_a_stored_url_has_no_value_of_its_query(url, stored):
    assert masked_url(url) == stored


def test_a_key_is_masked_wherever_a_driver_repeats_it():
    remember_secret("x://host/db?unheard_of=k9%2Fk9k9k9&sslmode=verify-full&compress=true")
    remember_setting("connect_args", {"pem": "BEGIN\nabcdef", "inner": {"pwd": "x1"}, "role": "ANALYTICS"})
    said = "k9/k9k9k9 'BEGIN\\nabcdef' x1, verify-full true ANALYTICS"
    assert redact(said) == "*** '***' ***, verify-full true ANALYTICS"


def test_a_run_stores_no_secret(store, tmp_path):
    source = {
        "table": "sales",
        "url": f"postgresql://me@/db?host={tmp_path}&sslkey=first-secret",
        "connect_args": {"sslmode": "prefer", "sslcertmode": "second-secret"},
    }
    with pytest.raises(ForecombError):
        store.run(Job(name="sales", source=source, external=[source | {"name": "plan"}]))
    (run,) = store.read("runs").to_dict("records")
    assert "-secret" not in str(run)
    assert json.loads(run["definition"])["source"]["connect_args"] == {"sslmode": "***", "sslcertmode": "***"}
    hooked = Job(name="sales", source=source, webhook="https://hooks.example/third-secret")._spec
    assert "-secret" not in hooked.model_dump_json() + repr(hooked)


def test_the_migration_masks_what_the_first_format_stored(database_url):
    with migrate.migration(database_url, "set up") as (_, migrate_to):
        migrate_to("0001")
    plain = {"source": {"file": "what?a=b.csv"}, "external": []}
    keyed = {
        "source": {"url": KEYED},
        "external": [{"file": "a.csv"}, {"url": "athena://h?aws_key=wJalr/K7"}],
    }
    sql(database_url, "insert into forecomb_store.jobs (name) values ('sales')")
    for definition in (plain, keyed):
        sql(
            database_url,
            "insert into forecomb_store.runs (job_id, started_at, status, definition, error) "
            "values (1, now(), 'failed', %s, 'EU refused ZXlKMGVYQmxJam9n')",
            [json.dumps(definition)],
        )
    migrate.upgrade(database_url)
    first, second = sql(database_url, "select definition::jsonb, error from forecomb.runs order by run_id")
    assert first[0] == plain
    external = [{"file": "a.csv"}, {"url": "athena://h?aws_key=***"}]
    assert second == ({"source": {"url": masked_url(KEYED)}, "external": external}, "EU refused ***")
