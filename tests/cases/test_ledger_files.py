"""Small files shaped like a sales ledger, each through a default run, with the result that a planner expects."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from forecomb_db import InputError, Job
from forecomb_db.cli.run import summary

SEASON = np.array([0.78, 0.83, 0.93, 1, 1.07, 1.12, 1.07, 0.99, 0.98, 1, 1.08, 1.2])


class Result(NamedTuple):
    said: str
    forecasts: pd.DataFrame
    actuals: pd.DataFrame

    @property
    def values(self):
        return self.forecasts.value.to_numpy()

    @property
    def when(self):
        return self.forecasts.period.dt

    def of(self, series):
        return self.forecasts[self.forecasts.series == series]


@pytest.fixture(scope="module")
def shared_store(new_store):
    with new_store() as store:
        yield store


@pytest.fixture
def run(shared_store, tmp_path, request):
    def run(table, horizon, as_of="2026-01-15", source=None, **keys):
        name, file = request.node.name[5:50], tmp_path / "ledger.csv"
        table.to_csv(file, index=False)
        job = Job(name=name, source={"file": file, **(source or {})}, horizon=horizon, **keys)
        done = shared_store.run(job, workers=1, as_of=pd.Timestamp(as_of).to_pydatetime())
        views = (shared_store.read(view, job=name) for view in ("latest_forecasts", "actuals"))
        return Result(f"{summary(done)} {done['warning']}", *views)

    return run


def noisy(means, noise=0.03, seed=0):
    return (np.asarray(means) * np.random.default_rng(seed).lognormal(0, noise, len(means))).round()


def dated(dates, units):
    return pd.DataFrame({"date": dates, "units": units})


def months(units, end="2025-11-01"):
    return dated(pd.date_range(end=end, periods=len(units), freq="MS"), units)


def products(**tables):
    return pd.concat(table.assign(sku=name) for name, table in tables.items())[["sku", "date", "units"]]


def sales(count=60):
    return noisy(1000 * np.resize(np.roll(SEASON, count % 12), count))


def orders():
    random, days = np.random.default_rng(1), pd.date_range("2025-06-01", "2025-11-30")
    return pd.DataFrame({"date": days.repeat(1 + random.poisson(1, len(days))), "sku": "A", "qty": 1})


def test_closed_sundays(run):
    days = pd.date_range("2025-09-08", "2025-11-29")
    table = dated(days, noisy(np.resize([100, 100, 105, 110, 160, 265, 0], len(days))))
    result = run(table[days.dayofweek < 6], 7)
    assert result.values[result.when.dayofweek == 6].tolist() == [0]
    assert result.values.sum() == pytest.approx(840, rel=0.07)


def test_business_hours(run):
    hours = pd.date_range("2025-11-03", "2025-11-28 16:00", freq="h")
    hours = hours[(hours.dayofweek < 5) & (hours.hour >= 9) & (hours.hour <= 16)]
    result = run(dated(hours, noisy(np.resize([20, 30, 40, 65, 70, 40, 35, 30], len(hours)))), 72)
    is_open = (result.when.dayofweek < 5) & result.when.hour.between(9, 16)
    assert result.values[~is_open].sum() == 0
    assert result.values[is_open].sum() == pytest.approx(330, rel=0.1)


def test_absent_rows_are_counted(run):
    spare = months(noisy([10] * 48, 0.1))[3::4]
    table = products(steady=months(noisy([100] * 48)), spare=spare)
    said = run(table, 4).said
    assert "33 " in said
    assert "`missing`" in said or "missing =" in said
    assert 7 < run(table, 4, source={"missing": "zero"}).of("spare").value.sum() < 13
    assert run(table, 4).of("spare").value.sum() > 35


def test_equal_order_lines_are_counted(run):
    lines = orders()
    said = run(lines, 7).said
    assert f"{lines.duplicated().sum()} " in said
    assert "duplicates" in said
    assert run(lines, 7, source={"duplicates": "sum"}).actuals.value.sum() == len(lines)


def test_an_order_is_no_series(run):
    lines = orders().rename_axis("order_id").reset_index()
    result = run(lines, 3, source={"duplicates": "sum"}, frequency="monthly")
    assert result.actuals.series.tolist() == ["A"] * 6
    assert result.actuals.value.sum() == len(lines)


def test_eight_days_are_not_a_month(run):
    days = pd.date_range("2023-01-01", "2025-11-08")
    table = dated(days, noisy(np.linspace(100, 205, len(days))))
    assert_allclose(run(table, 3, source={"duplicates": "sum"}, frequency="monthly").values, 6350, rtol=0.1)


def test_january_follows_december_in_a_wide_fiscal_year(run):
    names = pd.date_range("2021-04-01", periods=12, freq="MS").strftime("%b")
    table = pd.DataFrame(noisy(1000 + 20 * np.arange(48), 0.002).reshape(4, 12), range(2021, 2025), names)
    assert_allclose(run(table.rename_axis("year").reset_index(), 3).values, [1960, 1980, 2000], rtol=0.02)


def test_periods_of_4_4_5_weeks(run):
    weeks = np.resize([4, 4, 5], 36)
    starts = pd.Timestamp("2022-10-02") + pd.to_timedelta(7 * (weeks.cumsum() - weeks), "D")
    result = run(dated(starts, noisy(100 * weeks, 0.02)), 3)
    assert len(result.actuals) == 36
    assert_allclose(result.values, [400, 400, 500], rtol=0.08)


def test_fortnights(run):
    result = run(dated(pd.date_range("2023-11-19", periods=52, freq="14D"), noisy([400] * 52)), 4)
    assert_allclose(result.values, [400] * 4, rtol=0.1)
    assert (result.forecasts.period.diff()[1:].dt.days == 14).all()


def test_years_that_end_in_march(run):
    table = dated(pd.date_range("2014-03-31", periods=12, freq="YE-MAR"), 100 + 10 * np.arange(12))
    assert len(run(table, 2, "2025-12-01").actuals) == 12


def test_fiscal_labels(run):
    assert len(run(dated([f"FY{year}" for year in range(2014, 2026)], noisy([100] * 12)), 2).actuals) == 12


def test_weeks_dated_by_their_sunday(run):
    table = dated(pd.date_range(end="2025-11-30", periods=60, freq="7D"), noisy([100] * 60))
    assert "dated_by" in run(table, 2, "2025-12-01").said
    assert len(run(table, 2, "2025-12-01", source={"dated_by": "end"}).actuals) == 60


def test_a_53rd_week_in_a_year_of_52(run):
    table = pd.DataFrame({"year": np.repeat([2023, 2024], 53), "week": np.tile(np.arange(1, 54), 2)})
    with pytest.raises(InputError, match="52 ISO"):
        run(table.assign(units=noisy([700] * 106)), 2)


def test_busy_hours_follow_the_local_clock(run):
    hours = pd.date_range("2025-09-22", "2025-10-26 23:00", freq="h", tz="Europe/London")
    table = dated(hours, noisy(np.where((hours.hour >= 9) & (hours.hour < 17), 100, 5)))
    result = run(table, 24, timezone="Europe/London")
    assert_allclose(result.values, np.where(result.when.hour.between(9, 16), 100, 5), atol=12)


def test_a_typing_error(run):
    units = sales()
    units[-6] *= 100
    result = run(months(units), 12)
    assert_allclose(result.values, 1000 * SEASON, rtol=0.08)
    assert result.forecasts.hi_95.max() < 1500


def test_a_last_zero_in_a_growing_product(run):
    means = 60 * 1.033 ** np.arange(52) * np.resize(SEASON**2, 52)
    assert_allclose(run(months([*noisy(means[:48], 0.08), 0]), 3).values, means[49:], rtol=0.2)


def test_a_discontinued_product(run):
    assert run(months([*sales(54), *[0] * 6]), 12).values.tolist() == [0] * 12


def test_zeros_before_a_launch(run):
    result = run(products(padded=months([*[0] * 30, *sales(30)]), trimmed=months(sales(30))), 12)
    assert_allclose(result.of("padded").value, result.of("trimmed").value, rtol=0.05)


def test_two_christmases_in_months(run):
    year = [5, 5, 5, 5, 5, 5, 5, 5, 10, 40, 300, 900]
    assert_allclose(run(months(noisy(year * 2), "2025-12-01"), 12).values, year, rtol=0.15, atol=10)


def test_two_christmases_in_weeks(run):
    weeks = pd.date_range("2023-11-06", periods=117, freq="7D")
    means = np.where((weeks.month == 12) & (weeks.day >= 11) & (weeks.day <= 24), 400, 100)
    result = run(dated(weeks[:104], noisy(means[:104])), 13)
    assert result.values[result.forecasts.period == "2025-12-15"].item() > 300
    assert result.values[[0, -1]].max() < 120


def test_a_yearly_season_in_days(run):
    days = pd.date_range("2021-11-01", "2025-10-31")
    result = run(dated(days, noisy(np.where((days.month == 12) & (days.day < 25), 160, 85))), 61)
    assert_allclose(result.values[(result.when.month == 12) & result.when.day.between(8, 20)], 160, rtol=0.15)


def test_one_return_allows_no_negative_sales(run):
    units = noisy(np.linspace(1000, 28, 60), 0.02)
    units[10] = -20
    assert run(months(units), 12).forecasts[["value", "lo_95"]].to_numpy().min() == 0


def test_a_percentage_stays_under_100(run):
    shares = np.minimum(noisy(np.linspace(700, 995, 60), 0.006), 998) / 10
    assert run(months([f"{share}%" for share in shares]), 12).forecasts.hi_95.max() == 1


def test_a_rent_that_steps_up_once_a_year(run):
    table = products(steady=months(noisy([1000] * 48)), rent=months(np.repeat([1000, 1030, 1060, 1100], 12)))
    assert run(table, 6).forecasts.hi_95.max() < 1300


def test_a_discontinued_neighbour(run):
    table = products(steady=months(noisy([1000] * 48)), dead=months([*noisy([300] * 40), *[0] * 8]))
    steady = run(table, 6).of("steady")
    assert 800 < steady.lo_95.min() < steady.hi_95.max() < 1200
