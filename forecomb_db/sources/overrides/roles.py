"""Which columns of a table of overrides are which. Its reason and author are carried like attributes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from forecomb_db.job.overrides import OverrideSpec
from forecomb_db.job.source import listed
from forecomb_db.sources.table import Table, folded

if TYPE_CHECKING:
    from forecomb_db.sources.roles import Roles

_WHOLE_NAME = ("series", "unique_id")
_VALUE = ("override", "value")
_NOTES = {
    "reason": ("reason", "comment", "comments", "note", "notes", "why"),
    "author": ("author", "planner", "by", "who", "user", "entered_by", "entered by"),
}


def note_column(headings: Sequence[str], spec: OverrideSpec, role: str) -> str | None:
    """The heading of the `reason` or the `author`."""
    stated, keys = getattr(spec, role), set(map(folded, spec.known.series))
    wanted = [folded(stated)] if stated else [name for name in _NOTES[role] if name not in keys]
    return next((own for name in wanted for own in headings if folded(own) == name), None)


def add_override_roles(table: Table, spec: OverrideSpec, roles: "Roles") -> None:
    def free(names: Sequence[str]) -> list[int]:
        found = (table.find(folded(name)) for name in names)
        return [at for at in dict.fromkeys(found) if at is not None and at not in roles.taken()]

    for role in _NOTES:
        name = getattr(spec, role) or note_column([column.name for column in table.columns], spec, role)
        if name and (at := table.require(name, role)) not in roles.taken():
            roles.attributes.append(at)
    if spec.series is None:
        keys = free(spec.known.series)
        is_a_key = any(folded(table.columns[at].name) in _WHOLE_NAME for at in keys)
        roles.series = keys if is_a_key else free(_WHOLE_NAME)[:1] or keys
    if (
        spec.period is None
        and not free(["period"])
        and len(free(spec.known.period)) == len(spec.known.period)
    ):
        roles.period = free(spec.known.period)
    if spec.value is None and spec.layout in (None, "long"):
        roles.values = free([*_VALUE, *spec.known.value])[:1]


def is_empty_list(table: Table, spec: object) -> bool:
    """Headings with no rows below them: the planner has withdrawn every override."""
    if len(table) or not isinstance(spec, OverrideSpec):
        return False
    stated = [name for own in (spec.series, spec.period, spec.value) for name in listed(own)]
    names = [*_WHOLE_NAME, *_VALUE, "period", *stated, *(name for own in spec.known for name in own)]
    return table.find(*map(folded, names)) is not None
