"""The named queries in the `sql` folder. Each starts at a line `-- name: NAME`."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from psycopg import Cursor

from forecomb_db.store.connection import Connection


@cache
def _queries() -> dict[str, str]:
    text = "\n".join(
        file.read_text(encoding="utf-8") for file in sorted(Path(__file__).with_name("sql").glob("*.sql"))
    )
    parts = re.split(r"^-- name: (\w+)\n", text, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def query(connection: Connection, name: str, /, **parameters: Any) -> Cursor[tuple[Any, ...]]:
    """Run a named query. `{run}` in it stands for the run's number, which staging tables carry."""
    text = _queries()[name]
    if "{staging}" in text:
        text = text.replace("{staging}", row(connection, "staging_kind")[0])
    if "{run}" in text:
        text = text.replace("{run}", str(int(parameters["run"])))
    return connection.execute(text, {key: _sent(value) for key, value in parameters.items()}, binary=True)


def _sent(value: Any) -> Any:
    """A numpy array of integers goes as text, which is several times quicker than psycopg's way with a list."""
    if getattr(value, "ndim", 0) == 1 and value.dtype.kind == "i":
        return "{" + str(value.tolist())[1:-1] + "}"
    return value


def row(connection: Connection, name: str, /, **parameters: Any) -> tuple[Any, ...]:
    """The only row of a named query."""
    (only,) = query(connection, name, **parameters).fetchall()
    return only
