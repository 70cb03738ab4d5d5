import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.special import boxcox, inv_boxcox
from scipy.stats import norm
from statsmodels.tsa.stattools import levinson_durbin_pacf

from benchmarks.datasets import DATA_SETS
from forecomb_db.models.base import Task, Unsuitable, pack, unpack
from forecomb_db.models.tbats import Tbats, kernels
from forecomb_db.models.tbats.fit import Fit, Sample, fit_form
from forecomb_db.models.tbats.form import (
    ALPHA,
    BETA,
    GAMMAS,
    LEVEL,
    OMEGA,
    PHI,
    SLOPE,
    Form,
    Trend,
    angles_of,
    layout_of,
)
from tests.data import ORACLES, data_file

FORMS = [
    Form((), ()),
    Form((12,), (6,), True, Trend.DAMPED),
    Form((52.18,), (3,), True, Trend.LINEAR, ar=1),
    Form((4, 28), (2, 8), True, Trend.DAMPED, ar=3, ma=2),
    Form((7, 30.4), (0, 2), False, Trend.NONE, ma=1),
]


def matrices(form, x):
    """w, F, g and the first state of z = w'v + e, v ← F v + g e, with lagged d and e among the states."""
    blocks, w, g = [[[1, x[PHI]], [0, x[PHI]]]], [1, x[PHI]], [x[ALPHA], x[BETA]]
    for season, (angles, count) in enumerate(zip(angles_of(form.seasons), form.harmonics, strict=True)):
        for angle in angles[:count]:
            cos, sin = np.cos(angle), np.sin(angle)
            gamma = x[GAMMAS + season] / count / (2 if np.isclose(angle, np.pi) else 1)
            blocks.append([[cos, sin], [-sin, cos]])
            w += [1, 0]
            g += [gamma * cos, -gamma * sin]
    ar, ma, seeds = np.split(x[form.first_ar :], [form.ar, form.ar + form.ma])
    ar, ma = (levinson_durbin_pacf(np.r_[1, part])[0] if len(part) else part for part in (ar, ma))
    expected_d = np.r_[np.zeros(len(w)), ar, -ma]
    takes_d = np.r_[g, np.eye(1, form.ar)[0], np.zeros(form.ma)]
    shifts = [np.eye(order, k=-1) for order in (form.ar, form.ma) if order]
    transition = block_diag(*blocks, *shifts) + np.outer(takes_d, expected_d)
    gain = takes_d + np.r_[np.zeros(len(w) + form.ar), np.eye(1, form.ma)[0]]
    lags = np.zeros(form.ar + form.ma)
    return np.r_[w, lags] + expected_d, transition, gain, np.r_[x[LEVEL], x[SLOPE], seeds, lags]


def filtered(form, x, y):
    w, transition, gain, state = matrices(form, x)
    errors = []
    for z in boxcox(y, x[OMEGA]):
        errors.append(z - w @ state)
        state = transition @ state + gain * errors[-1]
    return np.array(errors), state


def simulated(form, x, size, sigma, seed=0):
    w, transition, gain, state = matrices(form, x)
    z = []
    for error in np.random.default_rng(seed).normal(0, sigma, size):
        z.append(w @ state + error)
        state = transition @ state + gain * error
    return inv_boxcox(z, x[OMEGA])


def random_parameters(form, rng):
    layout = layout_of(form)
    x = rng.normal(0, 0.02, len(layout.lower))
    x[: form.first_ar] = rng.uniform(0, 0.2, form.first_ar)
    x[OMEGA], x[BETA], x[PHI], x[SLOPE] = rng.uniform(), 0.002, 0.9, 0.001
    x[form.first_ar : form.first_ar + form.ar + form.ma] = rng.uniform(-0.7, 0.7, form.ar + form.ma)
    return np.clip(x, layout.lower, layout.upper)


def predicted(fit, y, unit, horizon):
    """One candidate's means and variances."""
    state = np.concatenate([[unit], pack([fit.stored()])])
    forecast = Tbats().forecast(Task(y, horizon, fit.form.seasons, state=state, refit=False))
    return forecast.mean, forecast.variance


def candidates(forecast, seasons):
    return [Fit.restored(part, seasons) for part in unpack(forecast.state[1:])]


def monthly(size=120, seed=0):
    rng, t = np.random.default_rng(seed), np.arange(size)
    return np.exp(
        5 + 0.2 * np.sin(np.pi * t / 6) + rng.normal(0.003, 0.02, size).cumsum() + rng.normal(0, 0.03, size)
    )


@pytest.mark.parametrize("form", FORMS)
def test_each_lane_of_the_filter_equals_the_state_space_form(form):
    rng, layout = np.random.default_rng(1), layout_of(form)
    sample = Sample.of(monthly(), 100.0)
    lanes = [random_parameters(form, rng) for _ in range(8)]
    out = np.empty((120, 8))
    kernels.residuals(
        (sample.values, sample.logs, layout.harmonics, layout.orders), np.array(lanes).T.copy(), out
    )
    for x, found in zip(lanes, out.T, strict=True):
        jacobian = np.exp(sample.logs.mean()) ** (1 - x[OMEGA])
        np.testing.assert_allclose(found, filtered(form, x, sample.values)[0] * jacobian, atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
def test_likelihood_forecasts_and_variances_equal_the_state_space_form(form):
    x, size, count = random_parameters(form, np.random.default_rng(2)), 150, layout_of(form).estimated
    sample = Sample.of(simulated(form, x, size, 0.02), 1.0)
    errors, state = filtered(form, x, sample.values)
    fit = fit_form(sample, form, x, iterations=0)

    likelihood = (
        norm.logpdf(errors, 0, np.sqrt(np.mean(errors**2))).sum() + (x[OMEGA] - 1) * sample.logs.sum()
    )
    aicc = -2 * likelihood + 2 * (count + 1) * size / (size - count - 2)
    assert fit.aicc + size * (1 + np.log(2 * np.pi)) == pytest.approx(aicc)

    w, transition, gain, _ = matrices(form, x)
    readings = np.array([w @ np.linalg.matrix_power(transition, step) for step in range(40)])
    median = inv_boxcox(readings @ state, x[OMEGA])
    variance = errors @ errors / (size - count) * np.cumsum(np.r_[1, readings[:-1] @ gain] ** 2)
    np.testing.assert_allclose(
        predicted(fit, sample.values, 1.0, 40), [median, variance * median ** (2 - 2 * x[OMEGA])], rtol=1e-8
    )


def spectral_radius(form, x):
    w, transition, gain, _ = matrices(form, x)
    return np.abs(np.linalg.eigvals(transition - np.outer(gain, w))).max()


def test_forecastability_agrees_with_the_eigenvalues():
    rng, verdicts = np.random.default_rng(3), []
    for form in [FORMS[1], Form((4, 28), (2, 8), True, Trend.LINEAR)] * 100:
        x = random_parameters(form, rng)
        x[ALPHA], x[BETA] = rng.uniform(0, 1.5), rng.choice([0, 0.5]) * rng.uniform()
        x[GAMMAS : form.first_ar] = rng.choice([0, 1, 1]) * rng.uniform(size=len(form.seasons))
        radius = spectral_radius(form, x)
        if not 1 + 1e-6 < radius < 1.002:
            verdicts.append(kernels.forecastable(layout_of(form).harmonics, x))
            assert verdicts[-1] == (radius < 1.002)
    assert 20 < sum(verdicts) < len(verdicts) - 20


def test_estimation_leaves_an_unforecastable_start():
    form = Form((12,), (6,), False, Trend.LINEAR)
    x = random_parameters(form, np.random.default_rng(4))
    x[ALPHA], x[BETA], x[GAMMAS] = 0.1, 0.5, 0.9
    assert spectral_radius(form, x) > 1.01
    fit = fit_form(Sample.of(monthly(), 100.0), form, x, iterations=0)
    assert np.isfinite(fit.aicc)
    assert spectral_radius(form, fit.x) < 1.002


def test_a_simulated_process_gives_its_parameters_back():
    form = Form((12,), (2,), True, Trend.DAMPED)
    truth = np.array([0.3, 0.4, 0.05, 0.85, 3.0, 0.0, 0.1, 0.5, 0.2, -0.2, 0.1])
    y = simulated(form, truth, 3000, 0.03)
    chosen = candidates(Tbats().forecast(Task(y, 1, (12,))), (12,))[0].form
    assert chosen._replace(ar=0, ma=0) == form  # AICc admits a needless term now and then
    start = np.array([1, 0.1, 0.01, 0.95, 0, 0, 0.02, 0, 0, 0, 0])
    found = fit_form(Sample.of(y, y.mean()), form, start, iterations=50).x
    np.testing.assert_allclose(found[[ALPHA, BETA, GAMMAS]], truth[[ALPHA, BETA, GAMMAS]], atol=0.04)
    np.testing.assert_allclose(found[[OMEGA, PHI]], truth[[OMEGA, PHI]], atol=0.1)


def test_autoregressive_errors_are_found():
    form = Form((), (), ar=2)
    y = simulated(form, np.array([1, 0, 0, 1, 5, 0, 0.7, -0.4]), 1500, 0.1)
    best = candidates(Tbats().forecast(Task(y, 1)), ())[0]
    assert (best.form.ar, best.form.ma) == (2, 0)
    np.testing.assert_allclose(best.x[GAMMAS:], [0.7, -0.4], atol=0.06)


@pytest.mark.parametrize("seasons", [(52.18,), (24, 168), (7, 30.4)])
def test_fractional_and_multiple_seasons_are_carried_forward(seasons):
    t = np.arange(760)
    signal = sum(np.sin(2 * np.pi * t / m) + 0.5 * np.cos(4 * np.pi * t / m) for m in seasons)
    y = signal[:700] + np.random.default_rng(5).normal(0, 0.1, 700)
    forecast = Tbats().forecast(Task(y, 60, seasons))
    np.testing.assert_allclose(forecast.mean, signal[700:], atol=0.08)
    np.testing.assert_allclose(forecast.variance, 0.01, rtol=0.25)


def test_a_longer_season_skips_the_harmonics_of_a_shorter():
    short, long = angles_of((4, 12))
    np.testing.assert_allclose(short * 12 / (2 * np.pi), [3, 6])
    np.testing.assert_allclose(long * 12 / (2 * np.pi), [1, 2, 4, 5])


@pytest.mark.parametrize("seed", range(3))
def test_quick_keeps_the_best_candidates_and_weighs_them_on_the_newest_data(seed):
    y, model = monthly(seed=seed), Tbats(average=True, quick=True)
    first = model.forecast(Task(y[:110], 6, (12,)))
    fits, unit = candidates(first, (12,)), first.state[0]
    every = candidates(Tbats(average=True).forecast(Task(y[:110], 6, (12,))), (12,))
    assert [fit.form for fit in fits] == [fit.form for fit in every[:6]]
    scores = np.array([fit_form(Sample.of(y, unit), fit.form, fit.x, iterations=0).aicc for fit in fits])
    means = [predicted(fit, y, unit, 6)[0] for fit in fits]
    later = model.forecast(Task(y, 6, (12,), state=first.state, refit=False))
    np.testing.assert_allclose(
        later.mean, np.average(means, axis=0, weights=np.exp((scores.min() - scores) / 2))
    )


def test_the_average_weights_candidates_by_aicc():
    y = monthly()
    forecast = Tbats(average=True).forecast(Task(y, 6, (12,)))
    fits, unit = candidates(forecast, (12,)), forecast.state[0]
    means = np.array([predicted(fit, y, unit, 6)[0] for fit in fits])
    weights = np.exp([(fits[0].aicc - fit.aicc) / 2 for fit in fits])
    assert len(fits) > 1
    np.testing.assert_allclose(forecast.mean, np.average(means, axis=0, weights=weights))
    np.testing.assert_allclose(Tbats().forecast(Task(y, 6, (12,))).mean, means[0])


def test_an_update_keeps_the_parameters_and_a_refit_nears_a_fresh_search():
    y, model = monthly(), Tbats(average=True)
    state = model.forecast(Task(y[:110], 3, (12,))).state
    state.flags.writeable = False
    updated = model.forecast(Task(y, 3, (12,), state=state, refit=False))
    refitted = model.forecast(Task(y, 3, (12,), state=state))
    fresh = model.forecast(Task(y, 3, (12,)))
    np.testing.assert_array_equal(updated.state, state)
    np.testing.assert_allclose(updated.mean, fresh.mean, rtol=0.02)
    best, searched = candidates(refitted, (12,))[0], {fit.form: fit.aicc for fit in candidates(fresh, (12,))}
    change_of_unit = 2 * len(y) * np.log(refitted.state[0] / fresh.state[0])
    assert best.aicc + change_of_unit == pytest.approx(searched[best.form], abs=0.1)


@pytest.mark.parametrize("refit", [True, False])
def test_box_cox_is_dropped_when_a_zero_arrives(refit):
    y = monthly() ** 3
    before = Tbats().forecast(Task(y, 1, (12,)))
    after = Tbats().forecast(Task(np.r_[y, 0], 1, (12,), state=before.state, refit=refit))
    assert candidates(before, (12,))[0].form.box_cox
    assert not any(fit.form.box_cox for fit in candidates(after, (12,)))


@pytest.mark.parametrize("factor", [1e-6, 1e12])
def test_forecasts_scale_with_the_series(factor):
    plain, scaled = (Tbats(average=True).forecast(Task(monthly() * f, 6, (12,))) for f in (1, factor))
    np.testing.assert_allclose(scaled.mean, plain.mean * factor, rtol=1e-9)
    np.testing.assert_allclose(scaled.variance, plain.variance * factor**2, rtol=1e-9)


@pytest.mark.parametrize(
    "exact", [np.arange(66.0) - 20, np.resize([3.0, 9, 4, 1], 66), np.zeros(66), np.full(66, 7.0)]
)
def test_exact_patterns_continue(exact):
    np.testing.assert_allclose(Tbats().forecast(Task(exact[:60], 6, (4,))).mean, exact[60:], atol=1e-5)


def test_every_length_from_five_gets_a_forecast():
    with pytest.raises(Unsuitable, match="at least 5"):
        Tbats().forecast(Task(monthly(4), 1))
    for size in range(5, 40):
        y = monthly(size, seed=size)
        forecast = Tbats().forecast(Task(y, 3, (4, 12)))
        assert (abs(np.log(forecast.mean / y[-1])) < 1).all()
        assert (forecast.variance > 0).all()


def test_accuracy_at_18_steps_is_within_five_percent_of_r():
    series = DATA_SETS["m3_monthly"].series(data_file("m3_monthly.csv.gz").parent)
    oracle = pd.read_csv(ORACLES / "r_forecast_m3.csv", index_col="unique_id").query("model == 'tbats'")
    actual = np.array([series[name][-18:] for name in oracle.index])
    ours = np.array([Tbats().forecast(Task(series[name][:-18], 18, (12,))).mean for name in oracle.index])
    our_error, r_error = (
        np.mean(abs(f - actual) / (abs(f) + actual)) for f in (ours, oracle.loc[:, "h1":].to_numpy())
    )
    assert our_error < 1.05 * r_error
