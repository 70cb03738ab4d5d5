"""Run one combiner at some origins of some series: screen, train, fall back and combine."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from forecomb_db.combiners.averages import Mean, Median
from forecomb_db.combiners.base import Fit, Trained, Training, Untrained
from forecomb_db.combiners.history import Combined, Fallback, History
from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.combiners.screening import keep_top
from forecomb_db.combiners.spec import CombinerSpec
from forecomb_db.combiners.weights import ROUNDING, normalised
from forecomb_db.combiners.windows import Windows, common_rows, fill_in, windows_at
from forecomb_db.core.arrays import Bools, Floats, Ints, equal_rows

CELLS_PER_BATCH = 250_000
STAND_INS: dict[Fallback, Untrained] = {
    Fallback.MEAN_SHORT_HISTORY: Mean(),
    Fallback.MEAN_NO_SOLUTION: Mean(),
    Fallback.MEDIAN_SHORT_HISTORY: Median(),
}


def apply_combiner(
    spec: CombinerSpec, history: History, rows: Ints, job_errors: JobErrors | None
) -> Combined:
    """The combiner's forecasts and weights at the rising origin `rows`, for every step.

    The result at an origin depends on no later row, and in no bit on the other rows asked for.
    """
    _, horizon, width = history.forecasts.shape
    rows = np.asarray(rows, np.int64)
    size = len(rows) * horizon
    flat = Combined(
        values=np.full(size, np.nan),
        weights=np.full((size, width), np.nan),
        intercepts=np.zeros(size),
        parameters=np.full(size, np.nan),
        n_train=np.zeros(size, np.int64),
        fallbacks=np.zeros(size, np.int16),
    )
    names, columns = _in_name_order(spec.members, history.members)
    if size and names:
        latest = history.forecasts[rows].reshape(size, width).take(columns, axis=1)
        case_rows, steps = rows.repeat(horizon), np.arange(size) % horizon
        # Overflow and the like end in non-finite weights, which get a recorded fallback.
        with np.errstate(all="ignore"):
            _Cases(spec, history, job_errors, names, columns, case_rows, steps, latest, flat).fill()
    shape = (len(rows), horizon)
    return Combined(
        flat.values.reshape(shape),
        flat.weights.reshape(*shape, width),
        flat.intercepts.reshape(shape),
        flat.parameters.reshape(shape),
        flat.n_train.reshape(shape),
        flat.fallbacks.reshape(shape),
    )


@lru_cache(maxsize=256)
def _in_name_order(members: tuple[str, ...], available: tuple[str, ...]) -> tuple[tuple[str, ...], Ints]:
    """Members and their columns, sorted so that the order in a job file cannot change a result."""
    names = tuple(sorted(set(members) & set(available)))
    return names, np.array([available.index(name) for name in names], np.int64)


@dataclass(frozen=True, slots=True)
class _Cases:
    """The origins and steps asked for, along one axis, and the result that is being filled in."""

    spec: CombinerSpec
    history: History
    job_errors: JobErrors | None
    names: tuple[str, ...]
    columns: Ints
    rows: Ints
    steps: Ints
    latest: Floats
    result: Combined

    def fill(self) -> None:
        combiner, present = self.spec.combiner, self._screened()
        cases = np.flatnonzero(present.any(axis=1))
        if isinstance(combiner, Untrained):
            self._weigh(combiner, cases, present)
        elif isinstance(combiner, Trained):
            window = self.spec.window_at(self.history.forecasts.shape[1])
            per_batch = max(1, CELLS_PER_BATCH // (window * len(self.history.members)))
            for first in range(0, len(cases), per_batch):
                self._train(combiner, window, cases[first : first + per_batch], present)

    def _screened(self) -> Bools:
        present, screen = np.isfinite(self.latest), self.spec.screen
        unscreened: Bools | bool = False
        if screen is not None:
            scores = screen.scores(self.history, self.names, self.rows, self.job_errors)
            present, unscreened = keep_top(present, scores, screen.top)
        origins = self.history.spans.periods[self.rows]
        present, unlisted = self.spec.combiner.shortlist(present, self.names, origins, self.job_errors)
        self.result.fallbacks[unscreened | unlisted] = Fallback.UNSCREENED
        return present

    def _weigh(self, combiner: Untrained, cases: Ints, present: Bools) -> None:
        for group, members in _by_members(present[cases]):
            latest = self.latest[cases[group, None], members]
            self._record(cases[group], members, latest, combiner.weigh(latest), combiner.convex)

    def _train(self, combiner: Trained, window: int, cases: Ints, present: Bools) -> None:
        past = windows_at(
            self.history, self.columns, self.rows[cases], self.steps[cases], window, combiner.train_on
        )
        fill_in(past, present[cases], combiner.trusted(self.names))
        needed = _errors_needed(combiner, len(self.names), window)
        taking_part, known, most = common_rows(past.usable, present[cases], needed)
        counts = known.sum(axis=1)
        self.result.n_train[cases] = counts
        enough = (counts >= needed[taking_part.sum(axis=1)]) & (most >= (combiner.min_errors or 0))
        ready = np.flatnonzero(enough)
        for group, members in _by_members(taking_part[ready]):
            chosen = ready[group]
            training = self._training(cases[chosen], members, past, chosen, known[chosen])
            self._record(cases[chosen], members, training.latest, _fit(combiner, training), combiner.convex)
        if not enough.all():
            self._fall_back(combiner.short_history, cases[~enough], combiner.stand_ins(present, self.names))
        self._fall_back(Fallback.MEAN_NO_SOLUTION, cases[~np.isfinite(self.result.values[cases])], present)

    def _training(self, cases: Ints, members: Ints, past: Windows, chosen: Ints, known: Bools) -> Training:
        actuals, forecasts = past.actuals[chosen], past.forecasts[chosen].take(members, axis=2)
        actuals[~known] = forecasts[~known] = 0.0
        errors = actuals[:, :, None] - forecasts
        errors[np.abs(errors) <= ROUNDING * np.abs(actuals)[:, :, None]] = 0.0
        return Training(
            series=self.history.names[self.history.spans.series[self.rows[cases]]],
            combiner=self.spec.name,
            members=tuple(self.names[member] for member in members.tolist()),
            origins=self.history.spans.periods[self.rows[cases]],
            steps=self.steps[cases],
            latest=self.latest[cases[:, None], members],
            known=known,
            counts=self.result.n_train[cases],
            actuals=actuals,
            forecasts=forecasts,
            errors=errors,
            row_steps=past.steps[chosen],
            scales=past.scales[chosen],
            job_errors=self.job_errors,
        )

    def _fall_back(self, reason: Fallback, cases: Ints, present: Bools) -> None:
        if len(cases):
            self.result.weights[cases] = np.nan
            self._weigh(STAND_INS[reason], cases, present)
            self.result.fallbacks[cases] = reason

    def _record(self, cases: Ints, members: Ints, latest: Floats, fit: Fit, convex: bool) -> None:
        values = fit.intercepts + np.multiply(fit.weights, latest, order="C").sum(axis=1)
        if convex:
            # Rounding must not carry an average outside its members: three sevens make seven.
            values = np.minimum(np.maximum(values, latest.min(axis=1)), latest.max(axis=1))
        self.result.values[cases] = values
        self.result.weights[cases[:, None], self.columns[members]] = fit.weights
        self.result.intercepts[cases] = fit.intercepts
        self.result.parameters[cases] = fit.parameters


@lru_cache(maxsize=256)
def _errors_needed(combiner: Trained, most_members: int, window: int) -> Ints:
    return np.array([combiner.errors_needed(members, window) for members in range(most_members + 1)])


def _by_members(taking_part: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Group the rows of a case × member mask: each group's rows, and its members."""
    for group in equal_rows(taking_part):
        yield group, taking_part[group[0]].nonzero()[0]


def _fit(combiner: Trained, training: Training) -> Fit:
    exact = ~training.errors.any(axis=1) & combiner.exact_members_win
    if not exact.any():
        with suppress(np.linalg.LinAlgError):
            return combiner.fit(training)
    # NaN, which means no solution, wherever no member is exact.
    weights = normalised(np.asarray(exact))
    intercepts, parameters = np.zeros(len(weights)), np.full(len(weights), np.nan)
    rest = np.flatnonzero(np.isnan(weights[:, 0]))
    batches = [rest] if len(rest) else []
    while batches:
        cases = batches.pop()
        try:
            fit = combiner.fit(training.only(cases))
        except np.linalg.LinAlgError:
            # One case fails a whole batch: halve it until that case is alone.
            batches += np.array_split(cases, 2) if len(cases) > 1 else []
        else:
            weights[cases], intercepts[cases], parameters[cases] = fit.weights, fit.intercepts, fit.parameters
    return Fit(weights, intercepts, parameters)
