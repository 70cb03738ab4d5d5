"""Fiscal years' labels, and years with a week."""

import calendar

import pandas as pd
import pytest

from forecomb_db import InputError
from tests.sources.periods import counting, fiscal_starts, pulled, texts

FROM_APRIL = [calendar.month_abbr[month % 12 + 1] for month in range(3, 15)]


def starts(first, count, alias):
    return texts(pd.date_range(first, periods=count, freq=alias))


@pytest.mark.parametrize(
    ("cells", "first", "alias"),
    [
        *(
            (pair, "2023-04-01", "12MS")
            for pair in (
                "FY2024|FY2025", "FY24|FY25", "FY 2024|FY 2025", "fy'24|fy'25", "2023/24|2024/25", "23/24|24/25",
                "2023-24|2024-25", "2023-2024|2024-2025", "FY23/24|FY24/25", "FY 2023-24|FY 2024-25", "2023|2024",
                "Fiscal 2024|Fiscal 2025", "2024 FY|2025 FY", "2023–24|2024–25 (p)",
            )
        ),
        ("2010/11|2011/12", "2010-04-01", "12MS"),
        ("1998/99|1999/00|2000/01", "1998-04-01", "12MS"),
        *(
            (pair, "2024-01-01", "3MS")
            for pair in (
                "FY24 Q4|FY25 Q1", "Q4 FY24|Q1 FY25", "FY2024-Q4|FY2025-Q1", "4QFY24|1QFY25", "FY24Q4|FY25Q1",
                "2023/24 Q4|2024/25 Q1", "Q4 2023-24|Q1 2024-25", "2023Q4|2024Q1",
            )
        ),
        ("FY24 H2|H1 FY25", "2023-10-01", "6MS"),
        ("FY24 P12|FY25 P01", "2024-03-01", "MS"),
        ("FY24-M12|FY25-M01", "2024-03-01", "MS"),
        ("Mar FY24|Apr FY25", "2024-03-01", "MS"),
        ("Mar 2024|Apr 2024", "2024-03-01", "MS"),
        ("2011-12|2012-01", "2011-12-01", "MS"),
    ],
)  # fmt: skip
def test_labels_of_a_year_from_april(tmp_path, cells, first, alias):
    found = pulled(tmp_path, counting(cells.split("|"), "when"), year_starts="April")
    assert (found.periods, found.said) == (starts(first, cells.count("|") + 1, alias), "")


def test_dated_by_says_which_end_numbers_a_year(tmp_path):
    def first(cells, dated_by):
        return pulled(tmp_path, counting(cells), year_starts=4, source__dated_by=dated_by).periods[0]

    assert (first(["FY24", "FY25"], "start"), first([2024, 2025], "end")) == ("2024-04-01", "2023-04-01")


def test_a_fiscal_year_with_no_known_start_names_the_key(tmp_path):
    found = pulled(tmp_path, counting([f"FY{year}" for year in range(2014, 2026)]), "2026-01-15")
    assert found.periods == starts("2014", 12, "YS")
    assert "'FY2014' names a fiscal year" in found.said
    assert "`year_starts`" in found.said
    with pytest.raises(InputError, match=r"'Jan FY24' is a month of a fiscal year. Set `year_starts`"):
        pulled(tmp_path, counting(["Jan FY24", "Jun FY24"]))


def test_half_years_and_quarters_that_are_named_by_a_month(tmp_path):
    assert pulled(tmp_path, counting(["2024H1", "2024-H2", "1H25"])).periods == starts("2024", 3, "6MS")
    lasts = pd.date_range("2020-03", periods=9, freq="3MS").strftime("%b %Y")
    assert pulled(tmp_path, counting(lasts)).periods == starts("2020", 9, "QS")
    ended = [f"Year ended Mar {year}" for year in range(2015, 2021)]
    assert pulled(tmp_path, counting(ended)).periods == starts("2014-04", 6, "12MS")


def from_april(years):
    return pd.DataFrame(
        [
            (year, month, 12 * row + at + 1)
            for row, year in enumerate(years)
            for at, month in enumerate(FROM_APRIL)
        ],
        columns=["year", "month", "units"],
    )


@pytest.mark.parametrize("years", [(2021, 2022), ("FY22", "FY23"), ("2021/22", "2022/23")])
@pytest.mark.parametrize("shape", ["months across", "years across", "long", "newest first", "with keys"])
def test_months_that_run_from_april_to_march(tmp_path, years, shape):
    long = from_april(years)
    wide = long.pivot(index="year", columns="month", values="units")[FROM_APRIL]
    data = {
        "months across": wide.assign(Total=0).reset_index(),
        "years across": wide.T.reset_index(),
        "long": long,
        "newest first": long[::-1],
        "with keys": wide.reset_index().assign(sku="a")[["sku", "year", *FROM_APRIL]],
    }[shape]
    found = pulled(tmp_path, data)
    assert (found.periods, found.values) == (starts("2021-04", 24, "MS"), list(range(1, 25)))


def test_calendar_years_are_left_alone(tmp_path):
    months = pd.date_range("2021-04", periods=24, freq="MS")
    data = pd.DataFrame({"year": months.year, "month": months.strftime("%b"), "units": 1})
    for rows in (data, data.sort_values(["year", "month"])):
        assert pulled(tmp_path, rows, year_starts="April").periods == texts(months)
    with pytest.raises(InputError, match='each year runs from April, but `year_starts` is "July"'):
        pulled(tmp_path, from_april((2021, 2022)), year_starts=7)


@pytest.mark.parametrize(
    ("header", "rows", "first", "alias"),
    [
        ("fiscal_year,fiscal_period", "2024,12|2025,1", "2024-03", "MS"),
        ("FY,Period", "FY24,P12|FY25,P01", "2024-03", "MS"),
        ("fiscal_year,month", "2024,3|2025,4", "2024-03", "MS"),
        ("year,quarter", "FY24,Q4|FY25,Q1", "2024-01", "3MS"),
        ("year,half", "2023/24,2|2024/25,1", "2023-10", "6MS"),
        ("fy,date", "FY24,2024-03-01|FY25,2024-04-01", "2024-03", "MS"),
    ],
)
def test_a_fiscal_year_beside_another_column(tmp_path, header, rows, first, alias):
    text = f"{header},units\n" + "".join(f"{row},7\n" for row in rows.split("|"))
    found = pulled(tmp_path, text, year_starts="April")
    assert (found.periods, set(found.series)) == (starts(first, 2, alias), {"units"})


def test_labels_as_headings(tmp_path):
    found = pulled(tmp_path, "sku,FY24 Q3,FY24 Q4,FY25 Q1\na,1,2,3\nb,4,5,6\n", year_starts="July")
    assert found.periods == 2 * starts("2024-01", 3, "QS")
    assert pulled(tmp_path, "date,FY23,FY24\n2024-01-01,1,2\n2024-02-01,3,4\n").series[::2] == [
        "FY23",
        "FY24",
    ]


def test_thirteen_numbered_periods(tmp_path):
    cells = [f"{year} P{period:02}" for year in range(2021, 2025) for period in range(1, 14)]
    found = pulled(tmp_path, counting(cells), year_starts="February")
    assert found.periods == texts(fiscal_starts(range(2021, 2025), (4,) * 13))


def test_numbered_periods_take_their_days_from_a_date_dimension(tmp_path):
    listed = fiscal_starts(range(2021, 2026))
    pd.DataFrame({"start": listed}).to_csv(tmp_path / "periods.csv", index=False)
    cells = [f"{year} P{period}" for year in range(2022, 2025) for period in range(1, 13)]
    found = pulled(tmp_path, counting(cells), year_starts=2, calendar={"file": tmp_path / "periods.csv"})
    assert found.periods == texts(listed[12:48])


@pytest.mark.parametrize(
    ("column", "form"),
    [
        *(("when", form) for form in ("%G%V", "%G-%V", "%G.%V", "%G/%V", "%G-W%V", "%Gw%V", "W%V %G")),
        *(("week", form) for form in ("%G%V", "%G%-V", "%g%V", "%V.%G", "%-V/%G", "CW%-V %G")),
        ("week_of_year,year", "%-V,%G"),
        ("Year,WeekOfYear", "%G,%-V"),
        ("year,week", "%G,%-V"),
        ("ISO Year,Week No", "%G,%V"),
        ("weeknum,yr", "W%V,%G"),
    ],
)
def test_year_and_week(tmp_path, column, form):
    mondays = pd.date_range("2020-06-01", periods=60, freq="7D")
    text = f"{column},units\n" + "".join(f"{cell},7\n" for cell in mondays.strftime(form))
    assert pulled(tmp_path, text).periods == texts(mondays)


def test_weeks_as_headings(tmp_path):
    mondays = pd.date_range("2022-01-03", periods=104, freq="7D")
    numbered = pd.DataFrame([["A", *range(104)]], columns=["sku", *mondays.strftime("%G%V")])
    by_year = pd.DataFrame(
        [[2022, *range(52)], [2023, *range(52, 104)]],
        columns=["year", *(f"W{week}" for week in range(1, 53))],
    )
    for table in (numbered, by_year):
        found = pulled(tmp_path, table)
        assert (found.periods, found.values) == (texts(mondays), list(range(104)))


def test_the_first_twelve_weeks_look_like_months(tmp_path):
    numbers = range(202401, 202413)
    assert pulled(tmp_path, counting(numbers, "when")).calendar.frequency == "monthly"
    for data, keys in (
        (counting(numbers, "yearweek"), {}),
        (counting(numbers, "when"), {"frequency": "weekly"}),
    ):
        assert pulled(tmp_path, data, **keys).periods == starts("2024-01-01", 12, "7D")


def test_a_53rd_week_needs_a_year_that_has_one(tmp_path):
    weeks = [(2023, week) for week in range(1, 54)] + [(2024, 1)]
    data = pd.DataFrame(weeks, columns=["year", "week"]).assign(units=7)
    with pytest.raises(InputError, match="'2023 W53' is not a week: 2023 has 52 ISO weeks"):
        pulled(tmp_path, data)
    assert pulled(tmp_path, data, year_starts="February").periods == starts("2023-01-29", 54, "7D")


def test_an_empty_place_for_week_53_is_no_week(tmp_path):
    header = ",".join(f"Week {week}" for week in range(1, 54))
    text = f"year,{header}\n2020{',7' * 53}\n2021{',7' * 52},\n2022{',7' * 52},-\n"
    assert pulled(tmp_path, text).periods == starts("2019-12-30", 157, "7D")


@pytest.mark.parametrize(
    "text",
    [
        "year,week,units\n2024.0,13.0,1\n2024.0,14.0,2\n",
        "yearweek,units\n202413.0,1\n202414.0,2\n",
        "week_ending,units\n45382,1\n45389,2\n",
        "week,units\n２０２４１３,１\n２０２４１４,２．０\n",
    ],
)
def test_weeks_as_other_programs_save_them(tmp_path, text):
    found = pulled(tmp_path, text)
    assert (found.periods, found.values) == (["2024-03-25", "2024-04-01"], [1, 2])
