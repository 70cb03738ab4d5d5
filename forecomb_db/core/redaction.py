"""Keeps passwords and keys out of messages, logs and tables."""

import re
from collections.abc import Mapping
from urllib.parse import quote, quote_plus, unquote, unquote_plus

MASK = "***"

# The password runs to the last @ of the word, so that an unescaped @ or / inside it is covered.
_IN_URL = re.compile(r"(?P<lead>://[^\s:/?]*:)(?P<secret>(?:(?!://)\S)+)(?=@)")
_IN_WHOLE_URL = re.compile(r"(?P<lead>://[^:/?]*:)(?P<secret>.+)(?=@)", re.DOTALL)
_NAMES = r"(?:password|passwd|pwd|passphrase|secret|token|(?:private|access|secret|account|api)_?key|credentials\w*)"
_IN_SETTING = re.compile(
    rf"""(?P<lead>{_NAMES}\s*=\s*)(?P<secret>\{{(?:[^}}]|\}}\}})*\}}|'(?:[^'\\]|\\.)*'|"[^"]*"|[^\s;&]+)""",
    re.IGNORECASE,
)
_IN_ENCODED_SETTING = re.compile(
    rf"(?P<lead>{_NAMES}%3D)(?P<secret>%7B\S*?%7D(?=%3B|[\s&]|$)|(?:(?!%3B)[^\s&])+)", re.IGNORECASE
)

_QUERY_VALUE = re.compile(r"(?P<key>[^&=]*=)?(?P<value>[^&]+)")
# Any other setting may be a secret, under a name that no list foresees.
_PLAIN_SETTING = re.compile(
    r"host|hostaddr|port|user(name)?|db(name)?|database|catalog|schema|warehouse|role|location|region(_name)?"
    r"|driver|protocol|http_scheme|authenticat(or|ion)|charset|client_encoding|application_name|options"
    r"|unix_socket|ssl_?(mode|rootcert|ca)|channel_binding|gssencmode|target_session_attrs|\w*timeout",
    re.IGNORECASE,
)
SHORTEST_KEY = 8

_secrets: set[str] = set()


def remember_secret(url: str) -> None:
    """Have `redact` remove this URL's password and keys wherever they appear from now on, in any spelling."""
    for pattern in (_IN_WHOLE_URL, _IN_SETTING, _IN_ENCODED_SETTING):
        for match in pattern.finditer(url):
            # A driver takes what follows an unescaped @ for the host, and names it in its error.
            for part in (match["secret"], *match["secret"].split("@", 1)):
                _remember(part)
    for match in _QUERY_VALUE.finditer(url.partition("?")[2]):
        remember_setting((match["key"] or "").removesuffix("="), match["value"])


def remember_setting(name: str, value: object) -> None:
    """As `remember_secret`, for a driver's setting, which may be a table or a list."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            remember_setting(str(key), inner)
    elif isinstance(value, list | tuple):
        for inner in value:
            remember_setting(name, inner)
    elif isinstance(value, str | bytes) and not _PLAIN_SETTING.fullmatch(name):
        text = value if isinstance(value, str) else repr(value)[2:-1]
        # Masking "true" or "utf8" everywhere would shred messages.
        if len(text) >= SHORTEST_KEY or re.search(_NAMES, name, re.IGNORECASE):
            _remember(text)


def _remember(typed: str) -> None:
    for plain in (typed, unquote(typed), unquote_plus(typed)):
        for part in filter(None, (plain, plain.strip("{}'\""))):
            _secrets.update((part, repr(part)[1:-1], quote(part, safe=""), quote_plus(part)))


def masked_url(url: str) -> str:
    """A URL without its password, and without any value of its query."""
    address, mark, query = url.partition("?")
    if "@" in query and (login := _IN_WHOLE_URL.search(url)):
        return url[: login.end("lead")] + MASK  # there is no telling where the password ends
    return _IN_WHOLE_URL.sub(rf"\g<lead>{MASK}", address) + mark + _QUERY_VALUE.sub(rf"\g<key>{MASK}", query)


def redact(text: str) -> str:
    """`text` with every password masked."""
    for secret in sorted(_secrets, key=len, reverse=True):
        # "db" or "postgres" is masked only as a whole word, or it would shred the message.
        wordlike = len(secret) < 6 or secret.isalpha()
        pattern = rf"(?<!\w){re.escape(secret)}(?!\w)" if wordlike else re.escape(secret)
        text = re.sub(pattern, MASK, text)
    for setting in (_IN_URL, _IN_SETTING, _IN_ENCODED_SETTING):
        text = setting.sub(rf"\g<lead>{MASK}", text)
    return text
