"""Write docs/columns.md from the comments on the views: `python -m tests.columns_page`."""

from collections import Counter
from itertools import groupby
from pathlib import Path

from forecomb_db.store.embedded import EmbeddedServer
from forecomb_db.store.migrate import upgrade
from tests.conftest import temporary_home
from tests.support import sql

PAGE = Path(__file__).parents[1] / "docs/columns.md"
COMMON_FROM = 4
"""A column with the same comment in so many views is described once."""
COLUMNS = """
select relname, obj_description(c.oid, 'pg_class'), attname, col_description(c.oid, attnum)
from pg_class c join pg_attribute on attrelid = c.oid
where relnamespace = 'forecomb'::regnamespace and relkind = 'v' and attnum > 0
order by relname collate "C", attnum"""
OPENING = """# Columns

Every column of every view. The database has the same text as comments: `\\d+ forecomb.errors` in psql shows them.
[The views](views.md) says which view answers which question.

## Common columns

These mean the same in every view that does not describe them again.
"""


def table(columns):
    """Numbered columns, such as the keys, share a row."""
    lines = ["| column | meaning |", "|---|---|"]
    for _, alike in groupby(
        columns, lambda column: column[0].rstrip("0123456789") if column[0][:4] == "key_" else column
    ):
        names, comments = zip(*alike, strict=True)
        comment = "The values of the key columns, in order." if len(names) > 1 else comments[0]
        lines.append(f"| {listed(names)} | " + comment.replace("|", "\\|") + " |")
    return "\n".join(lines) + "\n"


def listed(names):
    return ", ".join(f"`{name}`" for name in names)


def page(url):
    found, common = sql(url, COLUMNS), {}
    for (name, comment), count in Counter(row[2:] for row in found).most_common():
        if count >= COMMON_FROM:
            common.setdefault(name, comment)
    parts = [OPENING, table(common.items())]
    for (view, comment), rows in groupby(found, lambda row: row[:2]):
        columns = [row[2:] for row in rows]
        own = [column for column in columns if column not in common.items()]
        shared = listed(name for name, text in columns if (name, text) not in own)
        parts += [f"## {view}\n", f"{comment} Common columns: {shared}.\n", *([table(own)] if own else [])]
    return "\n".join(parts)


if __name__ == "__main__":
    with temporary_home() as home:
        server = EmbeddedServer(home)
        server.hold()
        upgrade(server.url)
        PAGE.write_text(page(server.url))
