"""Columns that number single orders or their lines. They name no series, and hold no values."""

import re

from forecomb_db.sources.calendar_words import plain_letters
from forecomb_db.sources.table import Column, group_rows

_DOCUMENT = (
    "(?:sales|purchase)?(?:order|invoice|receipt|transaction|txn|trx|ticket|booking|basket|payment|document|doc"
    "|shipment|auftrags?|bestell|belegs?|rechnungs?|bon|commande|facture|factura|pedido)"
)
_NUMBER = "(?:id|no|nr|num|number|nummer|key|ref|code|uuid)"
_NAMED = re.compile(rf"{_DOCUMENT}(?:line|item)?{_NUMBER}?|(?:sale|po|so){_NUMBER}|{_NUMBER}{_DOCUMENT}")
_LINE = re.compile(rf"(?:{_DOCUMENT})?(?:line|pos|position)(?:item)?{_NUMBER}?")
FEWEST_ORDERS, MOST_TIMES = 8, 10


def _letters(column: Column) -> str:
    return re.sub("[^a-z]", "", plain_letters(column.name).replace("#", "no"))


def named_as_order(column: Column) -> bool:
    return bool(_NAMED.fullmatch(_letters(column)))


def names_a_number(column: Column) -> bool:
    """Whether its name ends as "order_no" does, and cannot be that of an amount."""
    return bool(re.search(f"{_NUMBER}$", _letters(column)))


def named_as_line(column: Column) -> bool:
    return bool(_LINE.fullmatch(_letters(column)))


def numbers_orders(column: Column, period: Column) -> bool:
    """Whether nearly each of its many values lies in one period only, as no series does."""
    rows = len(column.cells)
    values = len(group_rows([column], rows)[0])
    if values < (2 if named_as_order(column) else FEWEST_ORDERS):
        return False
    periods, each = len(group_rows([period], rows)[0]), len(group_rows([column, period], rows)[0]) / values
    if not named_as_order(column):
        return periods >= 3 and each <= 1.1
    # The lines of one order may each have their own time.
    return each <= 1.1 or (values >= FEWEST_ORDERS and each <= min(MOST_TIMES, periods / 20))
