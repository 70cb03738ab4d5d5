"""Histories to combine, and short ways to run a combiner on them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecomb_db.combiners.apply import apply_combiner
from forecomb_db.combiners.history import History
from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.combiners.spec import parse_combiner
from forecomb_db.core.spans import Spans


def history_of(actuals, predictions, names=None, series="s", start=100):
    """`predictions[t]` (member, or step × member) are the forecasts of `actuals[t]`. Row 0 comes before."""
    predictions = np.asarray(predictions, float)
    if predictions.ndim == 2:
        predictions = predictions[:, None, :]
    length, horizon, width = predictions.shape
    forecasts = np.full((length + 1, horizon, width), np.nan)
    for step in range(horizon):
        forecasts[: length - step, step] = predictions[step:, step]
    names = tuple(names or "abcdefghijklmnop"[:width])
    spans = Spans.between([start], [start + length])
    return History(
        np.array([series], object), names, spans, np.append(np.nan, actuals), np.ones(length + 1), forecasts
    )


def from_table(path):
    table = pd.read_csv(path)
    return history_of(table.iloc[:, 1], table.iloc[:, 2:], list(table.columns[2:]))


def simulated(seed=0, length=40, members=4, horizon=1):
    """A random walk, and predictions whose errors are correlated and grow from member to member."""
    rng = np.random.default_rng(seed)
    actuals = 100 + rng.normal(0, 3, length).cumsum()
    own = rng.normal(0, 1, (length, horizon, members)) * np.linspace(1, 2.5, members)
    return actuals, actuals[:, None, None] + rng.normal(0, 1, (length, horizon, 1)) + own


def run(entry, history, rows, job_errors=None):
    spec = parse_combiner(entry, history.members)
    if job_errors is None and spec.uses_job_errors:
        job_errors = JobErrors.collect([history])
    return apply_combiner(spec, history, np.atleast_1d(rows), job_errors)


def stretch(history, first, last):
    """Rows `first` to `last` alone."""
    rows = slice(first, last + 1)
    parts = {name: getattr(history, name)[rows].copy() for name in ("actuals", "scales", "forecasts")}
    return replace(
        history, spans=Spans.between(history.spans.starts + first, history.spans.starts + last), **parts
    )
