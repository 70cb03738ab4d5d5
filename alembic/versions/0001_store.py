"""Store format 1: the tables, the views and their comments."""

import tomllib
from pathlib import Path

from alembic import op
from psycopg import sql

revision = "0001"
down_revision = None


def upgrade() -> None:
    def beside(name: str) -> str:
        return Path(__file__).with_name(name).read_text(encoding="utf-8")

    database = op.get_bind().connection.driver_connection
    database.execute(beside("0001_tables.sql"))
    database.execute(beside("0001_views.sql"))
    comments = tomllib.loads(beside("0001_comments.toml"))
    usual = comments.pop("columns")
    for view, own in comments.items():
        name = sql.Identifier("forecomb", view)
        database.execute(sql.SQL("comment on view {} is {}").format(name, own["view"]))
        for column in database.execute(sql.SQL("select * from {} limit 0").format(name)).description:
            text = own.get(column.name) or usual[column.name]
            database.execute(
                sql.SQL("comment on column {}.{} is {}").format(name, sql.Identifier(column.name), text)
            )
