"""The statements that are sent to a warehouse: the whole source, or the rows from some bounds on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from forecomb_db.errors import InputError
from forecomb_db.sources.bounds import Bound
from forecomb_db.sources.warehouses import Warehouse

_NAME_PART = r'"(?:[^"]|"")+"|`[^`]+`|\[[^\]]+\]|[^."`\[]+'


@dataclass(frozen=True)
class QueryShape:
    start: int
    end: int
    """The query's place in its text, without the semicolons around it."""
    ordered: bool
    nestable: bool
    """False if the database is known to refuse it as a subquery."""


def name_parts(table: str) -> list[tuple[str, bool]]:
    """The parts of schema.table, each with whether the user quoted it."""
    if not re.fullmatch(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART}))*", table):
        raise InputError(f'`table` should be a name such as mart.sales or "My Sales", not {table!r}.')
    return [
        (part[1:-1].replace('""', '"'), True) if part[0] in '"`[' else (part.strip(), False)
        for part in re.findall(_NAME_PART, table)
    ]


def from_table(warehouse: Warehouse, parts: Sequence[tuple[str, bool]], bounds: Sequence[Bound]) -> str:
    relation = ".".join(warehouse.quoted(part, always) for part, always in parts)
    return _filtered(warehouse, relation, bounds) if bounds else f"SELECT * FROM {relation}"


def from_query(warehouse: Warehouse, query: str, bounds: Sequence[Bound]) -> str:
    # On lines of its own, for a closing comment. Oracle takes no AS before the alias.
    return _filtered(warehouse, f"(\n{query}\n) forecomb_source", bounds) if bounds else query


def _filtered(warehouse: Warehouse, relation: str, bounds: Sequence[Bound]) -> str:
    conditions = []
    for number, bound in enumerate(bounds, 1):
        # Oracle and Snowflake report upper-case names in lower case, and match them only unquoted.
        name = warehouse.escaped(warehouse.quoted(bound.column, always=False))
        conditions.append(f"{name} >= {warehouse.placeholder(number)}")
        if bound.or_null:
            conditions.append(f"{name} IS NULL")
    return f"SELECT * FROM {warehouse.escaped(relation)} WHERE {' OR '.join(conditions)}"
