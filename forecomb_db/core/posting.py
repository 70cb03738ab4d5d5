"""Post JSON to an address that is itself a secret, so no error names any part of it."""

import base64
import json
import threading
import urllib.request
from collections.abc import Mapping
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit

PATIENCE_SECONDS = 10.0


class PostError(Exception):
    pass


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one with a GET, and lose the message."""

    def redirect_request(self, *arguments: object, **keywords: object) -> None:
        return None


def post_json(url: str, body: Mapping[str, object]) -> None:
    outcome: list[str | None] = []
    # A socket's timeout bounds each read, but neither a name's look-up nor an answer that drips.
    sender = threading.Thread(target=lambda: outcome.append(_problem_posting(url, body)), daemon=True)
    sender.start()
    sender.join(PATIENCE_SECONDS)
    if problem := outcome[0] if outcome else f"there was no answer within {PATIENCE_SECONDS:g} s":
        raise PostError(problem)


def _problem_posting(url: str, body: Mapping[str, object]) -> str | None:
    try:
        parts = urlsplit(url.strip())
        if parts.scheme not in ("http", "https"):
            return "its address should start with https:// or http://"
        login, _, host = parts.netloc.rpartition("@")
        headers = {"Content-Type": "application/json", "User-Agent": "forecomb-db"}
        if login:
            headers["Authorization"] = "Basic " + base64.b64encode(unquote(login).encode()).decode()
        request = urllib.request.Request(
            parts._replace(netloc=host).geturl(), json.dumps(body).encode(), headers
        )
        urllib.request.build_opener(_NoRedirects).open(request, timeout=2 * PATIENCE_SECONDS).close()
    except HTTPError as error:
        error.close()
        return f"it answered with status {error.code}"
    except Exception as error:
        return f"the request failed with {type(getattr(error, 'reason', error)).__name__}"
    return None
