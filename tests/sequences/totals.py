"""What must hold of a hierarchy's totals, worked out period by period from the source."""

import math

from tests.sequences.record import assert_same, close, month


def members_of(levels, groups, names):
    """By total. Where every group has one series, the series are the groups."""
    if levels is None:
        return {}
    found = {"total": sorted(names)}
    if levels and len({groups[name] for name in names}) < len(names):
        for name in sorted(names):
            found.setdefault(f"group={groups[name]}", []).append(name)
    return found


def sums_of(members, actuals, wait):
    """With no `wait`, an absent row is zero."""
    firsts, lasts = dict(sorted(actuals, reverse=True)), dict(sorted(actuals))
    newest, sums = max(lasts.values()), {}
    for total, names in members.items():
        for period in {period for name, period in actuals if name in names}:
            owed = [
                name
                for name in names
                if wait is not None
                and firsts[name] <= period
                and (period <= lasts[name] or lasts[name] + wait >= newest)
            ]
            if all((name, period) in actuals for name in owed):
                sums[total, period] = math.fsum(actuals.get((name, period), 0) for name in names)
    return sums


def check_totals(record, members, sums):
    assert sorted(record.read("hierarchy", "total, series")) == sorted(
        (total, name) for total, names in members.items() for name in names
    )
    assert_same(record.totals, {key: close(value) for key, value in sums.items()})


def check_forecasts_add_up(record, members, before=None):
    """Each total's newest, and all that it has been given since `before`."""
    newest, firsts = record.last_published(), dict(sorted(record.actuals, reverse=True))
    unsaid = "is_total and coalesce(fallback, '') not like 'unreconciled%%'"
    for total, origin, step, value in record.read(
        "published_forecasts", f"series, {month('origin')}, step, model_value", unsaid
    ):
        if origin == newest[total] or (before and (total, origin, step, None) not in before.current):
            # An item keeps its old forecasts when its early actuals are withdrawn, but had then not started.
            started = [name for name in members[total] if firsts[name] <= origin]
            parts = [record.current.get((name, origin, step, None), 0) for name in started]
            assert value == close(sum(parts)), (total, origin, step, parts)
