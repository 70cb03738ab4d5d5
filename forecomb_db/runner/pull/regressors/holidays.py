"""Store the job's holidays, so that an upgrade of the library that lists them changes no replay.

Past days are never changed. A coming day that the library adds or drops is known so from the newest origin on.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date

import numpy as np

from forecomb_db.core.holidays import years_around
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.runner.pull.regressors.context import Storing

Days = set[tuple[date, str]]


def store_holidays(storing: Storing, kept: Sequence[tuple[str, ...]]) -> None:
    """`kept` has each series' regions."""
    years = {region: range(first, last + 1) for region, first, last in storing.query("holiday_regions")}
    wanted = {region for regions in set(kept) for region in regions}
    if not (years or wanted):
        return
    moved = defaultdict(list)
    for at, (regions,) in enumerate(storing.query("series_holidays", series=storing.ids.tolist()).fetchall()):
        if tuple(regions) != kept[at]:
            moved[kept[at]].append(at)
    for regions, places in moved.items():
        storing.query("set_series_holidays", series=storing.ids[places].tolist(), regions=list(regions))
        storing.changed[places] = True
    if unused := sorted(years.keys() - wanted):
        storing.query("forget_holiday_regions", regions=unused)
    for region in sorted(wanted):
        if _update(storing, region, years.get(region, range(0))):
            storing.changed[[region in regions for regions in kept]] = True


def _update(storing: Storing, region: str, years: range) -> bool:
    """Store the years that are missing. Returns whether a day changed in the `years` that were stored."""
    from forecomb_db.sources.holidays import holidays_between, years_lacking

    calendar, origin = storing.calendar, int(storing.newest.max())
    periods = storing.first_period, origin + storing.pull.job.horizon
    first, last = years_around(calendar, *periods)
    first, last = min([first, *years[:1]]), max([last + 1, *years[-1:]])
    found = storing.query("holidays", regions=[region])
    stored = {(day, name) for _, day, name, _, until in found if until == AFTER_ALL}
    listed = _under_stored_names(holidays_between(region, first, last), stored)

    def write(statement: str, days: Days, known: int) -> None:
        if days:
            dates, names = map(list, zip(*sorted(days), strict=True))
            storing.query(statement, region=region, days=dates, names=names, origin=known, never=AFTER_ALL)

    if range(first, last + 1) != years:
        write("add_holidays", {(day, name) for day, name in listed if day.year not in years}, BEFORE_ALL)
        storing.query("set_holiday_years", region=region, first=first, last=last)
        storing.pull.warnings += filter(None, [years_lacking(region, *years_around(calendar, *periods, 0))])
    soonest = calendar.starts(origin + 1).astype("datetime64[D]")
    differing = {
        (day, name) for day, name in listed ^ stored if day.year in years and np.datetime64(day) >= soonest
    }
    write("add_holidays", differing & listed, origin)
    write("end_holidays", differing & stored, origin)
    return bool(differing)


def _under_stored_names(listed: Collection[tuple[date, str]], stored: Days) -> Days:
    """A holiday that the library has renamed keeps its stored name, and so its history."""
    gone, new = defaultdict(list), defaultdict(list)
    for day, name in stored.difference(listed):
        gone[day].append(name)
    known = {name for _, name in stored}
    for day, name in listed:
        if name not in known:
            new[day].append(name)
    names = {new[day][0]: gone[day][0] for day in sorted(gone) if len(gone[day]) == len(new[day]) == 1}
    return {(day, names.get(name, name)) for day, name in listed}
