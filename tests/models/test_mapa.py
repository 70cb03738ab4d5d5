import numpy as np
import pytest

from forecomb_db.models.base import Task, unpack
from forecomb_db.models.ets import Ets
from forecomb_db.models.mapa import Mapa

PATTERN = np.array([6.0, 2.0, -3.0, -5.0])


def quarterly(size, seed=0):
    return (
        50
        + 0.2 * np.arange(size)
        + np.resize(PATTERN, size)
        + np.random.default_rng(seed).normal(0, 0.5, size)
    )


def test_without_a_season_it_weighs_ets_on_the_values_and_on_their_pairs():
    y = 20 + np.cumsum(np.random.default_rng(1).normal(0.5, 0.5, 41))
    plain = Ets().forecast(Task(y, 5)).mean
    paired = Ets().forecast(Task((y[1::2] + y[2::2]) / 2, 3)).mean.repeat(2)[:5]
    assert Mapa().forecast(Task(y, 5)).mean == pytest.approx(0.75 * plain + 0.25 * paired)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_the_season_is_averaged_over_the_levels_that_can_have_one(multiplicative):
    noise = np.random.default_rng(2).normal(0, 0.01, 80)
    # The early level differs, which tells an additive season from a multiplicative one.
    level = 50 + 25 / (1 + np.exp(np.arange(80) / 4 - 5))
    y = level + np.resize(PATTERN, 80) * (level / 50 if multiplicative else 1) + noise
    half_years = np.array([4.0, 4.0, -4.0, -4.0])
    forecast = Mapa().forecast(Task(y, 4, (4,))).mean
    assert forecast - forecast.mean() == pytest.approx(0.75 * PATTERN + 0.25 * half_years, abs=0.05)
    assert forecast.mean() == pytest.approx(50, rel=0.01)


@pytest.mark.parametrize("refit", [True, False])
def test_resuming_follows_the_blocks_as_they_move(refit):
    y, state = quarterly(70), None
    for size in range(60, 71):
        resumed = Mapa().forecast(Task(y[:size], 4, (4,), state=state, refit=refit))
        state = resumed.state
        assert resumed.mean == pytest.approx(Mapa().forecast(Task(y[:size], 4, (4,))).mean, abs=0.3)


def test_a_level_joins_once_it_has_four_blocks():
    state = None
    for size, levels in [(3, 1), (8, 2), (15, 3), (16, 4), (40, 4)]:
        state = Mapa().forecast(Task(quarterly(size), 2, (4,), state=state)).state
        assert len(unpack(state)) == levels
