import holidays
import numpy as np
import pandas as pd
import pytest

from forecomb_db import forecast

HORIZON = 14
WEEKDAYS = np.array([1.0, 0.9, 0.9, 1.0, 1.2, 1.5, 0.8])


def shop(name, days=200, seed=0, level=100.0, lift=1.6, elasticity=0.0):
    """A frame with the next days' plan, and those days' expected sales."""
    random, count = np.random.default_rng(seed), days + HORIZON
    ds = pd.date_range(end="2024-03-31", periods=count)
    promo, price = 1.0 * (random.random(count) < 0.25), random.choice([4.0, 4.5, 5.0], count)
    promo[-HORIZON:] = np.arange(HORIZON) % 3 == 0
    mean = level * WEEKDAYS[ds.weekday] * lift**promo * (price / 5) ** elasticity
    y = np.where(np.arange(count) < days, mean * random.lognormal(0, 0.05, count), np.nan)
    return pd.DataFrame({"unique_id": name, "ds": ds, "y": y, "promo": promo, "price": price}), mean[days:]


def values(frame, model=None, regressors=("promo", "price"), **keys):
    models = {"models": [model], "backfill": 0} if model else {}
    result = forecast(frame, HORIZON, regressors=list(regressors), workers=1, **models, **keys)
    return result.value.to_numpy()[-HORIZON:]


def test_the_regression_recovers_a_promotion_and_an_elasticity():
    frame, expected = shop("a", elasticity=-2)
    np.testing.assert_allclose(values(frame, "regression"), expected, rtol=0.06)


def test_the_trees_recover_a_promotion_across_series_of_any_size():
    shops = [shop(f"s{at}", seed=at, level=10.0**at) for at in range(5)]
    found = values(pd.concat([frame for frame, _ in shops]), "boosted")
    np.testing.assert_allclose(found, shops[-1][1], rtol=0.1)


def test_a_model_that_knows_no_regressors_gets_the_effects_put_back():
    frame, expected = shop("a")
    np.testing.assert_allclose(values(frame, {"method": "es", "effects": True}), expected, rtol=0.08)


@pytest.mark.parametrize(("kind", "lift"), [("snack", 2.0), ("staple", 1.0)])
def test_a_new_product_borrows_the_lift_of_its_own_kind(kind, lift):
    kin = [
        shop(f"{name}{at}", 120, at, lift=own)[0].assign(kind=name)
        for name, own in (("snack", 2.0), ("staple", 1.0))
        for at in range(4)
    ]
    new, _ = shop("z", 15, lift=1.0)
    new.loc[new.y.notna(), "promo"] = 0.0
    keys = {"models": ["regression", "boosted"], "backfill": 0, "attributes": ["kind"]}
    found = values(pd.concat([*kin, new.assign(kind=kind)]), **keys) / WEEKDAYS[new.ds.dt.weekday[-HORIZON:]]
    promoted = new.promo.to_numpy()[-HORIZON:] == 1
    assert found[promoted].mean() / found[~promoted].mean() == pytest.approx(lift, rel=0.2)


@pytest.mark.parametrize("model", ["regression", "boosted"])
def test_a_closed_day_is_zero_and_drags_no_other_down(model):
    frame, expected = shop("a", 600)
    frame["open"] = 1.0 * (np.arange(len(frame)) % 11 != 0)
    frame["y"] *= frame.open
    found = values(frame, model, ("promo", "open"))
    np.testing.assert_allclose(found, expected * frame.open[-HORIZON:], rtol=0.12)


@pytest.mark.parametrize("model", ["regression", "boosted"])
def test_a_holiday_that_moves_is_foreseen(model):
    ds = pd.date_range("2020-01-01", "2023-11-15")
    thanksgiving = (ds.month == 11) & (ds.weekday == 3) & (ds.day >= 22) & (ds.day <= 28)
    y = 100 * np.where(thanksgiving, 0.3, 1) * np.random.default_rng(0).lognormal(0, 0.03, len(ds))
    found = values(pd.DataFrame({"unique_id": "a", "ds": ds, "y": y}), model, (), holidays="US")
    np.testing.assert_allclose(found, np.where(np.arange(16, 30) == 23, 30, 100), rtol=0.1)


SPOILT_PRICES = {
    "huge ahead": lambda frame: frame.price.mask(frame.y.isna(), 1e12),
    "tiny ahead": lambda frame: frame.price.mask(frame.y.isna(), 1e-9),
    "negative ahead": lambda frame: frame.price.mask(frame.y.isna(), -5.0),
    "missing ahead": lambda frame: frame.price.mask(frame.y.isna()),
    "one mistyped": lambda frame: frame.price.mask(frame.index == len(frame) - 40, 5e6),
    "constant until now": lambda frame: frame.price.where(frame.y.isna(), 0.01) * 500,
    "all but constant": lambda frame: np.where(frame.y.isna(), 2.0, 4.5 + 1e-9 * (frame.index % 5)),
    "the promotion again": lambda frame: frame.promo.mask(frame.y.isna(), 1 - frame.promo) * 1e6,
    "a clock": lambda frame: 1.1**frame.index,
}


@pytest.mark.parametrize("how", SPOILT_PRICES)
def test_a_wild_regressor_gives_no_wild_forecast(how):
    frame, expected = shop("a", 150, elasticity=-1.5)
    frame = pd.concat(frame.assign(unique_id=name, price=SPOILT_PRICES[how]) for name in "abcd")
    for model in ("regression", "boosted", {"method": "ses", "effects": True}):
        ratios = values(frame, model) / expected
        assert ratios.min() > 0.45, model
        assert ratios.max() < 2.2, model


def test_the_trees_see_a_rare_large_promotion_in_a_small_job():
    frames = [shop(f"s{at}", 150, at, lift=1.0)[0] for at in range(4)]
    for at, frame in enumerate(frames):
        frame["promo"] = 1.0 * ((frame.index + at) % 31 == 3)
        frame["y"] *= 1.7**frame.promo
    ahead = frames[-1][-HORIZON:]
    expected = 100 * WEEKDAYS[ahead.ds.dt.weekday] * 1.7**ahead.promo
    assert ahead.promo.any()
    np.testing.assert_allclose(values(pd.concat(frames), "boosted"), expected, rtol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_slow_mover_is_not_taken_to_be_closed(seed):
    frame, _ = shop("a", 900, seed)
    frame["y"] = (np.random.default_rng(9 + seed).random(len(frame)) < 0.05) + 0 * frame.y
    found = values(frame, "regression")
    assert found.min() > 0.005
    assert found.max() < 0.2


def test_a_slow_movers_promotion_is_recovered():
    frame, _ = shop("a", 900)
    rates = 0.3 * 3**frame.promo
    frame["y"] = np.random.default_rng(1).poisson(rates) + 0 * frame.y
    np.testing.assert_allclose(values(frame, "regression"), rates[-HORIZON:], rtol=0.35)


def test_an_hourly_slope_follows_the_recent_months():
    random, count = np.random.default_rng(0), 24 * 300
    wind, slopes = random.normal(size=count), np.where(np.arange(count) < 24 * 170, -2, -6)
    expected = 50 + slopes * wind
    y = np.where(np.arange(count) < count - HORIZON, expected + random.normal(0, 0.3, count), np.nan)
    ds = pd.date_range("2023-01-01", periods=count, freq="h")
    found = values(pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "wind": wind}), "regression", ["wind"])
    np.testing.assert_allclose(found, expected[-HORIZON:], atol=1)


def test_nights_without_sales_do_not_halve_the_days():
    ds = pd.date_range("2024-03-04", periods=24 * 30 + HORIZON, freq="h")
    mean = 200.0 * ((ds.hour >= 8) & (ds.hour < 20))
    y = np.where(np.arange(len(ds)) < 24 * 30, np.random.default_rng(0).poisson(mean), np.nan)
    found = values(pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "x": 0}), "regression", ["x"])
    np.testing.assert_allclose(found, mean[-HORIZON:], atol=15)


def test_an_off_season_does_not_drag_the_season_down():
    ds = pd.date_range(end="2024-08-30", periods=800 + HORIZON)
    mean = 200.0 * ((ds.dayofyear > 90) & (ds.dayofyear < 290))
    y = np.where(np.arange(len(ds)) < 800, np.random.default_rng(0).poisson(mean), np.nan)
    found = values(pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "x": 0}), "regression", ["x"])
    np.testing.assert_allclose(found, 200, rtol=0.1)


def test_a_flag_that_closes_the_series_is_not_called_constant(caplog):
    random, ds = np.random.default_rng(0), pd.date_range("2024-01-01", periods=207)
    is_open = np.arange(len(ds)) % 17 != 0
    y = np.where(np.arange(len(ds)) < 200, is_open * random.normal(300, 10, len(ds)), np.nan)
    frame = pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "open": is_open, "fixed": 1.0})
    found = forecast(frame, 7, regressors=["open", "fixed"], models=["regression"], backfill=0, workers=1)
    np.testing.assert_allclose(found.value, 300 * is_open[200:], rtol=0.05)
    assert "'fixed' has never changed" in caplog.text
    assert "'open'" not in caplog.text


@pytest.mark.parametrize(
    ("months", "doubted"), [([12], True), ([12, 1], True), ([12, 5], False), ([7], False)]
)
def test_a_promotion_planned_outside_its_only_season_is_doubted(months, doubted, caplog):
    ds = pd.date_range("2021-01-04", "2024-07-08", freq="W-MON")
    promo = ds.month.isin(months) & (ds.day < 15)
    y = np.random.default_rng(0).normal(100, 5, len(ds)) + 100 * promo
    promo[-1], y[-3:] = True, np.nan
    frame = pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "promo": promo})
    forecast(frame, 3, regressors=["promo"], models=["regression"], backfill=0, workers=1)
    assert ("'promo' is set on 2024-07-08, but until now only at" in caplog.text) == doubted


@pytest.mark.parametrize(
    ("ahead", "ignored"),
    [([12, 8, 4, 1, 0, -2], False), ([20, 21, 0, 0, 0, 0], True), ([12, 8, 4, 1, -999, -2], True)],
    ids=["the first frost", "zeros for blanks", "a code for a blank"],
)
def test_a_number_that_falls_to_zero_is_wild_only_if_it_leaps_there(ahead, ignored, caplog):
    random = np.random.default_rng(0)
    temperature = np.append(random.uniform(7, 30, 150), ahead)
    y = np.append(400 - 10 * temperature[:150] + random.normal(0, 5, 150), [np.nan] * 6)
    ds = pd.date_range("2024-05-01", periods=len(y))
    frame = pd.DataFrame({"unique_id": "a", "ds": ds, "y": y, "x": temperature})
    found = forecast(frame, 6, regressors=["x"], models=["regression"], backfill=0, workers=1)
    assert ("is ignored" in caplog.text) == ignored
    assert 150 < found.value[4] < 260 if ignored else 330 < found.value[4] < 440


@pytest.mark.parametrize("last_dip", [0.3, 0.5, 0.7])
def test_a_holiday_has_its_recent_effect(last_dip):
    ds = pd.date_range("2016-01-01", "2023-11-15")
    dips = np.where(ds.isin(pd.to_datetime(list(holidays.US(years=range(2016, 2024))))), 1.0, 0.0)
    dips *= np.linspace(1 - last_dip, last_dip, len(ds))
    y = 1000 * WEEKDAYS[ds.weekday] * (1 - dips) * np.random.default_rng(0).lognormal(0, 0.02, len(ds))
    found = values(pd.DataFrame({"unique_id": "a", "ds": ds, "y": y}), "regression", (), holidays="US")
    # Thanksgiving. Its mean over the years is 500.
    assert found[7] == pytest.approx(1000 * (1 - last_dip), abs=90)
