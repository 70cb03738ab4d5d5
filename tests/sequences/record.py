"""What the views show of one job, and what must hold of it."""

import math
from collections import defaultdict

import pytest

from tests.sequences.world import CEILING, FIRST_YEAR, FLOOR

GROUPED = "true group by 1, 2, 3"
DECILES = [at / 10 for at in range(1, 10)]


def month(column):
    """SQL for a timestamp as the number that the sequences use."""
    return (
        f"(extract(year from {column}) * 12 + extract(month from {column}) - 1 - {FIRST_YEAR * 12})::integer"
    )


def close(value):
    return value if value is None else pytest.approx(value, rel=1e-9, abs=1e-9)


def may_be_clipped(value, unclipped):
    """At a limit that the job has, or had when the value was issued."""
    return value in (close(unclipped), max(unclipped, 0), max(unclipped, FLOOR), min(unclipped, CEILING))


def assert_same(one, other):
    differences = {
        key: (one.get(key), other.get(key)) for key in one | other if one.get(key) != other.get(key)
    }
    assert not differences, differences


class Record:
    def __init__(self, pool, job, stopped_early=False):
        self.pool, self.job, self.stopped_early = pool, job, stopped_early
        found = self.read("actual_history", f"series, {month('period')}, value", "not superseded")
        self.is_total = dict(self.read("series", "series, is_total"))
        self.actuals, self.totals = {}, {}
        for series, period, value in found:
            (self.totals if self.is_total[series] else self.actuals)[series, period] = value
        self.issued, self.current = set(), {}
        key = f"series, {month('origin')}, step"
        for view, columns in (
            ("forecast_history", f"superseded, {key}, method, value, run_id"),
            ("intervals", f"superseded, {key}, level, array[lo, hi]::text, run_id"),
            ("published_forecasts", f"false, {key}, null, model_value, run_id"),
        ):
            for superseded, *row in self.read(view, columns):
                if row[3] is not None:
                    self.issued.add(tuple(row))
                if not superseded:
                    self.current[tuple(row[:4])] = row[4]
        self.overridden = set(self.read("published_forecasts", key, "overridden"))
        for *case, values in self.read("quantiles", f"{key}, array_agg(value order by quantile)", GROUPED):
            self.current[*case, "quantiles"] = values
        """`current` is by series, origin, step, and a method, an interval's level, "quantiles", or None for the
        published value."""

    def read(self, view, columns, condition="true"):
        statement = f"select {columns} from forecomb.{view} where job = %s and {condition}"
        return self.pool.read(statement, [self.job])

    def last_published(self):
        last = defaultdict(lambda: -math.inf)
        for series, origin, _, what in self.current:
            if what is None:
                last[series] = max(last[series], origin)
        return last

    def check_old_origins_stay(self, before, pruned_before):
        """Only the last published origin may be issued again, and a superseded issue is kept."""
        was, now = before.last_published(), self.last_published()
        # Overrides are applied after publishing, so a run that stopped in between leaves that to the next.
        caught_up = self.overridden - before.overridden if before.stopped_early else set()
        for key, value in before.current.items():
            series, origin, _, what = key
            if key[:3] in caught_up and (what == "quantiles" or isinstance(what, float)):
                continue
            if pruned_before[series] <= origin < min(was[series], now[series]):
                assert self.current.get(key) == value, key
        lost = [row for row in before.issued - self.issued if row[1] >= pruned_before[row[0]]]
        # The bounds of a forecast move with its override, whose own vintages are kept.
        moved = before.overridden | self.overridden
        lost = [row for row in lost if isinstance(row[3], str) or row[:3] not in moved]
        assert not lost, lost

    def check_overrides(self, given):
        """The newest forecasts have those in the source, totals follow, and what was published is scored."""
        moves = defaultdict(float)
        columns = f"series, {month('period')}, value, model_value, overridden"
        for *case, value, model_value, overridden in self.read("latest_forecasts", columns, "not is_total"):
            assert (value, overridden) == (given.get(tuple(case), model_value), tuple(case) in given), case
        found = self.read(
            "published_forecasts", f"series, {month('origin')}, step, value", "overridden and not is_total"
        )
        scored = {key[:3]: value for key, value in self.current.items() if key[3] == "override"}
        assert_same(
            {row[:3]: row[3] for row in found},
            {k: v for k, v in scored.items() if (*k, None) in self.current},
        )
        latest = self.read("latest_forecasts", "series, period, value - model_value, origin, value")
        origins, members = {row[0]: row[3] for row in latest}, self.read("hierarchy", "total, series")
        for series, period, move, origin, _ in latest:
            for total in (total for total, item in members if item == series and origins[total] <= origin):
                moves[total, period] += move
        for series, period, move, _, value in latest:
            assert (series, period) not in moves or move == close(moves[series, period]) or value == 0, series

    def check_every_series_has_a_forecast(self, newest_origins, horizon):
        found = self.read("latest_forecasts", f"series, {month('origin')}, step, value, lo_80, hi_80")
        expected = [
            (series, origin, step + 1) for series, origin in newest_origins.items() for step in range(horizon)
        ]
        assert sorted(row[:3] for row in found) == sorted(expected), (found, expected)
        for *key, value, lo, hi in found:
            assert all(map(math.isfinite, (value, lo, hi))) and lo <= value <= hi, key

    def check_the_newest_distribution(self, keys):
        """It has the job's quantiles, in order and within its limits, for each step and each total of steps."""
        floor = keys["forecast.floor"] or -math.inf
        asked, newest = sorted([*DECILES, *keys["combine.quantiles"]]), self.last_published()
        columns = "series, steps, array_agg(quantile order by quantile), array_agg(value order by quantile)"
        totals = {row[:2]: row[2:] for row in self.read("latest_totals", columns, "true group by 1, 2")}
        for (series, origin, step, what), value in self.current.items():
            if what is None and origin == newest[series]:
                ceiling = math.inf if self.is_total[series] else keys["forecast.ceiling"] or math.inf
                quantiles, (given, sums) = (
                    self.current[series, origin, step, "quantiles"],
                    totals[series, step],
                )
                assert floor <= value <= ceiling and len(quantiles) == len(asked) and given == asked, series
                assert [floor, *quantiles, ceiling] == sorted([floor, *quantiles, ceiling]), series
                assert sums == sorted(sums) and all(map(math.isfinite, sums)), series
                assert step * floor - 1e-9 <= sums[0] and sums[-1] <= step * ceiling + 1e-9, series

    def check_regressors(self, prices):
        """A price that left the source may stay, since the past is never withdrawn."""
        found = self.read("regressors", f"series, {month('period')}, value", "regressor = 'price'")
        stored = {(series, period): value for series, period, value in found}
        assert_same({key: stored.get(key) for key in prices}, prices)
        assert all(math.isfinite(effect) for (effect,) in self.read("effects", "effect"))

    def check_values_are_weighted_sums(self, changing=()):
        """But for the methods in `changing`, and the combinations with a member in it."""
        sums = {}
        columns = f"series, {month('origin')}, step, combiner, member, weight, intercept"
        for *case, combiner, member, weight, intercept in self.read("weights", columns):
            assert (*case, member) in self.current, (case, combiner, member)
            weight = math.nan if member in changing else weight
            sums[*case, combiner] = (
                sums.get((*case, combiner), intercept) + weight * self.current[*case, member]
            )
        for key, total in sums.items():
            assert math.isnan(total) or may_be_clipped(self.current[key], total), key
        columns = f"series, {month('origin')}, step, method, model_value"
        for *key, value in self.read("published_forecasts", columns, "fallback is null"):
            assert key[-1] in changing or may_be_clipped(value, self.current[*key]), key

    def check_accuracy_agrees_with_errors(self):
        measures = "count(*), avg(abs(error)), avg(scaled_error), avg(smape)"
        errors = self.read("errors", f"series, method, step, {measures}", GROUPED)
        accuracy = self.read("accuracy", "series, method, step, n, mae, mase, smape")
        assert_same(
            {row[:3]: row[3:] for row in accuracy}, {row[:3]: tuple(map(close, row[3:])) for row in errors}
        )
        counts = defaultdict(int)
        for _, method, _, count, *_ in errors:
            counts[method] += count
        assert_same(dict(self.read("leaderboard", "method, n")), counts)
        self.check_accuracy_by_period_agrees_with_errors()

    def check_accuracy_by_period_agrees_with_errors(self):
        measures = "count(*), sum(abs(error)) / nullif(sum(abs(actual)), 0), avg(error), avg(scaled_error)"
        errors = self.read("errors", f"method, period, step, {measures}", "true group by 1, 2, 3")
        stored = self.read("accuracy_by_period", "method, period, step, n, wape, bias, mase")
        assert_same(
            {row[:3]: row[3:] for row in stored}, {row[:3]: tuple(map(close, row[3:])) for row in errors}
        )

    def check_same_through(self, other, cutoff):
        """`other` had the same events, but other actuals after the period `cutoff`."""
        mine, theirs = (
            {k: v for k, v in record.current.items() if k[1] <= cutoff} for record in (self, other)
        )
        assert_same(mine, theirs)
