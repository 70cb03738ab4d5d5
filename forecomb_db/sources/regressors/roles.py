"""Which columns are regressors and attributes, and which join a table of regressors to the series."""

from typing import TYPE_CHECKING

from forecomb_db.errors import InputError
from forecomb_db.job.overrides import OverrideSpec
from forecomb_db.job.regressors import RegressorSpec
from forecomb_db.job.source import ReadingSpec, SourceSpec, listed
from forecomb_db.sources.kinds import Kind
from forecomb_db.sources.table import NoTableError, Table, folded, names, shown

if TYPE_CHECKING:
    from forecomb_db.sources.roles import Roles


def add_stated(table: Table, spec: ReadingSpec, roles: "Roles") -> None:
    """Add the roles that the job gives to those of its series, period and value."""
    if isinstance(spec, RegressorSpec):
        roles.regressors, roles.values, roles.named_by_column = roles.values, [], False
        roles.known_at = table.require(spec.known_at, "known_at") if spec.known_at else None
        if spec.series is None:
            joinable, taken = set(map(folded, spec.joinable)), roles.taken()
            columns = enumerate(table.columns)
            roles.series = [at for at, own in columns if folded(own.name) in joinable and at not in taken]
    elif isinstance(spec, SourceSpec):
        roles.regressors = list(
            dict.fromkeys(table.require(n, "regressors") for n in listed(spec.regressors))
        )
        roles.attributes = list(
            dict.fromkeys(table.require(n, "attributes") for n in listed(spec.attributes))
        )
        if spec.holiday_column is not None:
            roles.holidays = table.require(spec.holiday_column, "holidays")
        # In a wide table, the headings become a key with one of these names.
        headings = {name for name in ("series", "measure") if table.find(name) is None}
        levels = [name for name in spec.level_columns if folded(name) not in headings]
        roles.levels = [table.require(name, "hierarchy.levels") for name in levels]
        if both := [at for at in roles.levels if at in roles.values + roles.period]:
            raise InputError(f"{names(table, both)} is the `value` or the `period`, so it cannot be a level.")
        if both := [at for at in roles.values if at in roles.regressors + roles.attributes]:
            raise InputError(f"{names(table, both)} is the `value`, so it is not known ahead.")
        if both := [at for at in roles.regressors if at in roles.attributes]:
            raise InputError(f"{names(table, both)} is in both `regressors` and `attributes`. Choose one.")


def add_other_columns(table: Table, kinds: list[Kind], roles: "Roles") -> None:
    """In a table of regressors that does not name them, they are all the columns that are left, but for dates."""
    if not roles.regressors:
        taken = roles.taken()
        roles.regressors = [
            at
            for at, column in enumerate(table.columns)
            if at not in taken and kinds[at] is not Kind.PERIOD and not column.unnamed
        ]
    if not roles.regressors:
        every = names(table, range(len(table.columns)))
        raise NoTableError(
            f"no column holds a regressor, among {every}. For a list of dates, add a column of ones and set "
            '`missing = "zero"`.'
        )
    headings = [table.columns[at].name for at in roles.regressors]
    if twice := [name for name in headings if headings.count(name) > 1]:
        raise InputError(f"several columns are named {shown(twice[0])}. Give each regressor its own name.")


def described(table: Table, roles: "Roles", spec: ReadingSpec) -> list[str]:
    """For the note on how a source was read."""
    parts = {
        "regressors": roles.regressors,
        "notes" if isinstance(spec, OverrideSpec) else "attributes": roles.attributes,
        "known at": [] if roles.known_at is None else [roles.known_at],
    }
    return [f"{role} {names(table, columns)}" for role, columns in parts.items() if columns]
