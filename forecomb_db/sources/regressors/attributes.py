"""Each series' attributes, and the countries or regions whose holidays it keeps."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from forecomb_db.core.attributes import Attribute
from forecomb_db.errors import InputError
from forecomb_db.job.regressors import HolidayColumn
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.intake import Spool
from forecomb_db.sources.table import folded, shown


def given_attributes(
    spool: Spool, levels: Sequence[str], since: datetime | None = None
) -> dict[str, dict[str, Attribute]]:
    """By attribute and series. Rows before `since` are only a part of the past, and may be out of date."""
    found, earliest = {}, -np.inf if since is None else np.datetime64(since, "s").astype(np.int64)
    for name, latest in spool.carried.attributes.items() if spool.carried else ():
        recent = (place for place, time in latest.times.items() if time >= earliest)
        found[name] = {spool.names[place]: latest.values[place] for place in recent}
        if latest.varying:
            moves = folded(name) in map(folded, levels)
            advice = (
                "All of its history is in the totals that it is in now"
                if moves
                else "If it drives the values, move it to `regressors`"
            )
            spool.warnings.add(
                f"{spool.reading.place}: the attribute {shown(name)} changes within {len(latest.varying):,} "
                f"series, such as {shown(spool.names[min(latest.varying)])}, and the latest was taken. {advice}"
            )
    return found


def holiday_regions(
    job: JobSpec,
    names: Sequence[str],
    attributes: Mapping[str, Sequence[Attribute | None]],
    warnings: set[str],
) -> list[tuple[str, ...]]:
    """By series. A region that the job names must be known; one in a column only leaves its series without."""
    if not job.holidays:
        return [()] * len(names)
    from forecomb_db.sources.holidays import check_region

    if not isinstance(job.holidays, HolidayColumn):
        regions = sorted({job.holidays} if isinstance(job.holidays, str) else set(job.holidays))
        for region in regions:
            try:
                check_region(region)
            except InputError as error:
                raise InputError(f"job {job.name!r}: holidays: {error}.") from None
        return [tuple(regions)] * len(names)
    column = folded(job.holidays.column)
    values = next((own for name, own in attributes.items() if folded(name) == column), [None] * len(names))
    texts, unknown = [value.text if value else "" for value in values], {}
    for text in dict.fromkeys(texts):
        try:
            check_region(text)
        except InputError as error:
            unknown[text] = str(error) if text else f"its {shown(job.holidays.column)} is empty"
    if without := [at for at, text in enumerate(texts) if text in unknown]:
        warnings.add(
            f"{len(without):,} series have no holidays, such as {shown(names[without[0]])}: "
            f"{unknown[texts[without[0]]]}"
        )
    return [() if text in unknown else (text,) for text in texts]
