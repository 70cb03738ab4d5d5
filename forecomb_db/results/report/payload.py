"""The page's data, made small enough to send by mail."""

import base64
import gzip
import json
import math
from typing import Any

MOST_BYTES = 9_300_000
PLAIN_BYTES = 1_500_000
"""Data up to this size stays readable in the page's source."""
FEWEST_DRAWN = 100


def rounded(value: float | None, digits: int = 7) -> float | None:
    """So many significant digits, or all of the whole ones."""
    if value is None or not math.isfinite(value):
        return None
    short = float(f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}")
    return int(short) if short.is_integer() and abs(short) < 1e15 else short


def packed(data: dict[str, Any]) -> str:
    """Leaves out of `data`, while it is too large: the grid's forecasts by period, the last charts, the last rows."""
    grid = data["grid"]
    while len((text := _encoded(data)).encode()) > MOST_BYTES:
        if "forecasts" in grid:
            del grid["forecasts"]
        elif len(data["drawn"]) > FEWEST_DRAWN or (data["drawn"] and len(grid["name"]) <= len(data["drawn"])):
            del data["drawn"][len(data["drawn"]) // 3 :]
        else:
            kept = int(0.95 * len(grid["name"]) * MOST_BYTES / len(text))
            for column in grid.values():
                del column[kept:]
    return text


def _encoded(data: Any) -> str:
    """JSON that cannot end the script element that holds it. A JSON string holds the rest, compressed."""
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":"), allow_nan=False)
    if len(text) <= PLAIN_BYTES:
        return text.replace("<", r"\u003c")
    return json.dumps(base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode())
