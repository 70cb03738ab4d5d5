"""The ways in which planners write their numbers down."""

import pandas as pd
import pytest

from forecomb_db import InputError, forecast
from forecomb_db.job.job import load_spec
from forecomb_db.runner.replay import Replay
from forecomb_db.sources.overrides.names import Names
from forecomb_db.sources.overrides.reading import entries_of
from forecomb_db.sources.reader import read

SALES = "Shop;Item;Day;Units\n" + "\n".join(
    f"{shop};tea;{day:02}/03/2024;{day},5" for shop in ("007", "Kiel") for day in range(1, 20)
)
ONE = {("Kiel / tea", "2024-04-03"): (12.0, None, None)}


def entries(folder, text, sales=SALES, **keys):
    (folder / "sales.csv").write_text(sales)
    (folder / "overrides.csv").write_text(text)
    job = load_spec(folder / "sales.csv", {"override": [{"file": folder / "overrides.csv", **keys}]})
    with read(job.source, store_url="") as reading:
        replayed = Replay(job, None).of(reading)
    calendar = replayed.plan.calendar
    found = entries_of(replayed.overrides, Names(replayed.key_columns, replayed.panel.names), calendar)
    return {(name, calendar.label(period)): tuple(entry) for (name, period), entry in found.items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("series,period,value\nKiel / tea,2024-04-03,12", ONE),
        ("item,shop,day,units\ntea,Kiel,2024-04-03,12", ONE),
        ("Shop;Item;Day;Units\nKiel;tea;03/04/2024;12,0", ONE),
        (
            "shop,item,entered,day,model,override\nKiel,tea,2024-03-20,2024-04-03,9,12\n007,tea,2024-03-20,2024-04-03,9,",
            ONE,
        ),
        ("job,series,origin,period,step,value,lo_80\nsales,Kiel / tea,2024-03-19,2024-04-03,15,12,3", ONE),
        ("shop,item,2024-04-02,2024-04-03\nKiel,tea,,12", ONE),
        ("shop,item,day,units\nKiel,tea,2024-04-03,12\nKiel,tea,2024-04-03,12", ONE),
        ("shop,item,day,units\n", {}),
        ("shop,item,day,units\nKiel,tea,2024-04-03,", {}),
        (
            'Comment,Shop,Item,Day,Units,Planner\n"=1+1, 50% off",007,tea,2024-04-03,0,42\n,007,tea,2024-04-04,1,Jo',
            {
                ("007 / tea", "2024-04-03"): (0, "=1+1, 50% off", "42"),
                ("007 / tea", "2024-04-04"): (1, None, "Jo"),
            },
        ),
        (
            "shop,item,reason,2024-04-03,2024-04-04\nKiel,tea,fair,1,\n007,tea,,,2",
            {("Kiel / tea", "2024-04-03"): (1, "fair", None), ("007 / tea", "2024-04-04"): (2, None, None)},
        ),
    ],
)
def test_columns_are_found_as_the_source_has_them(tmp_path, text, expected):
    assert entries(tmp_path, text) == expected


def test_keys_name_other_columns_and_the_last_of_two_rows(tmp_path):
    text = "a,b,c,d,e,f\nKiel / tea,2024-04-03,5,1,x,y\nKiel / tea,2024-04-03,12,2,Messe,Jo"
    found = entries(tmp_path, text, series="a", value="c", reason="e", author="f", duplicates="last")
    assert found == {("Kiel / tea", "2024-04-03"): (12, "Messe", "Jo")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,units\n2024-04-03,12", "does not say which series"),
        ("shop,item,day,units\nKiel,tea,2024-04,400", "has monthly periods, and the job is daily"),
        ("shop,item,day,units\nKiel,tea,2024-04-03,3\nKiel,tea,2024-04-04,+10%", r"line 3 .*'\+10%'"),
        ("shop,item,day,units\nKiel,tea,2024-04-03,3\nKiel,tea,2024-04-31,4", "line 3 .*is not a period"),
        ("shop,item,day,units\nKiel,tea,2024-04-03,3\nKiel,tea,next week,4", "line 3 .*is not a period"),
        (
            "shop,item,day,units\nKiel,tea,2024-04-03,3\nKiel,tea,2024-04-04,\nKiel,tea,2024-04-05,double",
            "line 4",
        ),
        ("shop,item,day,units\nKiel,tea,2024-04-03,3\nKiel,tea,2024-04-04,#REF!", "line 3 .*'#REF!' is not"),
        ("", "empty"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        entries(tmp_path, text)


def test_a_single_series_needs_no_name_and_a_weekend_is_reported(caplog):
    days = pd.bdate_range("2024-03-04", periods=20)
    given = pd.DataFrame({"day": ["2024-04-01", "2024-04-06"], "units": [7, 8]})
    df = pd.DataFrame({"shop": "Kiel", "day": days, "units": 5.0})
    assert forecast(df, 6, models=["naive"], override=given).value.tolist() == [7, 5, 5, 5, 5, 5]
    assert "row 2: the job has no period 2024-04-06" in caplog.text


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        ({"series": "total"}, "total"),
        ({"series": "region=N"}, "region=N"),
        ({"Region": "N"}, "region=N"),
        ({"store": "Kiel", "sku": "*"}, "region=N / store=Kiel"),
        ({"store": "All", "sku": "all"}, "total"),
        ({"region": "S", "store": "a / b"}, 'region=S / "store=a / b"'),
        ({"region": "N", "sku": "tea", "store": "Kiel"}, "Kiel / tea"),
        ({"store": "Twin"}, "Twin"),
        ({"series": "Kiel / te"}, "Kiel / te"),
    ],
)
def test_a_total_is_meant_by_its_name_or_its_columns(cells, meant):
    totals = ["total", "region=N", "region=S", "region=N / store=Kiel", 'region=S / "store=a / b"']
    totals += ["region=N / store=Twin", "region=S / store=Twin"]
    assert (
        Names(["store", "sku"], {"Kiel / tea", *totals}, totals).meant(list(cells), tuple(cells.values()))
        == meant
    )
