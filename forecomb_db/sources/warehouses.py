"""Read-only, streaming connections to the databases that a source may name."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from forecomb_db.core.deadline import on_expiry
from forecomb_db.core.redaction import redact, remember_secret, remember_setting
from forecomb_db.core.urls import Url
from forecomb_db.errors import ForecombError, InputError

if TYPE_CHECKING:
    from forecomb_db.sources.table import Column

BATCH_ROWS = 100_000
CONNECT_SECONDS = 15

Batches = Generator[list["Column"], None, None]


@dataclass
class Result:
    batches: Batches
    """The columns, a batch at a time; one empty batch if there are no rows."""
    zoned: set[int] = field(default_factory=set)
    """The columns of timestamps with a time zone. They come as text, which keeps each row's own offset."""
    digest: str | None = None


class Warehouse(ABC):
    """A connection, inside a transaction that is never committed."""

    paramstyle = "format"
    halves_percents = True
    """Whether the driver reads %% as %. MySQL's own and pymssql do not, although they take %s."""

    @abstractmethod
    def quoted(self, name: str, always: bool) -> str: ...

    @abstractmethod
    def execute(self, sql: str, values: Sequence[object] = ()) -> Result:
        """Its errors may also be raised as the batches are taken."""

    @abstractmethod
    def cancel(self) -> None:
        """End the statement that is under way, from another thread."""

    @abstractmethod
    def close(self) -> None: ...

    def escaped(self, sql: str) -> str:
        """SQL as it must be written in a statement that has parameters."""
        return sql.replace("%", "%%") if "format" in self.paramstyle and self.halves_percents else sql

    def placeholder(self, number: int) -> str:
        styles = {
            "qmark": "?",
            "numeric": ":{}",
            "numeric_dollar": "${}",
            "named": ":p{}",
            "pyformat": "%(p{})s",
        }
        return styles.get(self.paramstyle, "%s").format(number)


def batch_rows(columns: int) -> int:
    return max(1000, min(BATCH_ROWS, 10 * BATCH_ROWS // max(columns, 1)))


def one_line(error: BaseException) -> str:
    """The driver's own first line, without passwords."""
    cause = getattr(error, "orig", None) or error
    lines = redact(str(cause)).strip().splitlines()
    return " ".join(lines[0].split()).rstrip(".") if lines else type(cause).__name__


def parsed_url(address: str) -> Url:
    remember_secret(address)
    try:
        url = Url.parse(address)
    except ValueError:
        raise InputError("`url` is not a database URL, such as postgresql://user@host/database.") from None
    if "@" in (url.host or ""):
        raise InputError("`url` has an @ in its password. Write it as %40.")
    return url.set(scheme="postgresql") if url.scheme in ("postgres", "postgresql+psycopg") else url


@contextmanager
def connected(address: str, arguments: Mapping[str, Any]) -> Iterator[Warehouse]:
    """`arguments` go to the driver's own `connect`."""
    url = parsed_url(address)
    remember_setting("connect_args", arguments)
    try:
        warehouse = _connect(address, url, arguments)
    except ForecombError:
        raise
    except Exception as error:  # drivers share no base class, and some raise OSError or TypeError
        where = redact(url.set(query={}).render_as_string()) if url.host else url.backend
        raise ForecombError(f"Cannot connect to the source database ({where}): {one_line(error)}.") from None
    with closing(warehouse), on_expiry(warehouse.cancel):
        yield warehouse


def _connect(address: str, url: Url, arguments: Mapping[str, Any]) -> Warehouse:
    if url.scheme == "postgresql":
        from forecomb_db.sources.postgresql import PostgreSQL

        return PostgreSQL(url, arguments)
    from forecomb_db.sources.drivers import connect

    return connect(address, arguments)
