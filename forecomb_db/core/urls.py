"""Database URLs as SQLAlchemy reads them, without the cost of importing it, and with libpq's lists of hosts."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Self
from urllib.parse import parse_qsl, quote, unquote, urlencode

KEEPALIVES = {"keepalives_idle": 60, "keepalives_interval": 10, "keepalives_count": 6}
"""libpq's settings with which either end notices, within two minutes, that the other has vanished."""

_URL = re.compile(
    r"(?P<scheme>[\w+]+)://(?:(?P<username>[^:/]*)(?::(?P<password>[^@]*))?@)?"
    r"(?P<address>[^/?]*)(?:/(?P<database>[^?]*))?(?:\?(?P<query>.*))?"
)
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[^]]+)\]|(?P<host>[^:]*))(?::(?P<port>[0-9]*))?")


@dataclass(frozen=True)
class Url:
    scheme: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    addresses: tuple[tuple[str, int | None], ...] = ()
    """Each host with its port, in the order to try them."""
    database: str | None = None
    query: dict[str, str] = field(default_factory=dict, repr=False)
    """A key that is given several times has its values joined by commas."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError, whose message never quotes the text."""
        if (match := _URL.match(text)) is None:
            raise ValueError("not a URL")
        username, password, database = (
            None if match[part] is None else unquote(match[part])
            for part in ("username", "password", "database")
        )
        query: dict[str, str] = {}
        for key, value in parse_qsl(match["query"] or ""):
            query[key] = f"{query[key]},{value}" if key in query else value
        addresses = tuple(map(_address, match["address"].split(","))) if match["address"] else ()
        return cls(match["scheme"], username, password, addresses, database, query)

    @property
    def backend(self) -> str:
        """The database's name, without the driver's."""
        return self.scheme.partition("+")[0]

    @property
    def host(self) -> str | None:
        return ",".join(host for host, _ in self.addresses) or None

    @property
    def port(self) -> int | None:
        return self.addresses[0][1] if self.addresses else None

    def set(self, **parts: Any) -> Self:
        return replace(self, **parts)

    def render_as_string(self, hide_password: bool = True) -> str:
        login = quote(self.username or "", safe="")
        if self.password is not None:
            login += ":" + ("***" if hide_password else quote(self.password, safe=""))
        hosts = ",".join(
            (f"[{host}]" if ":" in host else quote(host, safe="")) + ("" if port is None else f":{port}")
            for host, port in self.addresses
        )
        path = "" if self.database is None else "/" + quote(self.database)
        query = "?" + urlencode(self.query) if self.query else ""
        return f"{self.scheme}://{login}{'@' if login else ''}{hosts}{path}{query}"

    def libpq_settings(self) -> dict[str, str]:
        """The keywords that PostgreSQL's client library takes."""
        ports = ",".join(str(port or "") for _, port in self.addresses)
        parts = {
            "user": self.username,
            "password": self.password,
            "dbname": self.database,
            "host": self.host,
            "port": ports if ports.strip(",") else None,
        }
        settings = {key: value for key, value in parts.items() if value} | self.query
        # SQLAlchemy's way to list hosts is ?host=a:5432&host=b:5433.
        listed = [
            re.fullmatch(r"([^:/]+)(?::(\d+))?", host) for host in self.query.get("host", "").split(",")
        ]
        found = [match for match in listed if match]
        if len(found) == len(listed) and any(match[2] for match in found):
            settings["host"] = ",".join(match[1] for match in found)
            settings["port"] = ",".join(match[2] or "" for match in found)
        return settings


def _address(text: str) -> tuple[str, int | None]:
    if (match := _ADDRESS.fullmatch(text)) is None:
        raise ValueError("not a host and port")
    return match["ipv6"] or unquote(match["host"]), int(match["port"]) if match["port"] else None
