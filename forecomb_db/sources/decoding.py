"""The bytes of a text file to UTF-8."""

import codecs
import re

from forecomb_db.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]
_SIGNS = "€£¥©®°±§µ–—‘’‚“”„«»…•·×™½¼¾²³ªº¿¡´\u00a0"
_ALPHABETS = ("àâçéèêëîïôùûüœ", "äöüßé", "áéíóúñü", "áàâãçéêíóôõú", "àèéìòù", "æøåé", "åäöé")
# How other code pages look in this one: runs of accents, and capitals or signs inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[a-z][À-Þ]|[ÂÃ][^\x00-\x7fÀ-ÿ]|[A-Za-z][‚„”“…£¥³¼½¾±¿¡][a-z]|[£¥][a-z]|[ìò][a-z]|\b[À-ÿ]{2,}\b"
)


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text without a byte-order mark, and the encoding that it was in."""
    encoding = encoding or _detected(data)
    try:
        text = data.decode(encoding)
        if codecs.lookup(encoding).name != "utf-8":
            data = text.encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding} text. Set `encoding` to the right one.") from None
    # Files that were joined end to end have a mark at each join; DOS programs end a file with Ctrl-Z.
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a\0")
    if (at := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, at) + 1
        raise InputError(f"line {line} has a NUL byte: it is damaged, or not a CSV, Excel or Parquet file.")
    return data, encoding


def _detected(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and delimiters in UTF-16 have a zero byte on one side.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return _code_page(data, data.count(b"\n", 0, error.start) + 1)
    return "utf-8"


def _code_page(data: bytes, line: int) -> str:
    """Nothing marks a code page, so the words that are not ASCII have to make sense in it."""
    if b"\0" in data[:4096]:
        return "latin-1"  # not text at all, which is reported after decoding
    start = max(0, next(re.finditer(rb"[\x80-\xff]", data)).start() - 200)
    fields = re.findall(rb'[^,;\t\r\n"]+', data[start : start + 2**22])
    sample = b"\n".join([field for field in dict.fromkeys(fields) if not field.isascii()][:2000])
    if _is_western(sample.decode("cp1252", "replace")):
        return "cp1252"
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        raise InputError(f"line {line} is not UTF-8, though the rest is. Mend it, or save the file again.")

    from charset_normalizer import from_bytes

    matches = [match for match in from_bytes(sample, cp_isolation=_CODE_PAGES) if match.chaos < 0.1]
    rivals = [match for match in matches[1:] if match.coherence > matches[0].coherence - 0.1]
    if matches and matches[0].coherence > 0.2 and not rivals:
        return matches[0].encoding
    word = sample.split(b"\n")[0][:30]
    pages = dict.fromkeys([*(match.encoding for match in matches[:3]), "cp1252", "cp1250", "cp1251"])
    choices = ", ".join(f'"{page}" ({word.decode(page, "replace")!r})' for page in pages)
    raise InputError(
        f"line {line} is not UTF-8, and its code page is unclear. Set `encoding`, such as {choices}."
    )


def _is_western(text: str) -> bool:
    """Whether this reads as Western European: known signs, and words with the accents of one language."""
    if _NOT_WESTERN.search(text):
        return False
    accents = (
        {c for c in word.lower() if not c.isascii()}
        for word in re.split(f"[^\\w\x80-\uffff]|[{_SIGNS}]", text)
    )
    return all(any(used <= set(alphabet) for alphabet in _ALPHABETS) for used in accents)
