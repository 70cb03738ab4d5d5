"""What a run says of the overrides that it cannot use, or that look like slips."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from forecomb_db.core.calendar import Calendar
from forecomb_db.job.plan import Plan

if TYPE_CHECKING:
    from forecomb_db.sources.overrides.names import Names

Cases = Sequence[tuple[str, int]]
"""Each a series' name and a period."""
TIMES_LARGEST = 5
_ODD = f"outside the series' limits or over {TIMES_LARGEST} times its largest actual"
_SAYINGS = {
    "unknown": ("names no series of the job", "name no series of the job"),
    "late": (
        "came after its actual, and counts for nothing",
        "came after their actuals, and count for nothing",
    ),
    "waiting": ("lies beyond the horizon, and waits", "lie beyond the horizon, and wait"),
    "odd": (f"is {_ODD}, and is used as given", f"are {_ODD}, and are used as given"),
    "conflict": (
        "cannot be met, given the overrides and limits within that total, and is not used",
        "cannot be met, given the overrides and limits within those totals, and are not used",
    ),
}


def is_odd(plan: Plan, value: float, least: float, most: float) -> bool:
    """Whether it looks like a slip, beside the range of the series' actuals."""
    floor = 0.0 if plan.nonnegative or (plan.nonnegative is None and least >= 0) else None
    floor = floor if plan.floor is None else plan.floor
    outside = (floor is not None and value < floor) or (plan.ceiling is not None and value > plan.ceiling)
    return bool(outside or abs(value) > TIMES_LARGEST * max(-least, most) > 0)


def notices(calendar: Calendar, names: "Names | None" = None, **cases: Cases) -> list[str]:
    """One for each kind, in `_SAYINGS`, that has cases."""
    said = []
    for kind, own in cases.items():
        if own:
            (name, period), (one, several) = min(own), _SAYINGS[kind]
            which = f"of {name!r} for {calendar.label(period)}"
            text = f"the override {which} {one}"
            if len(own) > 1:
                text = f"{len(own):,} overrides, such as that {which}, {several}"
            said.append(text + (names.hint(name) if names and kind == "unknown" else ""))
    return said
