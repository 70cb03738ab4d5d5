import pandas as pd

from tests.support import file_job, monthly

DATA = monthly(series=2, months=36)
MONTHS = pd.date_range("2018-01-01", periods=48, freq="MS")
HEADER = "series,period,value,reason,author"


def planned(folder, months, *rows, data=DATA, name="sales", **keys):
    """A job on the first months of the data. Each row is a series, a month's number, a value, and any notes."""
    lines = (",".join(map(str, [series, MONTHS[month].date(), *rest])) for series, month, *rest in rows)
    (folder / "overrides.csv").write_text("\n".join([HEADER, *lines]))
    keys = {"horizon": 3, "override": [{"file": folder / "overrides.csv"}]} | keys
    return file_job(folder, data[data.period < MONTHS[months]], name=name, **keys)


def statuses(store, **filters):
    found = store.read("overrides", **filters)
    return {(row.series, MONTHS.get_loc(row.period)): row.status for row in found.itertuples()}
