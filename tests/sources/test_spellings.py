"""Periods and numbers as people write them."""

import random
from datetime import date, timedelta

import pytest

from forecomb_db.errors import InputError
from forecomb_db.job.source import SourceSpec
from forecomb_db.sources.reader import read


def of_periods(cells):
    return "when\tsales\n" + "".join(f"{cell}\t{at}\n" for at, cell in enumerate(cells))


def of_values(cells):
    return "year\tsales\n" + "".join(f"{year}\t{cell}\n" for year, cell in enumerate(cells, 2000))


@pytest.mark.parametrize(
    ("cells", "first", "frequency"),
    [
        *(
            (pair.split("|"), "2024-03-01", "monthly")
            for pair in (
                "2024-03|2024-04", "03/2024|04/2024", "Mar 2024|Apr 2024", "March-24|April-24",
                "2024M03|2024M04", "202403|202404", "2024/3|2024/4", "03.2024|04.2024", "März 2024|Mai 2024",
                "mars 2024|avr. 2024", "2024 MAR|2024 APR", "2024年3月|2024年4月", "Mar '24|Apr '24 (p)",
                "marzo de 2024|abril de 2024", "2024.03|2024.04",
            )
        ),
        *(
            (pair.split("|"), "2024-03-31", None)
            for pair in (
                "2024-03-31|2024-04-30", "31.03.2024|30.04.2024", "31/03/2024|01/04/2024", "3/31/24|4/1/24",
                "20240331|20240401", "31-Mar-24|1-Apr-24", "March 31, 2024|April 1st, 2024", "45382|45383",
                "Sunday, 31 March 2024|Monday, 1 April 2024", "2024/03/31 00:00|2024/04/01 00:00",
                "3/31/2024 12:00:00 AM|4/1/2024 12:00:00 AM", "31. 3. 2024|1. 4. 2024",
            )
        ),
        (["2024Q1", "2024-Q2", "Q3 2024", "4Q24"], "2024-01-01", "quarterly"),
        (["2024-W09", "2024W10"], "2024-02-26", "weekly"),
        (["2025-W01", "2025-W02"], "2024-12-30", "weekly"),
        (["1857", "2796"], "1857-01-01", "yearly"),
        (["0001-01-01", "9999-12-31"], "0001-01-01", None),
        (["Dec-49", "Jan-50"], "1949-12-01", "monthly"),
        (["2024-03-31T13:30:00.250", "2024-03-31 2:30 pm"], "2024-03-31T13:30:00", None),
    ],
)  # fmt: skip
def test_periods(csv, cells, first, frequency):
    reading, rows = csv(of_periods(cells))
    assert (rows[0], len(rows), reading.frequency) == (("sales", first, 0), len(cells), frequency)


def test_offsets_are_kept_beside_the_clock(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text(of_periods(["2024-10-27 01:00+01:00", "2024-10-27T01:00Z", "2024-10-27 01:00:00-0330"]))
    with read(SourceSpec(file=str(path)), store_url="") as reading:
        (batch,) = reading.batches
    assert set(batch.periods.clock.astype(str)) == {"2024-10-27T01:00:00"}
    assert batch.periods.offset.tolist() == [3600, 0, -12600]


def test_an_ambiguous_date_names_the_key_that_settles_it(csv):
    text = of_periods(["01/02/2024", "01/03/2024", "01/04/2024"])
    with pytest.raises(InputError, match=r"'01/02/2024' is ambiguous. Set `date_order`"):
        csv(text)
    assert csv(text, date_order="dmy")[1][0][1] == "2024-02-01"
    assert csv(text, date_order="mdy")[1][0][1] == "2024-01-02"


def test_a_slip_does_not_turn_the_column(csv):
    cells = [f"01/{month:02}/{year}" for year in (2022, 2023) for month in range(1, 13)]
    with pytest.raises(InputError, match=r"line 26 .*'01/13/2023' is not a period"):
        csv(of_periods([*cells, "01/13/2023"]))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%y-%m-%d"])
def test_dates_are_read_rightly_or_refused(csv, form):
    rng, settled = random.Random(form), 0
    for _ in range(25):
        start, count = date(2001, 1, 1) + timedelta(rng.randrange(9000)), rng.randrange(3, 40)
        step = rng.choice([1, 7, "month", "quarter"])
        if isinstance(step, int):
            days = [start + timedelta(step * at) for at in range(count)]
        else:
            months = [start.month + at * (1 if step == "month" else 3) for at in range(count)]
            days = [date(start.year + month // 12, month % 12 + 1, 1) for month in months]
        try:
            rows = csv(of_periods([day.strftime(form) for day in days]))[1]
        except InputError as error:
            assert "`date_order`" in str(error)
        else:
            assert [row[1] for row in rows] == [day.isoformat() for day in days]
            settled += 1
    assert settled >= 15


@pytest.mark.parametrize("bad", ["2024-13", "2024", "2024Q1", "2024-02-30", "soon", "2024-03-01 25:00"])
def test_a_bad_period_is_refused(csv, bad):
    with pytest.raises(InputError, match=rf"line 4 .*'{bad}' is not a period"):
        csv(of_periods(["2024-01", "2024-02", bad, "2024-04"]))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1.234,5", "1.234"], [1.5, 1234.5, 1234]),
        (["1.5", "1,234.5", "1,234"], [1.5, 1234.5, 1234]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1,230", "987"], [1230, 987]),
        (["1,234", "5678"], [1.234, 5678]),
        (["1 234,5", "1\u00a0234", "1\u202f234", "1'234"], [1234.5, 1234, 1234, 1234]),
        (["12,34,567.5", "1"], [1234567.5, 1]),
        (["$1,234", "($5)", "-$5", "$-5", "$ (5)"], [1234, -5, -5, -5, -5]),
        (["1,50 €", "EUR 2", "3 kr", "R$ 4"], [1.5, 2, 3, 4]),
        (["(1.5)", "1.5-", "−1.5", "+1.5", "-.5"], [-1.5, -1.5, -1.5, 1.5, -0.5]),
        (["1.5E+3", "2e-2", "12.5%"], [1500, 0.02, 0.125]),
        (["1", "", "NA", "n/a", "NaN", "null", "-", "–", "..", "#N/A", "\\N", "$ -", ":"], [1] + [None] * 12),
    ],
)
def test_numbers(csv, cells, values):
    assert [row[2] for row in csv(of_values(cells))[1]] == values


@pytest.mark.parametrize(("mark", "other"), [(",", "."), (".", ",")])
def test_an_ambiguous_number_names_the_key_that_settles_it(csv, mark, other):
    text = of_values([f"1{mark}234", f"5{mark}678"])
    with pytest.raises(InputError, match=f"'1{mark}234' is ambiguous. Set `decimal`"):
        csv(text)
    assert csv(text, decimal=mark)[1][0][2] == 1.234
    assert csv(text, decimal=other)[1][0][2] == 1234


def test_between_commas_a_point_is_decimal(csv):
    reading, rows = csv("year,sales\n2000,1.234\n2001,5.678\n")
    assert rows[0][2] == 1.234
    assert "decimal point" in reading.note


@pytest.mark.parametrize(
    "bad", ["abc", "inf", "-Infinity", "1e999", "1,5", "1.2.3", "12 34", "--5", "0x10", "$"]
)
def test_a_bad_number_is_refused_with_its_place(csv, bad):
    with pytest.raises(InputError) as caught:
        csv(f"sku;month;units\nA;2024-01;1.5\nB;2024-02;{bad}\nC;2024-03;2.5\n")
    assert str(caught.value).startswith(f"data.csv, line 3 (series 'B', period '2024-02'): {bad!r} is not a")
