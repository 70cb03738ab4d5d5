"""A run whose files are as the last pull found them does not parse them."""

import pytest

from forecomb_db.runner.pull import sources
from tests.support import file_job, monthly

REPORTED = ("rows_read", "rows_held_back", "actuals_new", "external_forecasts", "warning")


@pytest.fixture
def parsed(store, monkeypatch):
    """Pulls a job, and returns whether anything was parsed, with what the run reported."""
    calls, real = [], sources.read
    monkeypatch.setattr(sources, "read", lambda *given, **keys: calls.append(1) or real(*given, **keys))

    def pull(job, **options):
        calls.clear()
        done = store.run(job, stage="pull", **options)
        return bool(calls), *(done[column] for column in REPORTED)

    return pull


def test_the_files_are_parsed_again_when_they_the_keys_or_the_open_period_change(parsed, tmp_path):
    job = file_job(tmp_path, monthly(2, 20))
    assert parsed(job, as_of="2019-08-05") == (True, 40, 2, 38, 0, None)
    assert parsed(job, as_of="2019-08-25") == (False, 40, 2, 0, 0, None)
    assert parsed(job, as_of="2019-08-25", full_pull=True) == (True, 40, 2, 0, 0, None)
    assert parsed(job, as_of="2019-09-01") == (True, 40, 0, 2, 0, None)
    assert parsed(file_job(tmp_path, monthly(2, 20)), as_of="2019-09-02")[0] is False
    assert parsed(file_job(tmp_path, monthly(3, 20)), as_of="2019-09-02")[:4] == (True, 60, 0, 20)
    assert parsed(file_job(tmp_path, monthly(3, 20), source={"missing": "zero"}), as_of="2019-09-02")[0]


def test_a_standing_warning_is_repeated_and_an_external_file_counts(parsed, tmp_path):
    def job(*rows):
        (tmp_path / "plan.csv").write_text("\n".join(["series,method,period,value", *rows]))
        return file_job(tmp_path, monthly(1, 20), external=[{"file": tmp_path / "plan.csv"}])

    unknown = "s9,ann,2019-09-01,5"
    parsed(job(unknown))
    _, *reported = parsed(job(unknown))
    assert "'s9'" in reported[-1]
    assert parsed(job(unknown)) == (False, *reported)
    assert parsed(job("s0,ann,2019-09-01,5")) == (True, 20, 0, 0, 1, None)


def test_a_query_is_always_run(parsed, tmp_path):
    query = "select 's0' as series, date '2019-09-01' as period, 'ann' as method, 5 as value"
    job = file_job(tmp_path, monthly(1, 20), external=[{"query": query}])
    assert [parsed(job)[0] for _ in range(3)] == [True] * 3
