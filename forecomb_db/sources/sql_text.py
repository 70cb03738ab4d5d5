"""Just enough reading of a user's SQL to run it, untouched, inside a larger statement."""

import re

from forecomb_db.errors import ForecombError, InputError

_QUERY_WORDS = ("select", "with", "values", "table", "from", "pivot", "unpivot")
_ESCAPED_STRING = r"'(?:[^'\\]|\\.)*'"
_NAME_PART = r'"(?:[^"]|"")+"|`[^`]+`|\[[^\]]+\]|[^."`\[]+'


def _tokens(dialect: str) -> re.Pattern[str]:
    comment, quoted = r"--[^\n]*|/\*.*?\*/", r"""'[^']*'|"[^"]*"|`[^`]*`"""
    if dialect in ("mysql", "mariadb", "bigquery"):
        comment, quoted = rf"{comment}|#[^\n]*", rf"{_ESCAPED_STRING}|{quoted}"
    elif dialect in ("sqlite", "mssql"):
        quoted += r"|\[[^\]]*\]"
    else:
        quoted += rf"|[eE]{_ESCAPED_STRING}|(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)"
    return re.compile(rf"(?P<comment>{comment})|{quoted}|\w[\w$]*|\S", re.DOTALL)


def single_query(sql: str, dialect: str) -> str:
    """The query without its closing semicolons. Anything but one query is refused."""
    tokens = [token for token in _tokens(dialect).finditer(sql) if not token["comment"]]
    while tokens and tokens[-1][0] == ";":
        sql = sql[: tokens.pop().start()]
    words = [token[0].lower() for token in tokens if token[0] != "("]
    if ";" in words:
        raise ForecombError("it has several statements; a source is one read-only query")
    if not words or words[0] not in _QUERY_WORDS:
        start = f"starts with {words[0]!r}" if words else "is empty"
        raise ForecombError(f"it {start}; a source is one read-only query, such as a SELECT")
    return sql


def name_parts(table: str) -> list[tuple[str, bool]]:
    """The parts of schema.table, each with whether the user quoted it."""
    if not re.fullmatch(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART}))*", table):
        raise InputError(f'`table` should be a name such as mart.sales or "My Sales", not {table!r}.')
    return [
        (part[1:-1].replace('""', '"'), True) if part[0] in '"`[' else (part.strip(), False)
        for part in re.findall(_NAME_PART, table)
    ]
