"""Keeps passwords out of messages, logs and tables."""

import re
from urllib.parse import quote, quote_plus, unquote, unquote_plus

MASK = "***"

# The password runs to the last @ of the word, so that an unescaped @ or / inside it is covered.
_IN_URL = re.compile(r"(?P<lead>://[^\s:/?]*:)(?P<secret>(?:(?!://)\S)+)(?=@)")
_IN_WHOLE_URL = re.compile(r"(?P<lead>://[^:/?]*:)(?P<secret>.+)(?=@)", re.DOTALL)
_NAMES = r"(?:password|passwd|pwd|secret|token)"
_IN_SETTING = re.compile(
    rf"""(?P<lead>{_NAMES}\s*=\s*)(?P<secret>\{{(?:[^}}]|\}}\}})*\}}|'(?:[^'\\]|\\.)*'|"[^"]*"|[^\s;&]+)""",
    re.IGNORECASE,
)
_IN_ENCODED_SETTING = re.compile(
    rf"(?P<lead>{_NAMES}%3D)(?P<secret>%7B\S*?%7D(?=%3B|[\s&]|$)|(?:(?!%3B)[^\s&])+)", re.IGNORECASE
)

_secrets: set[str] = set()


def remember_secret(url: str) -> None:
    """Have `redact` remove this URL's password wherever it appears from now on, in any spelling."""
    for pattern in (_IN_WHOLE_URL, _IN_SETTING, _IN_ENCODED_SETTING):
        for match in pattern.finditer(url):
            typed = match["secret"]
            for plain in (typed, unquote(typed), unquote_plus(typed)):
                # A driver takes what follows an unescaped @ for the host, and names it in its error.
                parts = [plain, plain.strip("{}'\""), *typed.split("@", 1)[1:]]
                for part in filter(None, parts):
                    _secrets.update((part, quote(part, safe=""), quote_plus(part)))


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
