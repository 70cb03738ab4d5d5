"""What the views show of one job, and what must hold of it."""

import math
from collections import defaultdict

import pytest

from tests.support import sql

FIRST_YEAR = 1990


def month(column):
    """SQL for a timestamp as the number that the sequences use."""
    return (
        f"(extract(year from {column}) * 12 + extract(month from {column}) - 1 - {FIRST_YEAR * 12})::integer"
    )


def close(value):
    return value if value is None else pytest.approx(value, rel=1e-9, abs=1e-9)


def assert_same(one, other):
    differences = {
        key: (one.get(key), other.get(key)) for key in one | other if one.get(key) != other.get(key)
    }
    assert not differences, differences


class Record:
    def __init__(self, url, job):
        self.url, self.job = url, job
        found = self.read("actual_history", f"series, {month('period')}, value", "not superseded")
        self.actuals = {(series, period): value for series, period, value in found}
        self.issued, self.current = set(), {}
        key = f"series, {month('origin')}, step"
        for view, columns in (
            ("forecast_history", f"superseded, {key}, method, value, run_id"),
            ("intervals", f"superseded, {key}, level, array[lo, hi]::text, run_id"),
            ("published_forecasts", f"false, {key}, null, value, run_id"),
        ):
            for superseded, *row in self.read(view, columns):
                if row[3] is not None:
                    self.issued.add(tuple(row))
                if not superseded:
                    self.current[tuple(row[:4])] = row[4]
        """`current` is by series, origin, step, and a method, an interval's level, or None for the published value."""

    def read(self, view, columns, condition="true"):
        statement = f"select {columns} from forecomb.{view} where job = %s and {condition}"
        return sql(self.url, statement, [self.job])

    def last_published(self):
        last = defaultdict(lambda: -math.inf)
        for series, origin, _, what in self.current:
            if what is None:
                last[series] = max(last[series], origin)
        return last

    def check_old_origins_stay(self, before, pruned_before):
        """Only the last published origin may be issued again, and a superseded issue is kept."""
        was, now = before.last_published(), self.last_published()
        for key, value in before.current.items():
            series, origin = key[:2]
            if pruned_before[series] <= origin < min(was[series], now[series]):
                assert self.current.get(key) == value, key
        lost = [row for row in before.issued - self.issued if row[1] >= pruned_before[row[0]]]
        assert not lost, lost

    def check_every_series_has_a_forecast(self, newest_origins, horizon):
        found = self.read("latest_forecasts", f"series, {month('origin')}, step, value, lo_80, hi_80")
        expected = [
            (series, origin, step + 1) for series, origin in newest_origins.items() for step in range(horizon)
        ]
        assert sorted(row[:3] for row in found) == sorted(expected), (found, expected)
        for *key, value, lo, hi in found:
            assert all(map(math.isfinite, (value, lo, hi))) and lo <= value <= hi, key

    def check_values_are_weighted_sums(self, changing=()):
        """But for the combinations with a member in `changing`."""
        sums = {}
        columns = f"series, {month('origin')}, step, combiner, member, weight, intercept"
        for *case, combiner, member, weight, intercept in self.read("weights", columns):
            assert (*case, member) in self.current, (case, combiner, member)
            weight = math.nan if member in changing else weight
            sums[*case, combiner] = (
                sums.get((*case, combiner), intercept) + weight * self.current[*case, member]
            )
        for key, total in sums.items():
            # Forecasts of a series with no negative value are clipped.
            assert math.isnan(total) or self.current[key] in (close(total), max(total, 0)), key
        columns = f"series, {month('origin')}, step, method, value"
        for *key, value in self.read("published_forecasts", columns, "fallback is null"):
            assert value in (close(self.current.get(tuple(key))), 0), key

    def check_accuracy_agrees_with_errors(self):
        measures = "count(*), avg(abs(error)), avg(scaled_error), avg(smape)"
        errors = self.read("errors", f"series, method, step, {measures}", "true group by 1, 2, 3")
        accuracy = self.read("accuracy", "series, method, step, n, mae, mase, smape")
        assert_same(
            {row[:3]: row[3:] for row in accuracy}, {row[:3]: tuple(map(close, row[3:])) for row in errors}
        )
        counts = defaultdict(int)
        for _, method, _, count, *_ in errors:
            counts[method] += count
        assert_same(dict(self.read("leaderboard", "method, n")), counts)

    def check_same_through(self, other, cutoff):
        """`other` had the same events, but other actuals after the period `cutoff`."""
        mine, theirs = (
            {k: v for k, v in record.current.items() if k[1] <= cutoff} for record in (self, other)
        )
        assert_same(mine, theirs)
