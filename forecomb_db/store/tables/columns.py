"""The metadata, and shorthands for the columns that recur."""

from typing import Any

from sqlalchemy import (
    Column,
    ForeignKey,
    Identity,
    Integer,
    MetaData,
    PrimaryKeyConstraint,
    Table,
)

from forecomb_db.store.schemas import SCHEMA

metadata = MetaData(schema=SCHEMA)


def required(kind: Any, *names: str, default: str | None = None) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False, server_default=default) for name in names]


def optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


def identity() -> Column[int]:
    return Column("id", Integer, Identity(), primary_key=True)


def job_id() -> Column[int]:
    return Column("job_id", Integer, ForeignKey("jobs.id"), nullable=False)


def superseded(table: Table) -> Table:
    """Where a row goes when a later run replaces it."""
    columns = [Column(column.name, column.type, nullable=column.nullable) for column in table.columns]
    key = PrimaryKeyConstraint(*table.primary_key.columns.keys(), "run_id")
    return Table(f"superseded_{table.name}", metadata, *columns, key)
