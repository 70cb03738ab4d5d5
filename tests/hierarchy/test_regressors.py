"""What is known ahead of a total follows from what was known of its items."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import forecast
from forecomb_db.core.regressors import Column, Kind
from forecomb_db.core.spans import BEFORE_ALL, Spans
from forecomb_db.core.tree import Tree
from forecomb_db.core.vintages import Joined, Vintages, as_regressors, cells_of
from forecomb_db.engine.reconcile import regressors
from tests.hierarchy.support import LEVELS, MONTHS, assert_adds_up, is_item, shop_job, shops
from tests.support import assert_same_numbers

PRICE, HORIZON, WAIT, LAST = Column("price", Kind.NUMBER), 3, 2, 20


@pytest.mark.parametrize("seed", range(8))
def test_a_totals_value_is_the_mean_of_what_its_current_items_knew(seed, monkeypatch):
    monkeypatch.setattr(regressors, "CELLS_AT_ONCE", 50)
    random, tree = np.random.default_rng(seed), Tree(5, np.array([0, 5, 7]), np.array([0, 1, 2, 3, 4, 1, 3]))
    firsts, lasts = np.append(0, random.integers(0, 9, 4)), np.append(LAST, random.integers(9, LAST + 1, 4))
    groups, periods = np.nonzero(random.random((4, LAST + HORIZON + 1)) < 0.9)
    cells, later = cells_of(groups, periods), random.random(len(groups)) < 0.3
    ahead = Vintages(cells, np.full(len(cells), BEFORE_ALL), random.random(len(cells)))
    changed = Vintages(cells, periods + random.integers(-4, 3, len(cells)), random.random(len(cells)))[later]
    items = Joined(Vintages.joined([ahead, changed]), np.array([0, 1, 2, 3, 3]))

    def table(joined):
        spans = Spans.between([0] * len(joined.groups), [LAST + HORIZON] * len(joined.groups))
        return as_regressors(spans, HORIZON, {PRICE: joined}, {})

    found = regressors.totals_vintages(tree, items, Kind.NUMBER, firsts, lasts, WAIT, HORIZON)
    theirs, ours = table(items), table(Joined(found, np.arange(2)))
    for total, origin in np.ndindex(2, LAST + 1):
        for period, value in enumerate(ours.known(total, origin)[:, 0]):
            current = [
                theirs.known(item, origin)[period, 0]
                for item in tree.within(total)
                if firsts[item] <= min(origin, period)
                and (period <= lasts[item] or origin <= lasts[item] + WAIT)
            ]
            known = [own for own in current if not np.isnan(own)]
            expected = np.mean(known) if known and len(known) >= 0.75 * len(current) else np.nan
            assert value == pytest.approx(expected, nan_ok=True), (total, origin, period)


def test_a_price_is_averaged_and_a_changed_plan_reaches_the_totals(new_store, tmp_path):
    data, random = shops(32), np.random.default_rng(0)
    month = MONTHS.get_indexer(data.period)
    data = data.assign(promo=(month % 5 == 0) & (data.sku == "a"), event=np.where(month % 7, "none", "fair"))
    data["price"] = np.where(data.sku == "a", 2, 10) + random.random(len(data)).round(2)
    data["value"] += 40 * data.promo
    data["country"] = np.where(data.region == "North", "DE", "FR")
    data = data[~is_item(data, "s2 / b") | (month >= 28)]
    keys = {"models": ["regression", "naive"], "min_train": 27}
    known = {"regressors": ["price", "promo", "event"]}

    def until(month):
        rows = data[data.period <= MONTHS[month + 2]]
        return rows.assign(value=rows.value.where(rows.period <= MONTHS[month]))

    def job(rows):
        return shop_job(tmp_path, rows, source=known, forecast=keys, holidays={"column": "country"})

    with new_store() as live, new_store() as replay:
        for month in range(26, 30):
            live.run(job(until(month)), workers=1)
        replay.run(job(until(29)), workers=1)
        assert_same_numbers(live, replay, views=["forecasts", "published_forecasts"], ignore=["backfilled"])
        stored = live.read("regressors", series="total", period=MONTHS[30]).set_index("regressor")
        assert stored.value["price"] == pytest.approx(data.price[data.period == MONTHS[30]].mean())
        assert (stored.value["promo"], stored.category["event"]) == (0.5, "none")

        keys |= {"series": ["store", "sku"], "combiners": ["median"], "backfill": "all", "workers": 1}
        own = forecast(until(29), 2, hierarchy=LEVELS, holidays={"column": "country"}, **known, **keys)
        latest = live.read("latest_forecasts").set_index(["series", "period"]).value
        assert own.value.tolist() == latest[pd.MultiIndex.from_frame(own[["unique_id", "ds"]])].tolist()

        keys = {"models": ["regression", "naive"], "min_train": 27}
        before = live.read("forecasts", series="total", method="regression", origin=MONTHS[29], step=1).value[
            0
        ]
        data.loc[data.period == MONTHS[30], "promo"] = False
        live.run(job(until(29)), workers=1)
        after = live.read("forecasts", series="total", method="regression", origin=MONTHS[29], step=1).value[
            0
        ]
        assert 60 < before - after < 180
        assert_adds_up(live)
