"""Items and totals still agree after any overrides."""

import numpy as np
import pytest
from scipy.optimize import linprog

from forecomb_db.engine.overrides.adjust import Forecasts, adjust

# Four items in two regions and two brands.
TOTALS = {4: [0, 1], 5: [2, 3], 6: [0, 2], 7: [1, 3], 8: [0, 1, 2, 3]}
NORTH, SOUTH, ACME, OTHER, ALL = TOTALS
SUMS = np.vstack([np.eye(4), [[item in own for item in range(4)] for own in TOTALS.values()]])


def adjusted(given, items=(10, 30, 20, 40), floor=0.0):
    model, wanted = (SUMS @ items)[:, None], np.full((9, 1), np.nan)
    wanted[list(given), 0] = list(given.values())
    totals = {total: np.array(own) for total, own in TOTALS.items()}
    values, conflicts = adjust(
        Forecasts(np.zeros(9, int), model, np.full(9, floor), np.full(9, np.inf), totals), wanted
    )
    return np.where(np.isnan(values), model, values)[:, 0], np.flatnonzero(conflicts).tolist()


@pytest.mark.parametrize(
    ("given", "items", "conflicts"),
    [
        ({0: 15}, [15, 30, 20, 40], []),
        ({NORTH: 80}, [20, 60, 20, 40], []),
        ({NORTH: 80, 0: 5}, [5, 75, 20, 40], []),
        ({ALL: 200, NORTH: 20}, [5, 15, 60, 120], []),
        ({ALL: 0}, [0, 0, 0, 0], []),
        ({NORTH: 20, 0: 25}, [25, 30, 20, 40], [NORTH]),
        ({NORTH: 20, 0: 5, 1: 15}, [5, 15, 20, 40], []),
        ({ALL: 90, NORTH: 40, SOUTH: 30}, [10, 30, 10, 20], [ALL]),
    ],
)
def test_the_finer_override_holds_and_the_rest_is_shared_in_proportion(given, items, conflicts):
    values, unmet = adjusted(given)
    np.testing.assert_allclose(values, SUMS @ items)
    assert unmet == conflicts


def test_items_with_nothing_share_equally_and_negative_ones_by_size():
    np.testing.assert_allclose(adjusted({NORTH: 8}, items=(0, 0, 1, 1))[0][:2], [4, 4])
    np.testing.assert_allclose(adjusted({NORTH: 0}, (-10, 30, 1, 1), -np.inf)[0][:2], [-15, 15])


@pytest.mark.parametrize("seed", range(40))
def test_overrides_that_can_all_be_met_are_and_a_conflict_is_real(seed):
    random = np.random.default_rng(seed)
    chosen = np.flatnonzero(random.random(9) < 0.45)
    wanted = SUMS @ random.uniform(10, 60, 4) * (1 if seed % 2 else random.uniform(0.5, 1.5, 9))
    values, conflicts = adjusted(dict(zip(chosen.tolist(), wanted[chosen], strict=True)))
    met = [at for at in chosen if at not in conflicts]
    np.testing.assert_allclose(values, SUMS @ values[:4], rtol=1e-9)
    assert (values >= 0).all() and (values[met] == wanted[met]).all()
    if conflicts:
        assert linprog(np.zeros(4), A_eq=SUMS[chosen], b_eq=wanted[chosen], bounds=(0.5, None)).status == 2


def test_a_total_that_waits_for_a_late_item_follows_by_period():
    model = np.array([[10.0, 12], [30, 30], [41, 40]])
    forecasts = Forecasts(np.array([6, 5, 5]), model, np.zeros(3), np.full(3, np.inf), {2: np.array([0, 1])})
    none = np.nan
    values, _ = adjust(forecasts, np.array([[15, none], [none, none], [none, none]]))
    np.testing.assert_array_equal(values, [[15, none], [none, none], [none, 45]])
    values, _ = adjust(forecasts, np.array([[none, none], [none, none], [51, 80]]))
    np.testing.assert_allclose(values, [[20, none], [40, 60], [51, 80]])
