"""A job file's entry for a combiner, parsed and checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from forecomb_db.combiners.base import FEWEST_ERRORS, Combiner, Trained
from forecomb_db.combiners.registry import combiner_class
from forecomb_db.combiners.screening import Screen
from forecomb_db.core.options import Options, suggestion, validated
from forecomb_db.errors import InputError

LONGEST_WINDOW = 10_000


class _Entry(Options):
    """The keys that every combiner has."""

    method: str
    window: int | None = Field(None, ge=1, le=LONGEST_WINDOW, strict=True)
    members: list[str] | None = Field(None, min_length=1)
    screen: Screen | None = None
    name: str | None = Field(None, min_length=1)


@dataclass(frozen=True, slots=True)
class CombinerSpec:
    name: str
    method: str
    combiner: Combiner
    members: tuple[str, ...]
    window: int | None
    """None for an untrained combiner, and for a validation window as long as the horizon."""
    screen: Screen | None

    def definition(self) -> dict[str, Any]:
        """Everything that decides the numbers, as an entry that parses back to this spec."""
        entry = {
            "name": self.name,
            "method": self.method,
            "members": list(self.members),
            "window": self.window,
            "screen": self.screen and self.screen.model_dump(exclude_none=True),
            **self.combiner.model_dump(mode="json"),
        }
        return {key: value for key, value in entry.items() if value is not None}

    def window_at(self, horizon: int) -> int:
        return self.window or max(horizon, FEWEST_ERRORS)

    def lookback(self, horizon: int) -> int | None:
        """How many of the series' rows before an origin are read; None for all."""
        rows = 0
        if isinstance(self.combiner, Trained):
            rows = self.window_at(horizon) + (0 if self.combiner.train_on == "one_step" else horizon - 1)
        if self.screen is None or self.screen.by != "series":
            return rows
        screened = self.screen.lookback(horizon)
        return None if screened is None else max(rows, screened)

    @property
    def uses_job_errors(self) -> bool:
        return self.combiner.uses_job_errors or (self.screen is not None and self.screen.by != "series")

    def job_lookback(self, horizon: int) -> int | None:
        """How many rows before an origin the job's errors must cover; None for all."""
        if self.combiner.uses_job_errors:
            return None
        return 0 if self.screen is None or self.screen.by == "series" else self.screen.lookback(horizon)


def parse_combiner(entry: str | Mapping[str, Any], available: Sequence[str]) -> CombinerSpec:
    """Parse "var_24" or a table. `available` names the job's models and external methods."""
    table = _as_table(entry)
    kind = combiner_class(table["method"])
    place = f"combiner {table.get('name') or (entry if isinstance(entry, str) else table['method'])!r}"
    keys = [*_Entry.model_fields, *kind.model_fields]
    for key in table:
        if key not in keys:
            raise InputError(f"{place}: unknown key {key!r}. {suggestion(str(key), keys)}")
    common = validated(_Entry, {key: table[key] for key in table if key in _Entry.model_fields}, place)
    combiner = validated(kind, {key: table[key] for key in table if key in kind.model_fields}, place)
    members = tuple(common.members or available)
    _check_members(members, available, place)
    _check_members(combiner.named_members(), members, place)
    name = common.name or (f"{common.method}_{common.window}" if common.window else common.method)
    window = _window(combiner, common.window, place)
    return CombinerSpec(name, common.method, combiner, members, window, common.screen)


def _as_table(entry: object) -> dict[str, Any]:
    table: dict[str, Any] = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
    if not isinstance(table.get("method"), str):
        raise InputError(f'combiner {entry!r}: should be a name such as "var_24", or a table with a method')
    if suffixed := re.fullmatch(r"(.+)_([0-9]{1,18})", table["method"]):
        if "window" in table:
            raise InputError(f"combiner {table['method']!r}: give the window as a suffix or a key, not both")
        table.update(method=suffixed[1], window=int(suffixed[2]))
    return table


def _check_members(members: Sequence[str], available: Sequence[str], place: str) -> None:
    for member in members:
        if member not in available:
            raise InputError(f"{place}: unknown member {member!r}. {suggestion(member, available)}")
        if members.count(member) > 1:
            raise InputError(f"{place}: member {member!r} is listed twice")


def _window(combiner: Combiner, given: int | None, place: str) -> int | None:
    if not isinstance(combiner, Trained):
        if given is not None:
            raise InputError(f"{place}: this method is not trained, so it takes no window")
        return None
    window = given or (None if combiner.train_on == "validation" else combiner.default_window)
    if combiner.min_errors is not None:
        if window is None:
            raise InputError(f"{place}: min_errors needs a window")
        if combiner.min_errors > window:
            raise InputError(f"{place}: min_errors ({combiner.min_errors}) is over the window ({window})")
    return window
