"""Train the boosted model on cases drawn from a job's series, and apply it."""

from collections import Counter
from dataclasses import astuple, replace
from itertools import islice
from math import ceil

import numpy as np

from forecomb_db.core.arrays import Floats, stable_hash
from forecomb_db.core.calendar import Calendar
from forecomb_db.models.base import Lesson, pack
from forecomb_db.models.drivers.cases import Cases, Codebook, commonest, parts_of
from forecomb_db.models.drivers.closures import NO_RULES, any_of, closed_by, find_closures
from forecomb_db.models.drivers.coding import Number, categories_of
from forecomb_db.models.drivers.inputs import Drivers
from forecomb_db.models.drivers.kin import shared_slopes
from forecomb_db.models.drivers.proofs import PROOF, needs_proof, proof
from forecomb_db.models.pooled.boosting import grow
from forecomb_db.models.pooled.trees import predict

MOST_CASES, FEWEST_CASES = 40_000, 600
CASES_PER_VALUE = 4
MOST_SERIES, MOST_VALUES = 2000, 2_000_000
YEARS = 3.1
MOST_TREES, FEWEST_TREES, CASES_PER_TREE = 200, 60, 100
LARGEST_DEPARTURE = 6.0
MOST_TESTED = 200
PROOF_IN_MANY, LARGEST_PROOF = 1.5, 5.0
"""In standard errors: the root mean square that very many series need, and the most that one of them counts as."""


def trained(lesson: Lesson) -> Floats:
    calendar, sample, values = lesson.calendar or Calendar("monthly"), {}, 0
    for series in islice(lesson.series, MOST_SERIES):
        actuals = series.targets[-_periods_read(calendar) :]
        drivers = Drivers.at(calendar, series.regressors, 0, series.newest, actuals, 0)
        # Zeros before a launch are no history.
        sample[series.name] = drivers.since(int(np.argmax(np.abs(actuals) > 0)))
        if (values := values + len(actuals)) >= MOST_VALUES:
            break
    rules = {name: find_closures(drivers) for name, drivers in sample.items()}
    codebook = _codebook(list(sample.values()), list(rules.values()))
    share = min(CASES_PER_VALUE, MOST_CASES / sum(drivers.size for drivers in sample.values()))
    closed = {name: any_of(closed_by(drivers, rules[name]), drivers.size) for name, drivers in sample.items()}
    codebook = _without_unproven(
        codebook,
        [Cases(drivers, codebook, closed[name], 0) for name, drivers in islice(sample.items(), MOST_TESTED)],
    )
    evidence = [Cases(drivers, codebook, closed[name], 0).evidence for name, drivers in sample.items()]
    groups = np.array([codebook.groups(drivers.attributes) for drivers in sample.values()])
    codebook, parts = (
        replace(codebook, slopes=shared_slopes(evidence, groups, codebook.group_count).ravel()),
        [],
    )
    for name, drivers in sample.items():
        cases = Cases(drivers, codebook, closed[name], lesson.horizon)
        random = np.random.default_rng(stable_hash(name, lesson.checkpoint))
        usable = np.flatnonzero(~np.isnan(cases.z))[1:]
        if len(usable):
            # Later periods are drawn more often: they are more like the future, and have last year to go by.
            places = np.sqrt(random.random(ceil(share * len(usable))))
            targets = usable[(places * len(usable)).astype(np.int64)]
            steps = random.integers(1, np.minimum(lesson.horizon, targets) + 1)
            rows, bases = cases.rows(targets - steps, steps)
            departures = cases.z[targets] - bases
            kept = np.abs(departures) < LARGEST_DEPARTURE
            parts.append((rows[kept], departures[kept]))
    if not parts:
        return np.empty(0)
    rows, departures = map(np.concatenate, zip(*parts, strict=True))
    if len(rows) < FEWEST_CASES:
        return np.empty(0)
    trees = min(max(FEWEST_TREES, len(rows) // CASES_PER_TREE), MOST_TREES)
    return pack([codebook.packed(), grow(rows, departures, trees)])


def predicted(learnt: Floats, drivers: Drivers) -> Floats:
    if not (np.abs(drivers.actuals) > 0).any():
        # There is no size to scale the trees by.
        return np.full(drivers.horizon, 0.0 if (drivers.actuals == 0).any() else np.nan)
    book, trees = parts_of(learnt)
    # Read-only, like those of `pooled`: a kernel is compiled again for each kind of array.
    trees.setflags(write=False)
    codebook, size, horizon = Codebook.unpacked(book), drivers.size, drivers.horizon
    own = drivers.effects.fit.closures if drivers.effects else find_closures(drivers)
    # What closes the other series closes this one, unless it has sold in that state.
    sold = drivers.table[:size][np.abs(drivers.actuals) > 0]
    shared = [rule for rule in codebook.closures if not (sold[:, int(rule[0])] == rule[1]).any()]
    closed = any_of(closed_by(drivers, np.vstack([own, *shared])), size + horizon)
    cases = Cases(drivers, codebook, closed, horizon)
    rows, bases = cases.rows(np.full(horizon, size - 1), np.arange(1, horizon + 1))
    return np.where(closed[size:], 0.0, cases.values(predict(trees, rows, bases, np.ones(horizon))))


def _periods_read(calendar: Calendar) -> int:
    return max(round(YEARS * calendar.periods_a_year), 120)


def _codebook(sample: list[Drivers], rules: list[Floats]) -> Codebook:
    table, first = np.concatenate([drivers.table for drivers in sample]), sample[0]
    regressors = [
        categories_of(values) if first.is_category(column) else np.array(astuple(Number.of(values)), float)
        for column, values in enumerate(table.T)
    ]
    attributes = [commonest(values) for values in np.array([drivers.attributes for drivers in sample]).T]
    holidays = commonest(np.concatenate([drivers.holiday_codes for drivers in sample]))
    found = Counter((key, value) for own in rules for key, value in own.tolist() if key >= 0)
    shared = [rule for rule in sorted(found) if _closes(sample, int(rule[0]), rule[1])]
    return Codebook(regressors, attributes, holidays, np.array(shared) if shared else NO_RULES, np.empty(0))


def _without_unproven(codebook: Codebook, sample: list[Cases]) -> Codebook:
    """Trees would tell the time by such a regressor, and learn each stretch of the past by heart."""
    regressors = list(codebook.regressors)
    for column, packed in enumerate(regressors):
        if sample[0].drivers.is_category(column):
            continue
        coding = Number(*packed.tolist())
        moving = [cases for cases in sample if np.ptp(cases.coded[:, column]) > 0]
        if 2 * sum(needs_proof(coding, cases.drivers, column) for cases in moving) > len(moving):
            proofs = np.minimum(
                [proof(cases.z, coding, cases.drivers, column) for cases in moving], LARGEST_PROOF
            )
            needed = PROOF_IN_MANY + (PROOF - PROOF_IN_MANY) / np.sqrt(len(proofs))
            regressors[column] = np.array(
                astuple(replace(coding, heeded=np.mean(proofs**2) > needed**2)), float
            )
    return replace(codebook, regressors=regressors)


def _closes(sample: list[Drivers], column: int, value: float) -> bool:
    """Whether the series, taken together, sell next to nothing in this state."""
    actuals = np.concatenate([drivers.actuals[drivers.table[:, column] == value] for drivers in sample])
    return bool(np.count_nonzero(np.abs(actuals) > 0) <= 0.02 * np.count_nonzero(actuals == 0))
