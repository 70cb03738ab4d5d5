"""What every registered combiner promises."""

import json
import pickle
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from forecomb_db.combiners.base import Trained
from forecomb_db.combiners.history import Combined, Fallback
from forecomb_db.combiners.registry import combiner_class, combiner_names
from forecomb_db.combiners.spec import parse_combiner
from tests.combiners.histories import history_of, run, simulated, stretch

ALL = combiner_names()
TRAINED = [name for name in ALL if issubclass(combiner_class(name), Trained)]
SCREENED = [
    pytest.param({"method": "var_12", "screen": {"top": 2, "by": by, "window": window}}, id=f"{by}-{window}")
    for by, window in [("series", 9), ("series", None), ("job", 9)]
]
VALIDATED = pytest.param({"method": "var_7", "train_on": "validation"}, id="validation")
ENTRIES = [*(f"{name}_24" if name in TRAINED else name for name in ALL), *SCREENED, VALIDATED]
SHORT = (Fallback.MEAN_SHORT_HISTORY, Fallback.MEDIAN_SHORT_HISTORY)
ROWS = np.array([0, 2, 9, 21, 30, 31, 41])


def windowed(name):
    return f"{name}_24" if name in TRAINED else name


def ragged(seed=1, members=4):
    """Two steps, a gap in the actuals, a patchy member, a late one and a failure at an origin."""
    actuals, predictions = simulated(seed, length=44, members=members, horizon=2)
    actuals[17] = predictions[[12, 25], :, 1] = predictions[:15, :, 2] = predictions[31, 0, 0] = np.nan
    return history_of(actuals, predictions)


def assert_identical(whole, at, part):
    for field in fields(Combined):
        assert_array_equal(getattr(whole, field.name)[at], getattr(part, field.name)[0], field.name)


@pytest.mark.parametrize("entry", ENTRIES)
def test_the_weights_reproduce_the_value(entry):
    history = ragged()
    result = run(entry, history, ROWS)
    forecasts = history.forecasts[ROWS]
    assert np.isfinite(result.values).all()
    assert np.isnan(result.weights[np.isnan(forecasts)]).all()
    assert_allclose(result.intercepts + np.nansum(result.weights * forecasts, axis=2), result.values, 1e-11)
    assert (result.fallbacks[-1] == Fallback.NONE).all()
    if parse_combiner(entry, history.members).combiner.convex:
        assert np.nanmin(result.weights) >= 0
        assert_allclose(np.nansum(result.weights, axis=2), 1, 1e-12)
        assert not result.intercepts.any()


@pytest.mark.parametrize("members", [3, 9])
@pytest.mark.parametrize("entry", ENTRIES)
def test_an_origin_alone_with_only_its_lookback_gives_the_same_bits(entry, members):
    history = ragged(members=members)
    spec = parse_combiner(entry, history.members)
    reach = [spec.lookback(2), spec.job_lookback(2)]
    whole = run(entry, history, ROWS)
    for at, row in enumerate(ROWS):
        first = 0 if None in reach else max(0, row - max(reach))
        assert_identical(whole, at, run(entry, stretch(history, first, row), row - first))


@pytest.mark.parametrize("entry", ENTRIES)
def test_one_step_replay_equals_live(entry):
    history = history_of(*simulated(2, members=9))
    rows = np.arange(34, 38)
    whole = run(entry, history, rows)
    for at, row in enumerate(rows):
        assert_identical(whole, at, run(entry, stretch(history, 0, row), row))


@pytest.mark.parametrize("name", ["ewa", "fixed_share", "mlpol", "boa", "enet", "lad"])
def test_compiled_combiners_give_the_same_bits_wherever_their_arrays_lie(name):
    history, rng, held = history_of(*simulated(2, members=9)), np.random.default_rng(0), []
    results = set()
    for _ in range(60):
        held.append(bytearray(int(rng.integers(520, 900))))
        results.add(run(name, history, 30).weights.tobytes())
    assert len(results) == 1


@pytest.mark.parametrize("factor", [1e-6, 1e12])
@pytest.mark.parametrize("entry", ENTRIES)
def test_a_change_of_scale_keeps_the_weights(entry, factor):
    history = ragged(3)
    scaled = replace(
        history, **{name: getattr(history, name) * factor for name in ("actuals", "scales", "forecasts")}
    )
    plain, other = run(entry, history, ROWS), run(entry, scaled, ROWS)
    assert_allclose(other.weights, plain.weights, atol=1e-6)
    assert_allclose(other.values, plain.values * factor, 1e-7)


@pytest.mark.parametrize("entry", ENTRIES)
def test_the_order_and_names_of_members_do_not_matter(entry):
    history, order = ragged(4), [2, 0, 3, 1]
    plain, other = (
        run(entry, history, ROWS),
        run(entry, replace(history, forecasts=history.forecasts[..., order]), ROWS),
    )
    assert_allclose(other.weights, plain.weights[..., order], atol=1e-6)
    assert_allclose(other.values, plain.values, 1e-7)


@pytest.mark.parametrize("name", TRAINED)
def test_an_exact_member_has_all_the_weight_and_two_share_it(name):
    actuals, _ = simulated()
    off = run(f"{name}_24", history_of(actuals, np.c_[actuals, actuals + 1]), 30)
    # These are defined not to single out a member: by rank, by symmetry, or by a threshold that B meets.
    expected = {"inverse_rank": 2 / 3, "trim_opt": 0.5, "winsor_opt": 0.5, "mase_threshold": 0.5}.get(name, 1)
    assert_allclose(np.nan_to_num(off.weights[0, 0]), [expected, 1 - expected])
    both = run(f"{name}_24", history_of(actuals, np.c_[actuals, actuals]), 30)
    assert_allclose(both.weights[0, 0], 0.5)
    assert both.values[0, 0] == actuals[30]


@pytest.mark.parametrize("columns", [[0, 0], [0, 0, 1, 2], [2, 2, 0, 1, 3]])
@pytest.mark.parametrize("name", ALL)
def test_identical_members_get_equal_bounded_weights(name, columns):
    actuals, predictions = simulated(5)
    result = run(windowed(name), history_of(actuals, predictions[..., columns]), [28, 39])
    assert not result.fallbacks.any()
    assert_allclose(result.weights[..., 0], result.weights[..., 1], atol=1e-7)
    assert np.nanmax(np.abs(result.weights)) < 5


@pytest.mark.parametrize("name", TRAINED)
def test_four_members_and_two_errors_give_a_recorded_fallback(name):
    history = history_of(*simulated())
    result = run(name, history, 2)
    assert result.fallbacks[0, 0] in SHORT
    average = np.mean if result.fallbacks[0, 0] == Fallback.MEAN_SHORT_HISTORY else np.median
    assert_allclose(result.values[0, 0], average(history.forecasts[2]))
    assert result.n_train[0, 0] == 2


@pytest.mark.parametrize("failure", [np.nan, np.inf])
@pytest.mark.parametrize("name", ALL)
def test_a_member_that_fails_at_the_origin_is_left_out(name, failure):
    actuals, predictions = simulated(6)
    without = run(windowed(name), history_of(actuals, predictions[..., :3]), 30)
    predictions[30, 0, 3] = failure
    result = run(windowed(name), history_of(actuals, predictions), 30)
    assert np.isnan(result.weights[0, 0, 3])
    assert_array_equal(result.weights[..., :3], without.weights)
    assert result.values == without.values


@pytest.mark.parametrize("huge", [1e14, 1e300])
@pytest.mark.parametrize("name", TRAINED)
def test_a_huge_value_in_the_window_leaves_the_result_finite_and_earlier_ones_alone(name, huge):
    actuals, predictions = simulated(7)
    before = run(f"{name}_24", history_of(actuals, predictions), 25)
    predictions[27, 0, 3] = huge
    result = run(f"{name}_24", history_of(actuals, predictions), [25, 28, 30])
    assert np.isfinite(result.values).all()
    assert_identical(result, 0, before)


@pytest.mark.parametrize("name", ALL)
def test_one_member_works_like_any_other_number(name):
    actuals, predictions = simulated(8, members=1)
    result = run(windowed(name), history_of(actuals, predictions), [30])
    assert result.fallbacks[0, 0] == Fallback.NONE
    assert abs(result.values[0, 0] - predictions[30, 0, 0]) < 3


@pytest.mark.parametrize("level", [0.0, 7.0])
@pytest.mark.parametrize("offsets", [[0, 0, 0], [-1, 0.5, 1]])
@pytest.mark.parametrize("name", ALL)
def test_a_constant_series_stays_within_its_members(name, level, offsets):
    history = history_of(np.full(40, level), np.full((40, 3), level) + offsets)
    result = run(windowed(name), replace(history, scales=history.scales * np.nan), [1, 30])
    assert np.abs(result.values - level).max() <= max(offsets) + 1e-12
    assert not np.isinf(result.weights).any()


@pytest.mark.parametrize("name", ALL)
def test_no_member_gives_no_value_and_no_rows_give_nothing(name):
    history = history_of(*simulated())
    result = run(name, history, [40])
    assert np.isnan(result.values).all() and np.isnan(result.weights).all()
    assert run(name, history, []).weights.shape == (0, 1, 4)


@pytest.mark.parametrize("entry", [*ALL, *SCREENED])
def test_a_spec_survives_pickling_and_its_own_definition(entry):
    spec = parse_combiner(entry, ["b", "a"])
    assert pickle.loads(pickle.dumps(spec)) == spec
    assert parse_combiner(json.loads(json.dumps(spec.definition())), ["b", "a"]) == spec
    assert type(spec.combiner).__doc__
    assert all(field.description for field in type(spec.combiner).model_fields.values())


def test_parsing_imports_nothing_heavy():
    code = """
import sys
import forecomb_db.combiners.apply
from forecomb_db.combiners.registry import combiner_names
from forecomb_db.combiners.spec import parse_combiner
for name in combiner_names():
    parse_combiner(name, ["a"])
print(sorted({"numba", "scipy", "sklearn"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
