"""`--name` and `--set`."""

import tomllib

import pytest

from forecomb_db import InputError, Job
from forecomb_db.cli import app
from forecomb_db.cli.settings import job_keys
from tests.support import monthly


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("horizon=3", 3),
        ("name=2024", "2024"),
        ("source.value=units sold", "units sold"),
        ("source.value=2020-01-01", "2020-01-01"),
        ("source.delimiter=,", ","),
        ("source.series=[store, sku]", ["store", "sku"]),
        ("source.query=select 1 where a = b", "select 1 where a = b"),
        ("forecast.models=ets", ["ets"]),
        ("forecast.models=ets,theta", ["ets", "theta"]),
        ("forecast.models=[]", []),
        ('forecast.models=[{method = "ma", window = 6}]', [{"method": "ma", "window": 6}]),
        ("forecast.guard=false", False),
        ("forecast.backfill=all", "all"),
        ("season=7,365.25", [7, 365.25]),
        ("schedule.cron=0 6 * * 1,3", "0 6 * * 1,3"),
        ("horizon=", None),
    ],
)
def test_a_value_is_read_as_its_key_needs(setting, value):
    assert job_keys(None, None, [setting]) == {setting.partition("=")[0]: value}


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("horizon", "KEY=VALUE"),
        ("source..value=x", "KEY=VALUE"),
        ("source.valu=x", "Did you mean 'value'"),
        ("horizon=soon", "horizon: should be a valid integer"),
        ("season.length=3", "season is not a table"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, setting, said):
    (tmp_path / "job.toml").write_text('season = 4\nsource.table = "sales"')
    with pytest.raises(InputError, match=said):
        Job(tmp_path / "job.toml", **job_keys(None, None, [setting]))


def test_a_setting_leaves_the_rest_of_its_table(tmp_path):
    (tmp_path / "job.toml").write_text('[source]\nfile = "a.csv"\nvalue = "old"\nmissing = "zero"')
    source = Job(tmp_path / "job.toml", **job_keys(None, None, ["source.value=new"]))._spec.source
    assert (source.file, source.value, source.missing) == (str(tmp_path / "a.csv"), "new", "zero")


def test_init_prints_the_keys_that_it_was_given(tmp_path, capsys):
    monthly().assign(price=2.5).to_csv(tmp_path / "sales.csv", index=False)
    settings = [
        "source.value=price",
        "source.missing=zero",
        "forecast.models=ets,theta",
        "combine.publish=ets",
        "timezone=Europe/Paris",
        "retention.periods=99",
        "schedule.cron=0 7 * * *",
    ]
    name = 'shop  # "1"'
    flags = ["--name", name, *(f"--set={setting}" for setting in settings)]
    app(["init", str(tmp_path / "sales.csv"), *flags], standalone_mode=False)
    printed = Job(**tomllib.loads(capsys.readouterr().out))._spec
    given = Job(tmp_path / "sales.csv", **job_keys(None, name, settings))._spec
    assert (printed.source.value, printed.source.missing) == ("price", "zero")
    for key in ("name", "forecast", "combine", "timezone", "retention", "schedule"):
        assert getattr(printed, key) == getattr(given, key)
