"""The life of a job as a Hypothesis state machine: its data and keys change, and it is run, stopped and corrected."""

import math
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from forecomb_db import Store
from forecomb_db.store import jobs
from tests.sequences.record import Record
from tests.sequences.totals import check_forecasts_add_up, check_totals, members_of, sums_of
from tests.sequences.world import EDITS, FIRST_YEAR, World, noise

ZERO_RUN = 12
NAMES = "abc"

SERIES = st.sampled_from(NAMES)
SOME_SERIES = st.just(NAMES) | st.sets(SERIES, min_size=1).map(sorted)
KEYS = st.sampled_from([(key, value) for key, values in EDITS.items() for value in values])
STAGES = ["pull", "forecast", "combine", "score"]
# After an event: a whole run, nothing, some stages, or a run that is killed after so many commits.
THEN = st.one_of(
    st.just([None]),
    st.just([]),
    st.sampled_from([STAGES[:1], STAGES[:2], STAGES[:3], STAGES[1:2], STAGES[2:3], STAGES[3:]]),
    st.integers(1, 8).map(lambda commits: [commits]),
)


class JobLife(RuleBasedStateMachine):
    """With a `cutoff`, a twin job has other actuals after it."""

    def __init__(self, url, pool, counts: Counter):
        super().__init__()
        self.store, self.url, self.pool, self.counts = Store(url), url, pool, counts
        self.folder = tempfile.TemporaryDirectory()
        self.world = World(Path(self.folder.name), {})
        self.source, self.plans, self.keys, self.records = {}, self.world.plans, self.world.keys, {}
        self.now = self.revisions = 0
        self.cutoff, self.failed, self.up_to_date = None, False, False

    @initialize(
        keys=st.fixed_dictionaries({key: st.sampled_from(values) for key, values in EDITS.items()}),
        months=st.sampled_from([8, 1, 3, 14, 8, 14, 84]),
        names=SOME_SERIES,
        twin=st.sampled_from([None] * 8 + [-2, 1]),
        then=THEN,
    )
    def start(self, keys, months, names, twin, then):
        self.keys |= keys
        self.cutoff = None if twin is None else months + twin
        self.records = {name: Record(self.pool, name) for name in ["job", "twin"][: 1 if twin is None else 2]}
        self.plans["ann"] = {(names[0], origin, 1): 40 + noise(origin) for origin in range(months + 1)}
        self.plans["bob"] = {(names[0], months - 1, 1): 30.5}
        self.world.overrides |= {(names[0], months + ahead): 60.0 + ahead for ahead in (-1, 0, 1, 3, 6)}
        self.arrive(names, months, then)

    @rule(names=SOME_SERIES, months=st.sampled_from([1, 1, 1, 2, 5, 14]), then=THEN)
    def arrive(self, names, months, then):
        """The other series lag."""
        for name in names:
            self.fill(name, range(self.now, self.now + months))
        # Promotions are planned two months ahead, which is short of the longest horizon.
        for period in range(self.now, self.now + months + 2):
            self.world.promotions.setdefault(period, {period - 2: int(noise(period) > 4)})
        self.now += months
        self.carry_out(then)

    @rule(name=SERIES, times=st.sampled_from([0, 30]), months=st.sampled_from([1, 4]), then=THEN)
    def arrive_oddly(self, name, times, months, then):
        """An outlier, a stock-out or a shift of level."""
        self.fill(name, range(self.now, self.now + months), times)
        self.arrive(NAMES.replace(name, "")[:1], months, then)

    @rule(name=SERIES, ago=st.integers(1, 20), months=st.integers(1, 20), then=THEN)
    def arrive_late(self, name, ago, months, then):
        """A series catches up, fills a gap, or gains older history."""
        self.fill(name, range(self.now - ago, min(self.now - ago + months, self.now)))
        self.carry_out(then)

    @rule(name=SERIES, ahead=st.sampled_from([3, 30, 120]), then=THEN)
    def mistype_a_date(self, name, ahead, then):
        self.fill(name, [self.now + ahead])
        self.carry_out(then)

    @rule(name=SERIES, rows=st.sampled_from([slice(-1, None), slice(-3, -2), slice(None)]), then=THEN)
    def revise(self, name, rows, then):
        self.revisions += 1
        for key in self.rows_of(name)[rows]:
            self.source[key] = round(self.source[key] * 1.2 + noise(self.revisions, key) - 11, 2)
        self.carry_out(then)

    @rule(
        name=SERIES,
        rows=st.sampled_from(
            [slice(-1, None), slice(-4, None), slice(-3, -2), slice(3), slice(-1), slice(None)]
        ),
        withdraw=st.booleans(),
        then=THEN,
    )
    def vanish(self, name, rows, withdraw, then):
        if len(gone := self.rows_of(name)[rows]) < len(self.source):
            self.source = {key: value for key, value in self.source.items() if key not in gone}
        if withdraw:
            self.keys["source.vanished"] = "withdraw"
        self.carry_out(then)

    @rule(edits=st.lists(KEYS, min_size=1, max_size=3), then=THEN)
    def edit_the_job(self, edits, then):
        self.keys |= dict(edits)
        self.carry_out(then)

    @precondition(lambda self: self.keys.get("external"))
    @rule(name=SERIES, ahead=st.integers(-2, 1), steps=st.sets(st.integers(1, 4), min_size=1), then=THEN)
    def plan(self, name, ahead, steps, then):
        self.revisions += 1
        for step in steps:
            self.plans[self.keys["external"][-1]][name, self.now - 1 + ahead, step] = 40 + noise(
                self.revisions, step
            )
        self.carry_out(then)

    @precondition(lambda self: self.keys.get("source.regressors") or self.keys.get("regressors") is not None)
    @rule(name=SERIES, ahead=st.integers(-2, 3), cancel=st.booleans(), then=THEN)
    def change_a_regressor(self, name, ahead, cancel, then):
        self.revisions += 1
        period = self.now + ahead
        self.world.prices[name, period] = round(5 + noise(self.revisions) / 10, 2)
        if cancel:
            del self.world.prices[name, period]
        self.world.promotions.setdefault(period, {})[self.now] = int(not cancel)
        self.carry_out(then)

    @precondition(lambda self: self.keys.get("hierarchy"))
    @rule(name=SERIES, group=st.sampled_from("xyz"), then=THEN)
    def move_a_series(self, name, group, then):
        if self.rows_of(name):
            self.world.groups[name] = group
        self.carry_out(then)

    @precondition(lambda self: self.keys.get("override"))
    @rule(name=SERIES, ahead=st.sets(st.integers(-2, 4), min_size=1), withdraw=st.booleans(), then=THEN)
    def override(self, name, ahead, withdraw, then):
        self.revisions += 1
        for period in (self.now + own for own in ahead):
            self.world.overrides[name, period] = round(50 + 4 * noise(self.revisions, period), 2)
            if withdraw:
                del self.world.overrides[name, period]
        self.carry_out(then)

    @rule(then=THEN)
    def run_again(self, then):
        self.carry_out(then)

    @rule(name=SERIES, then=THEN)
    def delete_a_series(self, name, then):
        for job, record in self.records.items():
            if (name,) in record.read("series", "series"):
                jobs.delete(self.url, job, name, jobs.contents(self.url, job, name))
                self.records[job] = Record(self.pool, job, record.stopped_early)
                assert self.records[job].current == {k: v for k, v in record.current.items() if k[0] != name}
        self.carry_out(then)

    def teardown(self):
        try:
            if self.records and not (self.failed or self.up_to_date):
                self.carry_out([None])
            self.counts["sequences"] += bool(self.records) and not self.failed
        finally:
            for (job,) in self.pool.read("select name from forecomb_store.jobs"):
                jobs.delete(self.url, job, None, jobs.contents(self.url, job))
            self.folder.cleanup()

    def rows_of(self, name):
        return sorted(key for key in self.source if key[0] == name)

    def fill(self, name, periods, times=1):
        for period in periods:
            # Series c is intermittent.
            level = 100 + 10 * (period % 4) if name != "c" else 0
            self.source.setdefault((name, period), max(round(times * (level + noise(name, period)), 2), 0))
            for priced in (period, period + 1, period + 2):
                self.world.prices.setdefault((name, priced), round(5 - noise(name, priced) / 10, 2))

    def carry_out(self, steps):
        self.failed, self.up_to_date = True, self.up_to_date and steps == [None]
        for step in steps:
            for name in self.records:
                self.run(name, step)
            if self.cutoff is not None and not self.keys["retention.periods"]:
                self.records["job"].check_same_through(self.records["twin"], self.cutoff)
        self.failed, self.up_to_date = False, steps == [None]

    def run(self, name, step):
        source = {
            key: 3 * value + 50 if name == "twin" and key[1] > self.cutoff else value
            for key, value in self.source.items()
        }
        before, job = self.records[name], self.world.job(name, source)
        known = {series for (series,) in before.read("series", "series", "not is_total")}
        # A source with no series in common with its job needs consent.
        full_pull = bool(known) and known.isdisjoint(series for series, _ in source)
        stage = step if isinstance(step, str) else None
        with self.pool.killing_after(step if isinstance(step, int) else None):
            self.store.run(job, stage=stage, workers=1, full_pull=full_pull)
        self.counts["runs"] += 1
        after = self.records[name] = Record(self.pool, name, stopped_early=step is not None)

        pulled = before.actuals | source
        most_are_gone = 2 * (len(pulled) - len(source)) > len(before.actuals)
        if self.keys["source.vanished"] == "withdraw" and (full_pull or not most_are_gone):
            pulled = source
        if isinstance(step, int):
            assert after.actuals in (before.actuals, pulled), "part of a pull was stored"
        else:
            assert after.actuals == (pulled if step in (None, "pull") else before.actuals), (
                "other actuals are stored"
            )
        after.check_old_origins_stay(before, self.pruned_before(name))
        # A pull may change an external forecast before the run gets to combining it. A hierarchy is reconciled in
        # one transaction, and published in later ones.
        after.check_values_are_weighted_sums(changing=() if step is None else (*self.plans, "reconciled"))
        if step is None:
            sums = self.check_hierarchy(after, before, pulled)
            after.check_every_series_has_a_forecast(self.newest_origins(pulled | sums), self.keys["horizon"])
            after.check_the_newest_distribution(self.keys)
            after.check_regressors(self.world.prices_of(source) if self.keys["source.regressors"] else {})
            after.check_overrides(self.world.overrides if self.keys["override"] else {})
            after.check_accuracy_agrees_with_errors()

    def check_hierarchy(self, after, before, actuals):
        """Returns the totals' actuals."""
        keys, names = self.keys["hierarchy"] or {}, {name for name, _ in actuals}
        # A series that has left the source keeps the group that it was last pulled with.
        groups = dict(after.read("attributes", "series, value"))
        assert not keys.get("levels") or all(
            groups[name] == self.world.groups[name] for name, _ in self.source
        )
        members = members_of(keys.get("levels"), groups, names)
        sums = sums_of(
            members, actuals, None if self.keys["source.missing"] == "zero" else keys.get("wait", 3)
        )
        check_totals(after, members, sums)
        check_forecasts_add_up(after, members, before if self.up_to_date else None)
        return sums

    def newest_origins(self, actuals):
        last = dict(sorted(actuals))
        zeros = ZERO_RUN if self.keys["source.missing"] == "zero" else 0
        return {series: min(period + zeros, max(last.values())) for series, period in last.items()}

    def pruned_before(self, job):
        statement = """select s.name, pruned_before from forecomb_store.series s
                       join forecomb_store.jobs j on j.id = s.job_id where j.name = %s and pruned_before is not null"""
        found = {name: origin - (FIRST_YEAR - 1970) * 12 for name, origin in self.pool.read(statement, [job])}
        return defaultdict(lambda: -math.inf, found)
