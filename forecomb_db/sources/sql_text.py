"""Reads a user's SQL with sqlglot, to check it. It is always sent as the user wrote it."""

from contextlib import suppress
from typing import Any

from sqlglot import Dialect, exp
from sqlglot.errors import SqlglotError
from sqlglot.tokens import Token, TokenType

from forecomb_db.errors import ForecombError
from forecomb_db.sources.statements import QueryShape

_SQLGLOT_NAMES = {
    "postgresql": "postgres",
    "mariadb": "mysql",
    "mssql": "tsql",
    "awsathena": "athena",
    "clickhousedb": "clickhouse",
}
_QUERY_WORDS = ("select", "with", "values", "table", "from", "pivot", "unpivot")
_WRITING_WORDS = (
    "insert",
    "update",
    "delete",
    "merge",
    "into",
    "create",
    "alter",
    "drop",
    "truncate",
    "grant",
)
# T-SQL needs no semicolon between statements. It reserves these words, so none is ever a bare name.
_TSQL_STATEMENTS = frozenset(
    {*_WRITING_WORDS, "backup", "begin", "checkpoint", "commit", "dbcc", "declare", "deny", "exec", "execute"}
    | {"kill", "reconfigure", "restore", "revoke", "rollback", "save", "set", "setuser", "shutdown"}
    | {"updatetext", "waitfor", "writetext"}
)
_WRITING_NODES = (exp.Insert, exp.Update, exp.Delete, exp.Merge, exp.Into, exp.Create, exp.Drop)
_RULE = "a source is one read-only query"


def query_shape(sql: str, database: str) -> QueryShape:
    """Refuses anything but one query. SQL that sqlglot cannot parse is judged by its words."""
    name = _SQLGLOT_NAMES.get(database, database)
    dialect = (Dialect.get(name) or Dialect)()
    try:
        tokens = dialect.tokenize(sql)
    except SqlglotError:
        raise ForecombError("it has a quotation or a comment that never ends") from None
    start, end = 0, len(sql)
    while tokens and tokens[0].token_type == TokenType.SEMICOLON:
        start = tokens.pop(0).end + 1
    while tokens and tokens[-1].token_type == TokenType.SEMICOLON:
        end = tokens.pop().start
    # From the text, so that a quoted name or a string keeps its quotes and is no keyword.
    words = [sql[token.start : token.end + 1].lower() for token in tokens]
    if ";" in words:
        raise ForecombError(f"it has several statements; {_RULE}")
    first = next((word for word in words if word != "("), None)
    if first not in _QUERY_WORDS:
        problem = f"starts with {first!r}" if first else "is empty"
        raise ForecombError(f"it {problem}; {_RULE}, such as a SELECT")
    writing = _tsql_statement(words) if name == "tsql" else _writing(dialect, tokens, words, sql)
    if writing:
        raise ForecombError(f"it has {writing.upper()} in it; {_RULE}")
    outer = _outside_brackets(tokens)
    ordered = TokenType.ORDER_BY in outer
    refused_inside = first == "with" or TokenType.OPTION in outer or (ordered and TokenType.TOP not in outer)
    return QueryShape(start, end, ordered, nestable=not (name == "tsql" and refused_inside))


def _writing(dialect: Any, tokens: list[Token], words: list[str], sql: str) -> str | None:
    # Before a bracket such a word is a function; after a point or AS it is a name.
    suspects = [
        word
        for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False)
        if word in _WRITING_WORDS and before not in (".", "as", "for") and after != "("
    ]
    if not set(words) & set(_WRITING_WORDS):
        return None
    with suppress(SqlglotError, RecursionError):
        (tree,) = dialect.parser().parse(tokens, sql)
        if not isinstance(tree, exp.Command):
            found = tree.find(*_WRITING_NODES)
            return None if found is None else str(found.key)
    return suspects[0] if suspects else None


def _tsql_statement(words: list[str]) -> str | None:
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        is_hint = word == "merge" and after in ("join", "union")
        if word in _TSQL_STATEMENTS and before != "@" and not is_hint:
            return word
    return None


def _outside_brackets(tokens: list[Token]) -> set[TokenType]:
    depth, found = 0, set()
    for token in tokens:
        depth += (token.token_type == TokenType.L_PAREN) - (token.token_type == TokenType.R_PAREN)
        if depth == 0:
            found.add(token.token_type)
    return found
