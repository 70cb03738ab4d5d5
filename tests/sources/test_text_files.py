"""CSV files as people save them give what a clean file gives."""

import gzip
import subprocess
import sys

import pytest

from forecomb_db.errors import InputError
from forecomb_db.job.source import ExternalSpec, SourceSpec
from forecomb_db.sources.reader import read
from tests.data import data_file
from tests.sources.reading import read_file

BODY = "Café,2024-01,1.5\nCafé,2024-02,2\nTea,2024-01,30\nTea,2024-02,-4\n"
CLEAN = "sku,month,units\n" + BODY
ROWS = [
    ("Café", "2024-01-01", 1.5),
    ("Café", "2024-02-01", 2),
    ("Tea", "2024-01-01", 30),
    ("Tea", "2024-02-01", -4),
]

SAME_AS_CLEAN = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "quoted and padded": '"' + CLEAN.rstrip().replace(",", '", "').replace("\n", '"\n"') + '"',
    "padding": CLEAN.replace(",", " , ").upper().replace("CAFÉ", "Café").replace("TEA", "Tea"),
    "titles": "Sales, by product\nExported,2024-05-01\n\n" + CLEAN,
    "units": "sku,month,units\n,,tonnes\n" + BODY,
    "no header": BODY,
    "empty rows and columns": "\n,,,\n" + "".join(f",{line},,\n\n" for line in CLEAN.splitlines()),
    "footnotes": CLEAN + "\n* provisional\nSource: our shop, 2024\nNote: a, b, 3\n",
    "total": CLEAN + "Total,,29.5\n",
    "repeated header": CLEAN.replace("Tea", "sku,month,units\nTea", 1),
    "any order": "units,month,sku\n-4,2024-02,Tea\n1.5,2024-01,Café\n30,2024-01,Tea\n2,2024-02,Café\n",
    "row numbers": ",sku,month,units\n" + "".join(f"{n},{row}\n" for n, row in enumerate(BODY.split())),
    "comments": "sku,month,units,remark\n" + BODY.replace("\n", ",\n").replace("30,", '30,"two\nlines"'),
    "year and month": "sku,Year,Month,units\n" + BODY.replace("-0", ","),
    "year and month name": "sku,a,b,units\n" + BODY.replace("-01", ",Jan").replace("-02", ",Feb"),
    "year beside the date": "sku,year,month,units\n" + BODY.replace("2024", "2024,2024"),
    "column per series": "month,Café,Tea\n2024-01,1.5,30\n2024-02,2,-4\n",
    "column per period": "sku,Jan 2024,Feb 2024,Total\nCafé,1.5,2,3.5\nTea,30,-4,26\nSource: shop, 2024\n",
    "labels last": "2024-02,2024-01,sku\n2,1.5,Café\n-4,30,Tea\n",
    "units under periods": "sku,2024-01,2024-02\n,kg,-\nCafé,1.5,2\nTea,30,-4\n",
    "a status": "sku,month,units,state\n" + BODY.replace("\n", ",checked\n"),
    "column per month": "sku,year,Jan,Feb\nCafé,2024,1.5,2\nTea,2024,30,-4\n",
}  # fmt: skip


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_same_as_a_clean_file(csv, form):
    assert csv(SAME_AS_CLEAN[form])[1] == ROWS


def test_the_note_and_the_settings_say_how_it_was_read(csv):
    reading, _ = csv("Umsatz\nArtikel;Datum;Menge\nA;31.01.2024;1,5\nA;29.02.2024;2\n")
    assert reading.note == (
        "Read data.csv: utf-8 text with semicolons; header on line 2; series 'Artikel', period 'Datum', "
        "value 'Menge'; skipped line 1; dates day first; decimal comma."
    )
    assert reading.settings == {
        "encoding": "utf-8", "delimiter": ";", "header": 2, "series": "Artikel", "period": "Datum",
        "value": "Menge", "date_order": "dmy", "decimal": ",",
    }  # fmt: skip


@pytest.mark.parametrize(
    "names",
    [
        ["0042", "42"],
        ["NA", "null"],
        ["NA"],
        ["1001", "1002"],
        ["東京", "Ελλάδα"],
        ['12" pipe', "a,b", "=1+1"],
    ],
)
def test_names_stay_as_typed(csv, names):
    quoted = ['"' + name.replace('"', '""') + '"' for name in names]
    long = "what,month,units\n" + "".join(f"{name},2024-0{month},7\n" for name in quoted for month in (1, 2))
    down = f"month,{','.join(quoted)}\n" + "".join(f"2024-0{month}{',7' * len(names)}\n" for month in (1, 2))
    across = "what,2024-01,2024-02\n" + "".join(f"{name},7,7\n" for name in quoted)
    for text in (long, down, across):
        assert {row[0] for row in csv(text)[1]} == set(names)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Москва", "Санкт-Петербург", "Новосибирск"]),
        ("cp1250", ["Łódź", "Gdańsk", "Wrocław"]),
        ("cp1250", ["Plzeň", "Třebíč", "České Budějovice"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη"]),
        ("cp1254", ["Eskişehir", "Muğla"]),
        ("cp932", ["東京", "大阪", "さいたま"]),
        ("gbk", ["婪户初掂"]),
        ("cp850", ["München", "Köln"]),
    ],
)
def test_another_code_page_is_read_rightly_or_asked_for(csv, encoding, names):
    data = ("city,month,units\n" + "".join(f"{name},2024-01,1\n" for name in names)).encode(encoding)
    try:
        rows = csv(data)[1]
    except InputError as error:
        assert "Set `encoding`" in str(error)
        rows = csv(data, encoding=encoding)[1]
    assert {row[0] for row in rows} == set(names)


@pytest.mark.parametrize(
    ("text", "keys", "first"),
    [
        ("month,sales\n2024-01,5\n2024-02,6\n", {}, ("sales", "2024-01-01", 5)),
        ("2024-01,5\n2024-02,6\n", {}, ("value", "2024-01-01", 5)),
        ("sku,2019,2020\nA,1,2\n", {}, ("A", "2019-01-01", 1)),
        ("sku,year,units\nA,2019,2020\nA,2020,2021\n", {}, ("A", "2019-01-01", 2020)),
        ("month,2019,2020\n2024-01,1,2\n2024-02,1,2\n", {}, ("2019", "2024-01-01", 1)),
        ("year,a,b\n2019,2020,2021\n2020,2021,2022\n", {}, ("a", "2019-01-01", 2020)),
        ("year,quarter,v\n2024,2,1\n,3,2\n", {}, ("v", "2024-04-01", 1)),
        ("day,month,year,v\n2,3,2024,1\n3,3,2024,2\n", {}, ("v", "2024-03-02", 1)),
        ("date,time,v\n2024-01-01,10:00,1\n2024-01-01,11:00,2\n", {}, ("v", "2024-01-01T10:00:00", 1)),
        ("region,sku,month,v\nN,A,2024-01,1\nS,A,2024-01,2\n", {}, ("N / A", "2024-01-01", 1)),
        ("sku,month,v,status\nA,2024-01,1,final\nA,2024-02,2,draft\n", {}, ("A", "2024-01-01", 1)),
        ("sku,month,v,price\nA,2024-01,1,9\n", {"value": " V "}, ("A", "2024-01-01", 1)),
        ("sku,month,v,price\nA,2024-01,1,9\n", {"value": ["v", "price"]}, ("A / price", "2024-01-01", 9)),
        ("unique_id,ds,y,price\n7,2024-01,1,9\n", {}, ("7", "2024-01-01", 1)),
        ("month,Store,Online\n2024-01,5,7\n2024-02,6,8\n", {}, ("Online", "2024-01-01", 7)),
        ("month,sales in month\n2024-01,500\n2024-02,600\n", {}, ("sales in month", "2024-01-01", 500)),
        ("a b\n2024-01 1\n", {"delimiter": " "}, ("b", "2024-01-01", 1)),
    ],
)
def test_roles(csv, text, keys, first):
    assert csv(text, **keys)[1][0] == first


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "data.csv: it is empty"),
        ("sku,month,units\n", {}, "a header but no rows"),
        ("units\n1\n2\n", {}, "only one column"),
        ("a,b\nx,1\ny,2\n", {}, "no column holds periods, among 'a', 'b'. Set `period`"),
        ("sku,month\nA,2024-01\nA,2024-02\n", {"series": "sku"}, "no column holds values"),
        (CLEAN, {"value": "unit"}, "no column 'unit' for `value`. Did you mean 'units'"),
        ("sku,month,v,price\nA,2024-01,1,9\n", {}, "'v', 'price' all hold numbers. Set `value`"),
        (
            "from,to,v\n2024-01,2024-02,1\n2024-02,2024-03,1\n",
            {},
            "'from', 'to' all hold periods. Set `period`",
        ),
        ("month,a,a\n2024-01,1,2\n", {}, "2 columns are named 'a'"),
        (CLEAN + ",2024-03,5\n", {}, r"line 6 \(series '', period '2024-03'\): 'sku' is empty"),
        (CLEAN + "Total tea,2024-13,5\n", {}, "line 6 .*'2024-13' is not a period"),
        (CLEAN + "Tea,,5\n", {}, r"line 6 \(series 'Tea', period ''\): 'month' is empty"),
        (CLEAN + "Tea,2024-03,1,234\n", {}, "line 6: there are more cells than the header has names"),
        (CLEAN.replace("2024-01", "soon", 1), {}, "line 2 .*'soon' is not a period"),
        (CLEAN.replace("1.5", "abc"), {}, "line 2 .*'abc' is not a finite number"),
        (CLEAN.replace("Tea", '"Tea', 1), {}, "line 4 has a quote that is not closed"),
        (CLEAN + 'Tea,2024-03,"5', {}, "line 6 has a quote that is not closed"),
        ('sku,month,v\n"a\nb",2024-01,1\n\nc,2024-01,1\nc,2024-02,zz\n', {}, "line 6 .*'zz'"),
        ("sku,Jan,Feb\nA,1,2\n", {}, "have no year"),
        ("sku,2024-01,2024-13,2024-03\nA,1,2,3\n", {}, "'2024-13' is not a period"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "line 2 is not utf-8 text"),
        (bytes(range(256)), {}, "not a CSV, Excel or Parquet file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "damaged or incomplete"),
        (
            CLEAN.replace("Tea", "茶壶, 茶叶").encode() + b"\xe9",
            {},
            "line 6 is not UTF-8, though the rest is",
        ),
        ("<html><table>", {}, "HTML"),
    ],
)
def test_refusals_name_the_cause(csv, text, keys, message):
    with pytest.raises(InputError, match=message):
        csv(text, **keys)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv: no such file"):
        read_file(tmp_path / "nothing.csv")


def test_a_long_file_comes_in_batches_with_their_own_keys(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("series,period,value\n" + "a,2024,1\n" * 500_000 + "b,2024,2\n")
    with read(SourceSpec(file=str(path)), store_url="") as reading:
        first, second = reading.batches
    assert (first.keys, second.keys) == ([("a",)], [("b",)])
    assert (second.series.tolist(), second.lines.tolist()) == ([0], [500_002])


@pytest.mark.parametrize("name", ["plain", '"a ""b"", c"', '"two\nlines"', '12" pipe'])
@pytest.mark.parametrize("place", [0, 97, 98, 300, 599])
def test_a_long_file_with_titles_keeps_its_line_numbers(csv, name, place):
    rows = [f"{name if at == place else 'A'},{1400 + at},{at}" for at in range(600)]
    text = "Title\nsku,year,units\n" + "\n".join(rows) + "\n* note\n"
    assert sorted(row[2] for row in csv(text)[1]) == list(range(600))
    for at in (50, 400, 598):
        line = text[: text.index(rows[at])].count("\n") + 1
        with pytest.raises(InputError, match=f"line {line} .*'abc'"):
            csv(text.replace(rows[at], f"A,{1400 + at},abc"))


def test_external_forecasts(tmp_path):
    path = tmp_path / "plan.csv"

    def batch_of(text, **keys):
        path.write_text(text)
        with read(ExternalSpec(file=str(path), **keys), store_url="") as reading:
            return next(reading.batches)

    batch = batch_of(
        "sku,month,who,made,units\nA,2024-03,Ann,2024-01,1\nA,2024-03,Bo,,2\n", method="who", origin="made"
    )
    assert (batch.keys, batch.methods.tolist()) == ([("A",)], ["Ann", "Bo"])
    assert batch.origins.clock.astype(str).tolist() == ["2024-01-01T00:00:00", "NaT"]
    batch = batch_of("sku,origin,2024-03,2024-04\nA,2024-02,1,2\n", name="plan")
    assert (batch.methods.tolist(), batch.values.tolist()) == (["plan", "plan"], [1, 2])
    with pytest.raises(InputError, match="Set `method` to the column, or give a `name`"):
        batch_of(CLEAN)


@pytest.mark.parametrize(
    ("name", "series", "count", "period", "value"),
    [
        ("destatis_cpi_de.csv", "Verbraucherpreisindex", 406, "2024-10-01", 120.2),
        ("insee_paris_air_passengers.csv", "Fréquentation", 289, "2017-10-01", 7.06),
        ("ipeadata_brent_daily.csv", "preco", 11287, "1987-05-20", 18.63),
        ("nasa_gistemp_global.csv", "value", 1657, "1880-02-01", -0.18),
        ("perrin_champagne.csv", "Perrin", 105, "1972-09-01", 5877),
        (
            "us_census_retail_sales.xls",
            "NOT ADJUSTED / Retail and food services sales, total",
            350,
            "2020-04-01",
            407227,
        ),
    ],
)
def test_published_files(name, series, count, period, value):
    _, rows = read_file(data_file(f"business_files/{name}"))
    values = {row[1]: row[2] for row in rows if row[0].startswith(series) and row[2] is not None}
    assert (len(values), values[period]) == (count, value)
    assert len({row[:2] for row in rows}) == len(rows)


def test_a_text_file_is_read_without_pandas(tmp_path):
    (tmp_path / "long.csv").write_text("sku,day,units\n" + "a,2024-01-01,1.5\n" * 500)
    (tmp_path / "wide.csv").write_text('Title\nyear;Jan;Feb\n2023;"1,5 €";-\n2024;3;4\n')
    script = (
        "import sys; from forecomb_db.job.source import SourceSpec; from forecomb_db.sources.files import read_file\n"
        "for file in sys.argv[1:]: print(len(next(read_file(SourceSpec(file=file), file).batches).values))\n"
        "print('pandas' in sys.modules)"
    )
    files = [tmp_path / "long.csv", tmp_path / "wide.csv"]
    assert subprocess.check_output([sys.executable, "-c", script, *files]).split() == [b"500", b"4", b"False"]
