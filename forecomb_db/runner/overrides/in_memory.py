"""A job's overrides on the newest forecasts of a replay, as its first run would publish them."""

import logging

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.engine.limits import Limits
from forecomb_db.engine.overrides.adjust import Forecasts, adjust
from forecomb_db.engine.overrides.bounds import moved
from forecomb_db.engine.shard import Shard
from forecomb_db.runner.replay import Replayed
from forecomb_db.sources.overrides.names import Names
from forecomb_db.sources.overrides.notices import is_odd, notices
from forecomb_db.sources.overrides.reading import entries_of

log = logging.getLogger(__name__)


def with_overrides(replayed: Replayed, numbers: Floats) -> tuple[Floats, Bools]:
    """`numbers` is series × step × (the value, then bounds and quantiles). Also says which were overridden."""
    plan, panel, totals = replayed.plan, replayed.panel, replayed.totals
    places = {name: at for at, name in enumerate(panel.names)}
    names = Names(replayed.key_columns, places, [panel.names[at] for at in totals])
    entries = entries_of(replayed.overrides, names, plan.calendar)
    steps = {
        (name, period): period - int(panel.newest[places[name]]) for name, period in entries if name in places
    }
    least, most = (own.reduceat(panel.actuals, panel.spans.offsets[:-1]) for own in (np.fmin, np.fmax))
    given, odd = np.full(numbers.shape[:2], np.nan), []
    for case, step in steps.items():
        at, value = places[case[0]], entries[case].value
        if 0 < step <= plan.horizon:
            given[at, step - 1] = value
        if step > 0 and is_odd(plan, value, least[at], most[at]):
            odd.append(case)
    limits = Limits.of(plan, Shard.empty(panel, panel.newest, 0, 0))
    values, conflicts = adjust(
        Forecasts(panel.newest, numbers[..., 0], limits.floors, limits.ceilings, totals), given
    )
    warnings = notices(
        plan.calendar,
        names,
        unknown=[case for case in entries if case not in steps],
        late=[case for case, step in steps.items() if step <= 0],
        waiting=[case for case, step in steps.items() if step > plan.horizon],
        odd=odd,
    )
    unmet = [
        (panel.names[at], int(panel.newest[at]) + step + 1) for at, step in np.argwhere(conflicts).tolist()
    ]
    for warning in [*warnings, *notices(plan.calendar, conflict=unmet)]:
        log.warning("%s", warning)
    lowest, highest = limits.floors[:, None, None], limits.ceilings[:, None, None]
    return moved(numbers, numbers[..., :1], values[..., None], lowest, highest), ~np.isnan(values)
