"""Which store a command uses: the URL given, else FORECOMB_DATABASE_URL, else the embedded server."""

import os

from forecomb_db.store.connection import parse_url
from forecomb_db.store.embedded import EmbeddedServer


class Location:
    def __init__(self, url: str | None) -> None:
        self._given = url or os.environ.get("FORECOMB_DATABASE_URL") or ""
        self.embedded = None if self._given else EmbeddedServer()
        if self._given:
            parse_url(self._given)

    def open(self) -> str:
        """The URL to connect to. An embedded server is started if it is down, and stays up until `close`."""
        if self.embedded is not None:
            self.embedded.acquire()
        return self.url

    @property
    def url(self) -> str:
        return self._given if self.embedded is None else self.embedded.url

    def close(self) -> None:
        if self.embedded is not None:
            self.embedded.release()
