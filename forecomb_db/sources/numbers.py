"""A column of numbers, as people write them, to floats."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecomb_db.core.arrays import Floats
from forecomb_db.errors import InputError
from forecomb_db.job.source import DecimalMark
from forecomb_db.sources.arrow import NO_TEXT, from_numpy, from_texts, mask, to_floats
from forecomb_db.sources.table import Column, is_numeric, shown

# These patterns are read both by Python and by Arrow's RE2.
_NO_VALUE = (
    r"[-–—−.…*:?x]+|n\.?/?[ad]\.?|n\.?v\.?|k\.a\.|nan|nat|null|none|nil|missing|\\n|<na>|\(blank\)"
    r"|#n/a|#nv|#div/0!|#value!|#ref!|#num!|\((?:na|[a-z])\)|\[[a-z]\]"
)
_CURRENCY = (
    r"(?:[a-z]{0,2}\$|[€£¥￥₹₩₽₺₪₫฿₦₱₴元円]|zł|kč|kr\.?|fr\.|rs\.?|ft"
    r"|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|brl|mxn|zar)"
)
_SPACES = "[\\s\u00a0\u2009\u202f]+"
_DIGITS = r"(?:[0-9][0-9.,' ’]*|[.,][0-9]+)(?:e[-+]?[0-9]+)?"
_NO_VALUE_CELL = re.compile(rf"|(?:{_CURRENCY} ?)?(?:{_NO_VALUE})(?: ?{_CURRENCY})?")
_NUMBER_CELL = re.compile(rf"[-−–+( ]*{_CURRENCY}?[-−–+( ]*{_DIGITS}[-)% ]*{_CURRENCY}?\)?")

_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋％", "0123456789.,-+%")

_BARE = {
    ".": r"^(?:(?:\d+|[1-9]\d{0,2}(?:[, ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$",
    ",": r"^(?:(?:\d+|[1-9]\d{0,2}(?:[. ]\d{3})+)(?:,\d*)?|,\d+)(?:e[-+]?\d+)?$",
}


def is_no_value(text: str) -> bool:
    return bool(_NO_VALUE_CELL.fullmatch(" ".join(text.lower().split())))


def looks_like_number(text: str) -> bool:
    """Whether this is a number under either decimal mark."""
    text = " ".join(text.lower().translate(_FULL_WIDTH).split())
    dotted_date = re.fullmatch(r"\d+\. ?\d\d?\. ?\d+\.?", text)
    return len(text) < 400 and bool(_NUMBER_CELL.fullmatch(text)) and not dotted_date


@dataclass
class NumberParser:
    """Reads one column, batch after batch, holding on to the decimal mark once it is settled."""

    decimal: DecimalMark | None = None
    trusts_point: bool = True
    """Whether 1.234 is a fraction when nothing else says so, as in a database or between commas."""

    def parse(self, column: Column) -> Floats:
        """NaN marks "no value"; an infinity marks a cell that is not a finite number."""
        if is_numeric(column.type):
            return _floats(column.plain())
        if column.numbers is None:
            return self._written(column.text())
        values = column.numbers.copy()
        rest = np.flatnonzero(np.isnan(values))
        values[rest] = self._written(column.take(rest).text())
        return values

    def _written(self, text: pa.Array) -> Floats:
        if self.decimal == "." or (self.decimal is None and self.trusts_point):
            with suppress(pa.ArrowInvalid):
                values = _floats(pc.if_else(pc.equal(text, NO_TEXT), pa.nulls(1, pa.string())[0], text))
                if self.decimal is None and pc.any(pc.match_substring(text, ".")).as_py():
                    self.decimal = "."
                return values
        distinct, codes = Column("", text).distinct()
        return self._decorated(distinct.cells)[codes]

    def _decorated(self, text: pa.Array) -> Floats:
        if _matches(text, "[０-９]").any():
            text = from_texts([cell.translate(_FULL_WIDTH) for cell in text.to_pylist()])
        bare = text
        scale = np.ones(len(text))
        decorated = ~_matches(text, r"^[0-9](?:[0-9.,]*[0-9])?$")
        if decorated.any():
            digits, scale[decorated] = _undressed(text.filter(from_numpy(decorated)))
            bare = pc.replace_with_mask(text, from_numpy(decorated), digits)
        self.decimal = self.decimal or self._settle_decimal(text, bare)
        mark = self.decimal or "."
        valid = _matches(bare, _BARE[mark])
        digits = bare.filter(from_numpy(valid))
        for separator in (" ", "," if mark == "." else "."):
            digits = pc.replace_substring(digits, separator, "")
        values = np.full(len(text), np.inf)
        values[valid] = _floats(pc.replace_substring(digits, ",", "."))
        return values / scale

    def _settle_decimal(self, text: pa.Array, bare: pa.Array) -> DecimalMark | None:
        point, comma = _matches(bare, _BARE["."]), _matches(bare, _BARE[","])
        only_point, only_comma = int((point & ~comma).sum()), int((comma & ~point).sum())
        if only_point or only_comma:
            return "." if only_point >= only_comma else ","
        either = point & _matches(bare, "[.,]")
        if not either.any():
            return None
        # Every cell with a mark is like 1,234 or 1.234: one mark, then three digits.
        marked, whole = bare.filter(from_numpy(either)), bare.filter(from_numpy(point & ~either))
        marks = {mark for mark in ".," if pc.any(pc.match_substring(marked, mark)).as_py()}
        if (marks == {"."} and self.trusts_point) or _matches(
            text.filter(from_numpy(either)), r"^[-(]?[$£]\d+,"
        ).any():
            return "."
        if len(marks) == 1:
            # Thousands would be marked in 1234 too.
            if _matches(whole, r"^\d{4}").any():
                return "." if marks == {"."} else ","
            # Fractions padded to 1,230 would be padded in 987 too.
            if _matches(whole, "^[1-9]").any() and _matches(marked, "0$").any():
                return "," if marks == {"."} else "."
        example = marked[0].as_py()
        fraction, thousands = (".", ",") if "." in example else (",", ".")
        raise InputError(
            f"the number {shown(text.filter(from_numpy(either))[0].as_py())} is ambiguous. Set `decimal` to "
            f'"{thousands}" if it is {example.replace(fraction, "")}, or to "{fraction}" if it is a fraction.'
        )


def _undressed(text: pa.Array) -> tuple[pa.Array, Floats]:
    """The digits without sign, currency or percent, and what to divide them by: NaN for "no value"."""
    text = pc.replace_substring_regex(pc.utf8_lower(text), _SPACES, " ")
    text = pc.utf8_trim(text, " '")
    no_value = _matches(text, f"^(?:{_NO_VALUE_CELL.pattern})$")
    text = pc.replace_substring_regex(text, "[−–]", "-")
    text = pc.replace_substring_regex(text, rf"^([-+(]?) ?{_CURRENCY} ?", r"\1")
    text = pc.replace_substring_regex(text, rf" ?{_CURRENCY}(\)?)$", r"\1")
    percent = _matches(text, r"%\)?$")
    text = pc.replace_substring_regex(text, r" ?%(\)?)$", r"\1")
    text = pc.replace_substring_regex(text, r"^\((.*)\)$", r"-\1")
    text = pc.replace_substring_regex(text, r"^(.*\d) ?-$", r"-\1")
    negative = _matches(text, "^-")
    text = pc.replace_substring_regex(pc.replace_substring_regex(text, "^[-+]", ""), "['’]", " ")
    scale = np.where(no_value, np.nan, np.where(negative, -1.0, 1.0) * np.where(percent, 100.0, 1.0))
    return pc.utf8_trim(text, " "), scale


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(text, pattern))


def _floats(cells: pa.Array) -> Floats:
    if pa.types.is_decimal(cells.type) or pa.types.is_float32(cells.type):
        # By way of text, 0.1 stays the 0.1 that a CSV file would give.
        cells = cells.cast(pa.string())
    return to_floats(cells)
