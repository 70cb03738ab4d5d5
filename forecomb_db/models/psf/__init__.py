"""Pattern sequence-based forecasting with a cycle of one period."""

import numpy as np

from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of

SHORTEST = 4
MOST_CLUSTERS = 10
WIDEST_PATTERN = 10


class PatternSequence(Model):
    """Clusters the values, and averages what followed earlier runs of the latest cluster labels."""

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.psf.kernels import best_clusters, successor_mean

        size = len(task.y)
        if size < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        unit = unit_of(task.y)
        path = np.concatenate([in_units(task.y, unit), np.zeros(task.horizon)])
        kept = None if task.refit else task.state
        fewest, most = (2, MOST_CLUSTERS) if kept is None else (int(kept[0]), int(kept[0]))
        centres = best_clusters(np.sort(path[:size]), fewest, most)
        borders = (centres[1:] + centres[:-1]) / 2
        labels = np.searchsorted(borders, path)
        if kept is None:
            width = min(
                range(1, WIDEST_PATTERN + 1),
                key=lambda width: abs(successor_mean(path, labels, size - 1, width) - path[size - 1]),
            )
        else:
            width = int(kept[1])
        for t in range(size, len(path)):
            path[t] = successor_mean(path, labels, t, width)
            labels[t] = np.searchsorted(borders, path[t])
        return Forecast(unit * path[size:], state=np.array([len(centres), width], float))
