"""A small chain of shops, and what must hold of any hierarchy in a store."""

import numpy as np
import pandas as pd

from tests.support import file_job

LEVELS = [["region", "store"], ["sku"]]
REGIONS = {"s1": "North", "s2": "North", "s3": "South"}
MONTHS = pd.date_range("2018-01-01", periods=60, freq="MS")


def shops(months=24, seed=0):
    """Three stores in two regions sell two things. South has one store."""
    random, t = np.random.default_rng(seed), np.arange(len(MONTHS))
    common = random.normal(0, 3, len(t))
    parts = [
        pd.DataFrame({"store": store, "sku": sku, "region": region, "period": MONTHS}).assign(
            value=(size + t + 8 * np.sin(t * np.pi / 6) + common + random.normal(0, 4, len(t))).round(2)
        )[:months]
        for at, (store, region) in enumerate(REGIONS.items())
        for sku, size in (("a", 60 + 20 * at), ("b", 200 - 30 * at))
    ]
    return pd.concat(parts, ignore_index=True)


def is_item(data, name):
    return data.store + " / " + data.sku == name


def shop_job(folder, data, *, source=None, forecast=None, combine=None, horizon=2, **keys):
    """The median of members does not add up, so there is something to reconcile."""
    return file_job(
        folder,
        data,
        source={"series": ["store", "sku"], "period": "period", "value": "value", **(source or {})},
        forecast={"models": ["naive", "ma", "ses"], "min_train": 8, **(forecast or {})},
        combine={"combiners": ["median"], **(combine or {})},
        horizon=horizon,
        timeout="off",
        **{"hierarchy": {"levels": LEVELS}} | keys,
    )


def sums_of_items(store, rows, by):
    """Beside each total's row: the sum of its items' rows, and how many there are."""
    items = store.read("hierarchy")[["total", "series"]].merge(rows, on="series")
    sums = items.groupby(["total", *by]).value.agg(["sum", "count"]).rename_axis(index={"total": "series"})
    return rows.merge(sums.reset_index(), on=["series", *by])


def assert_adds_up(store, since=None):
    """The published forecasts of every origin from `since` on, and every actual."""
    published = store.read("published_forecasts")
    published = published[published.origin >= (since or published.origin.min())]
    found = sums_of_items(store, published, ["origin", "period"])
    assert len(found) == published.is_total.sum() > 0
    np.testing.assert_allclose(found.value, found["sum"], rtol=0, atol=1e-9)
    actuals = sums_of_items(store, store.read("actuals"), ["period"])
    np.testing.assert_allclose(actuals.value, actuals["sum"], rtol=0, atol=1e-9)


def origins(store):
    """By series: the month of its latest forecast, counted from 0."""
    latest = store.read("latest_forecasts", step=1)
    return dict(zip(latest.series, MONTHS.get_indexer(latest.origin), strict=True))
