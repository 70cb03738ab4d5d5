"""Forecasts with regressors keep the rules: no look-ahead, replay equals live, and nothing is swapped in silence."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import Store, forecast
from forecomb_db.models import registry
from forecomb_db.models.base import Forecast, Model
from forecomb_db.sources.holidays import holidays_between
from forecomb_db.store.backup import back_up, restore
from tests.regressors.support import HORIZON, WEEKS, sales_job, shops
from tests.support import assert_same_numbers

MODELS = ["regression", "boosted", {"method": "ses", "effects": True}]
NAMES, FIRST = "abcdefgh", 100
VIEWS = ["forecasts", "published_forecasts", "weights", "effects", "regressors"]


def job(folder, weeks, plan=None):
    """Prices are beside the actuals. Promotions are in a table, and entered four weeks ahead."""
    data = shops(weeks, names=NAMES)
    planned = shops(weeks, ahead=4, names=NAMES)[["shop", "week", "promo"]]
    planned = pd.concat([planned.assign(entered=planned.week - pd.Timedelta(weeks=4)), plan])
    keys = {"models": MODELS, "min_train": FIRST - 2, "backfill": "all", "refit_every": 3, "clean": True}
    source, table = {"regressors": ["price"]}, {"known_at": "entered"}
    return sales_job(
        folder,
        data,
        planned,
        source=source,
        table=table,
        holidays="DE",
        forecast=keys,
        combine={"combiners": ["auto"]},
    )


def change(week, entered):
    """The promotion of shop a in this week is called off, or added."""
    was = shops(200, 0, NAMES).set_index(["shop", "week"]).promo["a", WEEKS[week]]
    return pd.DataFrame({"shop": ["a"], "week": WEEKS[week], "promo": 1 - was, "entered": WEEKS[entered]})


def test_replay_equals_live_and_a_restored_store_goes_on(store, new_store, database_url, tmp_path):
    plan = change(FIRST + 3, FIRST + 1)
    for weeks in range(FIRST, FIRST + 5):
        if weeks == FIRST + 3:
            back_up(store.url, tmp_path / "backup.zip")
        store.run(job(tmp_path, weeks, plan if weeks > FIRST + 1 else None), workers=1)
    assert set(store.read("forecasts").method) == {"regression", "boosted", "ses", "auto"}
    restore(database_url, tmp_path / "backup.zip")
    with new_store() as replayed:
        for other in (replayed, Store(database_url)):
            other.run(job(tmp_path, FIRST + 4, plan), workers=1)
            assert_same_numbers(store, other, views=VIEWS, ignore=["backfilled", "known_from"])


def test_a_later_vintage_changes_no_earlier_forecast(store, new_store, tmp_path):
    store.run(job(tmp_path, FIRST + 4), workers=1)
    with new_store() as changed:
        changed.run(
            job(tmp_path, FIRST + 4, pd.concat([change(FIRST + 3, FIRST + 2), change(50, FIRST + 2)])),
            workers=1,
        )
        before, after = (own.read("forecasts") for own in (store, changed))
    earlier = before.origin < WEEKS[FIRST + 2]
    assert earlier.any() and before[earlier].value.equals(after[earlier].value)
    reached = (before.series == "a") & (before.origin == WEEKS[FIRST + 2]) & (before.step == 1)
    assert (after.value - before.value)[reached & (before.method == "auto")].abs().item() > 40


def test_problems_names_what_is_wrong_and_no_forecast_is_wild(store, tmp_path):
    data = shops(60, names=("missing", "wild", "constant", "collinear", "unseen", "sound"))
    ahead, random = data.units.isna(), np.random.default_rng(9)
    data = data.assign(promo=data.promo.mask(ahead, 0), price=data.price.mask(ahead, 2.5))
    data = data.assign(
        list_price=random.uniform(3, 4, len(data)), event=random.choice(["tv", "flyer"], len(data))
    )
    data.loc[ahead & (data.shop == "missing"), "price"] = np.nan
    data.loc[ahead & (data.shop == "wild"), "price"] = [2.5, 0.025, 250]
    data.loc[data.shop == "constant", "list_price"] = 3.5
    data.loc[data.shop == "collinear", "list_price"] = 2 * data.price
    data.loc[ahead & (data.shop == "unseen"), "event"] = "radio"
    source = {"regressors": ["price", "promo", "list_price", "event"]}
    store.run(sales_job(tmp_path, data, source=source, forecast={"models": MODELS[::2], "backfill": 0}))
    found = {(row.series, row.kind, row.regressor) for row in store.read("problems").itertuples()}
    kinds = {
        "missing": "price",
        "wild": "price",
        "constant": "list_price",
        "collinear": "price",
        "unseen": "event",
    }
    assert found == {(name, f"regressor_{name}", regressor) for name, regressor in kinds.items()}
    usual = data[data.promo == 0].groupby("shop").units.mean()
    latest = store.read("latest_forecasts")
    np.testing.assert_allclose(latest.value, usual[latest.series], rtol=0.05)


@pytest.mark.parametrize(
    ("rule", "end", "size", "horizon"),
    [
        ("12h", "2024-04-08", 2400, 8),
        ("B", "2024-04-08", 800, 4),
        ("14D", "2024-03-15", 200, 4),
        ("MS", "2024-03-01", 200, 3),
        ("QS", "2022-01-01", 72, 4),
    ],
)
def test_a_holiday_that_moves_is_foreseen_at_any_frequency(rule, end, size, horizon):
    """Eid al-Fitr comes eleven days earlier each year, which no season can follow."""
    hours = pd.date_range("2004-01-01", "2024-12-31", freq="12h")
    feasts = pd.to_datetime(
        [day for day, name in holidays_between("SG", 2004, 2024) if name == "Eid al-Fitr"]
    )
    truth = pd.Series(100.0 + 600 * hours.normalize().isin(feasts), hours)
    truth = truth.resample("D").sum().asfreq("B") if rule == "B" else truth.resample(rule).sum()
    past, future = truth[truth.index < end][-size:], truth[truth.index >= end][:horizon].to_numpy()
    past = past * np.random.default_rng(0).normal(1, 0.005, size)
    keys = {"models": ["regression"], "backfill": 0}
    errors = [
        np.abs(forecast(past, horizon, holidays=own, **keys).value - future).max() for own in ("SG", None)
    ]
    assert errors[0] < errors[1] / 2


class Witness(Model):
    def forecast(self, task):
        size, regressors = len(task.y), task.regressors
        day = task.calendar.starts(task.origin + 1).astype("datetime64[D]").astype(int)
        assert {len(own) for own in (*regressors.values(), *task.holidays.values())} == {size + task.horizon}
        assert task.attributes == {"region": "North"}
        return Forecast(
            np.array([regressors["price"][size], task.holidays["Labor Day"][:size].sum(), day % 7])
        )


def test_a_users_model_is_given_the_calendar_the_regressors_and_the_holidays(monkeypatch):
    monkeypatch.setattr(registry, "model_class", lambda _: Witness)
    data = shops(names="a").assign(region="North")
    keys = {"regressors": ["price", "promo"], "attributes": "region", "holidays": "DE"}
    result = forecast(data, HORIZON, models=["witness"], combiners=[], backfill=0, workers=1, **keys)
    assert result.value.tolist() == [data.price[30], 1, 4]  # Mondays are 4 days after 1970-01-01
