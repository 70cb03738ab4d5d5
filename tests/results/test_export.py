import csv
import stat
import zipfile
from datetime import date, datetime

import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from python_calamine import CalamineWorkbook

from forecomb_db import InputError
from forecomb_db.results import export, formats
from forecomb_db.results.export import export_forecasts, rounded_as_data
from tests.results.stores import AWKWARD_NAMES
from tests.support import file_job, frame, monthly

NUMBERS = ["value", "lo_80", "hi_80", "lo_95", "hi_95"]
COLUMNS = ["period", *NUMBERS, "origin", "step", "method", "fallback", "issued_at"]
OVERRIDE = ["model_value", "overridden", "reason", "author"]


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    return [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]


def read(path):
    if path.suffix == ".xlsx":
        return pd.concat(pd.DataFrame(rows[1:], columns=rows[0]) for rows in sheets(path))
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_each_format_holds_the_latest_forecasts(filled, reader_url, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(export, "BATCH_ROWS", 4)
    path = tmp_path / f"out{suffix}"
    assert export_forecasts(reader_url, "sales", path).rows == 6
    found, expected = read(path), filled.read("latest_forecasts", job="sales")
    assert list(found.columns) == ["series", *COLUMNS]
    assert list(found.series) == list(expected.series)
    assert list(pd.to_datetime(found.period)) == list(expected.period)
    assert_allclose(found[[*NUMBERS, "step"]], expected[[*NUMBERS, "step"]], rtol=1e-14)
    assert list(tmp_path.iterdir()) == [path]


def test_a_workbook_has_real_dates_and_no_formula(reader_url, tmp_path):
    export_forecasts(reader_url, "awkward", path := tmp_path / "out.xlsx")
    ((header, *rows),) = sheets(path)
    assert header[0] == "=sku"
    assert {row[0] for row in rows} == set(AWKWARD_NAMES)
    assert {(type(row[1]), type(row[2])) for row in rows} == {(date, float)}
    assert b"<f>" not in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")


def test_csv_marks_formulas_as_text_and_leaves_numbers(reader_url, tmp_path):
    export_forecasts(reader_url, "awkward", path := tmp_path / "out.csv")
    with path.open(encoding="utf-8-sig", newline="") as file:
        values = {row["'=sku"]: float(row["value"]) for row in csv.DictReader(file)}
    assert set(values) == set(AWKWARD_NAMES) - {"=1+1"} | {"'=1+1"}
    assert values["0042"] < 0
    assert path.read_bytes().count(b"\xef\xbb\xbf") == 1


@pytest.mark.parametrize(("sheet_rows", "lengths"), [(5, [5, 3]), (4, [4, 4]), (7, [7])])
def test_rows_beyond_a_sheet_go_on_the_next(reader_url, tmp_path, monkeypatch, sheet_rows, lengths):
    monkeypatch.setattr(formats, "SHEET_ROWS", sheet_rows)
    export_forecasts(reader_url, "sales", path := tmp_path / "out.xlsx")
    assert [len(rows) for rows in sheets(path)] == lengths
    assert len(read(path).drop_duplicates(["series", "step"])) == 6


def test_key_columns_keep_their_names_and_levels_are_the_jobs(store, tmp_path):
    data = monthly(series=2, months=20).rename(columns={"series": "Depot, town"}).assign(Method="007")
    source = {"series": ["Depot, town", "Method"], "period": "period", "value": "value"}
    store.run(file_job(tmp_path, data, source=source, horizon=2, combine={"levels": [50, 97.5]}), workers=1)
    export_forecasts(store.url, "sales", path := tmp_path / "out.parquet")
    found = pd.read_parquet(path)
    assert found[["Depot, town", "Method", "forecast_method"]].iloc[-1].tolist() == ["s1", "007", "var_12"]
    for level in (50, 97.5):
        expected = store.read("intervals", level=level, origin=data.period.max())
        assert_allclose(found[[f"lo_{level}", f"hi_{level}"]], expected[["lo", "hi"]])


@pytest.mark.parametrize(
    ("periods", "in_parquet", "in_excel"),
    [
        (["2298", "2299", "2300"], date(2301, 1, 1), date(2301, 1, 1)),
        (["1857-01", "1857-02", "1857-03"], date(1857, 4, 1), "1857-04-01"),
        (
            [f"2024-01-01T0{hour}:00+01:00" for hour in (3, 4, 5)],
            datetime.fromisoformat("2024-01-01T05:00Z"),
            datetime(2024, 1, 1, 5),
        ),
    ],
)
def test_far_dates_and_hours(store, tmp_path, periods, in_parquet, in_excel):
    store.run(file_job(tmp_path, frame("a", [1, 2, 3], periods), source={"settle": "off"}), workers=1)
    for name in ("out.parquet", "out.xlsx"):
        export_forecasts(store.url, "sales", tmp_path / name)
    assert pq.read_table(tmp_path / "out.parquet")["period"].to_pylist() == [in_parquet]
    assert sheets(tmp_path / "out.xlsx")[0][1][1] == in_excel


def test_a_failure_leaves_the_old_file_and_a_success_its_permissions(reader_url, tmp_path, monkeypatch):
    path = tmp_path / "out.xlsx"
    path.write_text("old")
    path.chmod(0o600)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="too long for an Excel cell"):
        patch.setattr(formats, "CELL_CHARACTERS", 20)
        export_forecasts(reader_url, "awkward", path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"
    export_forecasts(reader_url, "sales", path)
    assert (len(read(path)), stat.S_IMODE(path.stat().st_mode)) == (6, 0o600)


@pytest.mark.parametrize(
    ("job", "name", "message"),
    [
        ("sales", "out.xls", r"should end in \.csv, \.xlsx or \.parquet"),
        ("sales", "nowhere/out.csv", "there is no folder"),
        ("sales", "folder.csv", "not an ordinary file"),
        ("sale", "out.csv", "Did you mean 'sales'"),
    ],
)
def test_bad_arguments(reader_url, tmp_path, job, name, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        export_forecasts(reader_url, job, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["folder.csv"]


@pytest.mark.parametrize(("named", "flag", "count"), [([], True, 9), ([0.975], False, 10)])
def test_quantiles_follow_when_the_job_or_the_command_asks(store, tmp_path, named, flag, count):
    store.run(file_job(tmp_path, monthly(), horizon=2, combine={"quantiles": named}))
    export_forecasts(store.url, "sales", tmp_path / "out.parquet", quantiles=flag)
    written = pd.read_parquet(tmp_path / "out.parquet").iloc[:, -count:]
    stored = store.read("quantiles", origin=monthly().period.max())
    assert list(written.columns[[0, 8]]) == ["q10", "q90"]
    assert written.to_numpy().ravel().tolist() == list(stored.value)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_periods_as_columns_are_rounded_as_each_series_is(store, tmp_path, suffix):
    data = pd.concat([frame("cents", [1.25, 2.5, 3.1]), frame("old", [5.0]), frame("whole", [10, 20, 41])])
    keys = {"forecast": {"models": [{"method": "ma", "window": 3}]}, "combine": {"combiners": []}}
    store.run(file_job(tmp_path, data, horizon=2, **keys), workers=1)
    done = export_forecasts(store.url, "sales", path := tmp_path / f"out{suffix}", wide=True)
    assert (done.rows, done.stopped) == (2, 1)
    assert read(path).to_dict("list") == {
        "series": ["cents", "whole"],
        "2010-04-01": [2.28, 24],
        "2010-05-01": [2.28, 24],
    }
    export_forecasts(store.url, "sales", path)
    assert list(read(path).columns) == ["series", *COLUMNS, "stale"]
    assert list(read(path).query("stale == True").series) == ["old", "old"]


@given(st.lists(st.floats(0, 50), min_size=1, max_size=30), st.integers(0, 2))
@settings(derandomize=True, deadline=None)
def test_rounding_keeps_each_period_near_and_the_sum_right(values, decimals):
    found, unit = rounded_as_data(values, decimals), 10.0**-decimals
    assert all(each >= 0 and each == round(each, decimals) for each in found)
    assert_allclose(found, values, atol=1.001 * unit)
    assert abs(sum(found) - sum(values)) <= 1.001 * max(unit / 2, 0.05 * sum(values))


def test_a_slow_seller_is_not_rounded_away():
    assert rounded_as_data([0.3] * 7, 0) == [0, 1, 0, 0, 1, 0, 0]


def test_a_hierarchy_has_its_totals_first_and_named(shop, tmp_path):
    export_forecasts(shop.url, "shop", path := tmp_path / "out.parquet")
    found = read(path).query("step == 1").set_index("series")
    assert list(found.columns) == ["store", "sku", "region", *COLUMNS, "level", "is_total", *OVERRIDE]
    assert (found.index[0], list(found.is_total)) == ("total", sorted(found.is_total, reverse=True))
    assert found.value["total"] == pytest.approx(found.value[~found.is_total].sum())
    export_forecasts(shop.url, "shop", path, wide=True, level="region")
    assert read(path)[["region", "series"]].values.tolist() == [
        ["North", "region=North"],
        ["South", "region=South"],
    ]
    with pytest.raises(InputError, match=r"no level 'regoin'\. Did you mean 'region'"):
        export_forecasts(shop.url, "shop", path, level="regoin")


def test_an_override_comes_with_the_models_number_and_its_reason(shop, tmp_path):
    export_forecasts(shop.url, "shop", path := tmp_path / "out.csv")
    found = read(path).query("overridden").set_index("series")
    assert (found.value["s3 / b"], found.reason["s3 / b"], found.author["s3 / b"]) == (500, "'=<b>Fair", "Jo")
    assert set(found.index) == {"s3 / b", *shop.read("hierarchy", series="s3 / b").total}
    assert_allclose(
        found.value - found.model_value, 500 - shop.read("overrides", series="s3 / b").model_value[0]
    )
