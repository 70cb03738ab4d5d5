"""Whether a regressor is a number, a flag or a category, and its values as numbers."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.regressors import Kind, category_code
from forecomb_db.sources.batch import Cells
from forecomb_db.sources.numbers import is_no_value

_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "ja", "wahr", "oui", "vrai", "on"], 1.0)
_FLAGS |= dict.fromkeys(["false", "f", "no", "n", "nein", "falsch", "non", "faux", "off"], 0.0)
# Other marks for "no value", such as "none" and "x", are labels in a column of words.
_NEVER_LABELS = {"", "na", "n/a", "#n/a", "nan", "null", "\\n", "<na>"}
_NUMBERS_SAMPLED = 1000


class Survey:
    """What one regressor's column holds, over all batches."""

    def __init__(self) -> None:
        self.words: dict[str, int] = {}
        """Each with the first line that has it."""
        self._numbers: set[float] = set()

    def see(self, cells: Cells, lines: Ints) -> None:
        if len(self._numbers) < _NUMBERS_SAMPLED:
            self._numbers.update(
                np.unique(cells.numbers[~np.isnan(cells.numbers)])[:_NUMBERS_SAMPLED].tolist()
            )
        if cells.words is not None:
            codes, firsts = np.unique(cells.words, return_index=True)
            for code, line in zip(codes.tolist(), lines[firsts].tolist(), strict=True):
                if code >= 0 and cells.labels[code].casefold() not in _NEVER_LABELS:
                    self.words.setdefault(cells.labels[code], line)

    @property
    def kind(self) -> Kind | None:
        """None if the column is empty. "TBD" among prices is a slip, but 0 beside "a" and "b" is a label."""
        if not self._numbers and not self.words:
            return None
        others = self.unreadable()
        if not others and self._numbers <= {0, 1} and any(word.casefold() in _FLAGS for word in self.words):
            return Kind.FLAG
        if not self._numbers:
            return Kind.CATEGORY
        whole = all(number.is_integer() for number in self._numbers)
        return Kind.CATEGORY if len(others) + whole > len(self._numbers) else Kind.NUMBER

    def unreadable(self) -> list[str]:
        """The words that mean nothing in a column of numbers or flags."""
        return [word for word in self.words if word.casefold() not in _FLAGS and not is_no_value(word)]


def values_of(cells: Cells, kind: Kind, labels: dict[float, str]) -> Floats:
    """NaN where there is no value. The labels of a category are added to `labels`."""
    values = cells.numbers
    if kind == Kind.CATEGORY:
        numbers, places = np.unique(values, return_inverse=True)
        values = _codes([f"{number:.15g}" for number in numbers.tolist()], labels)[places]
    if cells.words is None:
        return values
    if kind == Kind.CATEGORY:
        by_word = _codes(cells.labels, labels)
    else:
        by_word = np.array([_FLAGS.get(label.casefold(), np.nan) for label in cells.labels])
    return np.where(cells.words >= 0, by_word[cells.words], values)


def _codes(texts: list[str], labels: dict[float, str]) -> Floats:
    codes = {text: category_code(text) for text in texts if text.casefold() not in _NEVER_LABELS}
    labels.update({code: text for text, code in codes.items()})
    return np.array([codes.get(text, np.nan) for text in texts])
