from itertools import combinations

import numpy as np
import pytest
from sklearn.metrics import silhouette_score

from forecomb_db.models.base import Task
from forecomb_db.models.psf.kernels import best_clusters, successor_mean
from forecomb_db.models.registry import make_model


def labels_of(values, centres):
    return np.abs(values[:, None] - centres).argmin(axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_clusters_are_the_best_of_all_splits(seed):
    random = np.random.default_rng(seed)
    values, count = np.sort(random.normal(size=9 + seed).round(1 + seed % 2)), 2 + seed % 3
    splits = (np.split(values, cuts) for cuts in combinations(range(1, len(values)), count - 1))
    least = min(sum(len(part) * part.var() for part in split) for split in splits)
    centres = best_clusters(values, count, count)
    assert np.sum((values - centres[labels_of(values, centres)]) ** 2) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(8))
def test_the_number_of_clusters_has_the_best_silhouette(seed):
    values = np.sort(np.random.default_rng(seed).normal(size=40))

    def score(count):
        return silhouette_score(values[:, None], labels_of(values, best_clusters(values, count, count)))

    assert len(best_clusters(values, 2, 10)) == max(range(2, 11), key=score)


def test_a_pattern_shrinks_until_it_matches():
    values, labels = np.arange(8.0), np.array([0, 1, 2, 2, 1, 0, 0, 1])
    assert [successor_mean(values, labels, 8, width) for width in (1, 2, 5)] == [3.5, 2, 2]
    assert successor_mean(values, labels, 2, 3) == 1


def test_a_repeating_pattern_is_continued():
    y = np.resize([1.0, 5, 9, 5, 20], 46)
    np.testing.assert_allclose(make_model("psf").forecast(Task(y[:40], 6)).mean, y[40:])
