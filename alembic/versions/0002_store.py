"""Store format 2. Its parts are the SQL files `0002_*.sql`, in order of name; TOML files comment the views."""

import tomllib
from pathlib import Path

from alembic import op
from psycopg import sql

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    folder, database = Path(__file__).parent, op.get_bind().connection.driver_connection
    database.execute("set local search_path = forecomb_store")
    for part in sorted(folder.glob("0002_*.sql")):
        database.execute(part.read_text(encoding="utf-8"))
    usual = tomllib.loads((folder / "0001_comments.toml").read_text(encoding="utf-8"))["columns"]
    comments: dict[str, dict[str, str]] = {}
    for part in sorted(folder.glob("0002_*.toml")):
        for view, texts in tomllib.loads(part.read_text(encoding="utf-8")).items():
            comments.setdefault(view, {}).update(texts)
    for view, texts in comments.items():
        name = sql.Identifier("forecomb", view)
        if "view" in texts:
            database.execute(sql.SQL("comment on view {} is {}").format(name, texts["view"]))
        columns = database.execute(
            "select attname, col_description(attrelid, attnum) from pg_attribute "
            "where attrelid = %s::regclass and attnum > 0",
            [f"forecomb.{view}"],
        )
        for column, before in columns.fetchall():
            text = texts.get(column) or before or usual[column]
            database.execute(
                sql.SQL("comment on column {}.{} is {}").format(name, sql.Identifier(column), text)
            )
