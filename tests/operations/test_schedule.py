from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from forecomb_db import InputError, Job
from forecomb_db.job.schedule import Timetable
from forecomb_db.runner.scheduler.due import is_due
from forecomb_db.runner.scheduler.service import retry_delay
from tests.support import file_job, monthly


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def ticks(cron, start, count, zone="UTC"):
    found = [utc(start)]
    for _ in range(count):
        found.append(Timetable(cron, zone).after(found[-1]))
    return found[1:]


@pytest.mark.parametrize(
    ("cron", "days"),
    [
        ("0 0 * * 0", "Sun Sun"),
        ("0 0 * * 7", "Sun Sun"),
        ("@weekly", "Sun Sun"),
        ("0 0 * * 1-5", "Mon Tue Wed Thu Fri Mon"),
        ("0 0 * * 5-7", "Sun Fri Sat Sun"),
        ("0 0 * * mon,SAT", "Mon Sat Mon"),
    ],
)
def test_weekdays_count_from_sunday(cron, days):
    assert [f"{tick:%a}" for tick in ticks(cron, "2024-06-01T12:00", len(days.split()))] == days.split()


def test_either_day_field_is_enough():
    assert [tick.day for tick in ticks("0 0 13 * 5", "2024-06-01", 4)] == [7, 13, 14, 21]


def test_an_hourly_job_runs_in_both_repeated_hours():
    found = ticks("30 * * * *", "2024-10-26T22:00", 6, "Europe/London")
    assert {later - earlier for earlier, later in pairwise(found)} == {timedelta(hours=1)}


def test_a_daily_job_runs_once_in_a_repeated_hour():
    for start in ("2024-10-27T00:30", "2024-10-27T01:10"):
        assert ticks("30 1 * * *", start, 1, "Europe/London") == [utc("2024-10-28T01:30")]


def test_a_skipped_hour_loses_no_day():
    local = [
        tick.astimezone(ZoneInfo("Europe/Berlin"))
        for tick in ticks("0 2 * * *", "2024-03-30", 3, "Europe/Berlin")
    ]
    assert [(tick.day, tick.hour) for tick in local] == [(30, 2), (31, 3), (1, 2)]


@pytest.mark.parametrize("zone", ["America/Santiago", "Australia/Lord_Howe", "America/Havana"])
def test_every_day_of_a_year_has_one_tick(zone):
    days = [tick.astimezone(ZoneInfo(zone)).date() for tick in ticks("15 0 * * *", "2024-01-01", 366, zone)]
    assert {later - earlier for earlier, later in pairwise(days)} == {timedelta(days=1)}


@pytest.mark.parametrize(
    ("cron", "complaint"),
    [
        ("0 6 * *", "five fields"),
        ("0 0 6 * * *", "five fields"),
        ("@reboot", "five fields"),
        ("0 24 * * *", "bad hour"),
        ("*/0 * * * *", "bad minute"),
        ("0 0 * * 8", "bad day-of-week"),
        ("0 0 30 2 *", "bad day-of-month"),
    ],
)
def test_a_bad_cron_is_refused_when_the_job_is_loaded(cron, complaint):
    with pytest.raises(InputError, match=f"schedule.cron: .*{complaint}"):
        Job(name="sales", source={"table": "sales"}, schedule={"cron": cron})


def test_the_runs_table_says_what_is_due(store, tmp_path):
    def daily(cron):
        return file_job(tmp_path, monthly(1, 16), schedule={"cron": cron}, timezone="Asia/Tokyo")

    job, url = daily("0 6 * * *"), store.url
    assert is_due(url, job._spec, utc("2024-03-01"))
    store.run(job, as_of=utc("2024-03-01"))
    assert not is_due(url, job._spec, utc("2024-03-01T20:59:59"))
    assert is_due(url, job._spec, utc("2024-03-01T21:00"))
    assert is_due(url, daily("0 7 * * *")._spec, utc("2024-03-01T01:00"))
    store.run(job, as_of=utc("2024-03-02"), stage="pull")
    store.run(job, as_of=utc("2030-01-01"))
    assert is_due(url, job._spec, utc("2024-03-02T01:00"))


def test_retries_back_off_to_an_hour():
    assert [retry_delay(failures) for failures in (1, 2, 3, 9, 10, 5000)] == [10, 20, 40, 2560, 3600, 3600]
