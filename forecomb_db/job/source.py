"""The `[source]` and `[[external]]` tables of a job file."""

import codecs
import os
import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from forecomb_db.core.options import Options
from forecomb_db.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
Layout = Literal["long", "series_in_columns", "periods_in_columns"]

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_DURATION = re.compile(rf"([0-9]{{1,6}}) ?({'|'.join(_SECONDS)})")
_FILE_KEYS = ("sheet", "encoding", "delimiter", "header")


class ReadingSpec(Options):
    """Where rows come from and how to read them. A key left at None is inferred."""

    file: str | None = Field(None, min_length=1)
    query: str | None = Field(None, min_length=1)
    table: str | None = Field(None, min_length=1)
    url: str | None = Field(None, min_length=1, repr=False)

    series: str | tuple[str, ...] | None = None
    period: str | tuple[str, ...] | None = None
    value: str | tuple[str, ...] | None = None

    layout: Layout | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    sheet: str | tuple[str, ...] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: int | None = Field(None, ge=0, strict=True)

    @field_validator("period", "value", "sheet")
    @classmethod
    def _not_empty(cls, names: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        if names is not None and not names:
            raise ValueError("should not be empty")
        return names

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(codecs.lookup(name).name)
        except (LookupError, UnicodeError):
            raise ValueError(f'{name!r} is not a text encoding, as "utf-8" and "cp1252" are') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, mark: str | None) -> str | None:
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise ValueError('should be one character, such as ",", ";" or "\\t"')
        return mark

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(place is not None for place in (self.file, self.query, self.table)) != 1:
            raise ValueError("give exactly one of file, query and table")
        if self.file is not None and self.url is not None:
            raise ValueError("url goes with query or table, not with file")
        for key in _FILE_KEYS:
            if self.file is None and getattr(self, key) is not None:
                raise ValueError(f"{key} goes with file, not with query or table")
        return self

    def expanded_url(self) -> str | None:
        """`url` with each ${NAME} taken from the environment."""

        def variable(match: re.Match[str]) -> str:
            if not os.environ.get(match[1]):
                raise InputError(f"url uses the environment variable {match[1]}, which is not set.")
            return os.environ[match[1]]

        return None if self.url is None else re.sub(r"\$\{(\w+)\}", variable, self.url)


class SourceSpec(ReadingSpec):
    """The actuals."""

    missing: Literal["interpolate", "zero"] = "interpolate"
    duplicates: Literal["refuse", "sum", "mean", "last"] = "refuse"
    settle: str = "0d"
    lookback: int | None = Field(None, ge=1, strict=True)
    updated_at: str | None = Field(None, min_length=1)

    @field_validator("settle")
    @classmethod
    def _duration(cls, text: str) -> str:
        if text != "off" and not _DURATION.fullmatch(text):
            raise ValueError('should be a time such as "0d", "36h" or "15min", or "off"')
        return text

    @model_validator(mode="after")
    def _whole_periods(self) -> Self:
        if self.updated_at is not None and self.file is None and self.duplicates in ("sum", "mean"):
            raise ValueError(
                f"updated_at pulls only the changed rows of a period, so their {self.duplicates} would be "
                "wrong. Aggregate in the query, with max() of that column, or use lookback"
            )
        return self

    @property
    def settle_seconds(self) -> int | None:
        """How long after its end a period counts; None takes every row."""
        match = _DURATION.fullmatch(self.settle)
        return int(match[1]) * _SECONDS[match[2]] if match else None


class ExternalSpec(ReadingSpec):
    """Forecasts made elsewhere. `method` and `origin` name columns; `name` stands in for a method column."""

    method: str | None = Field(None, min_length=1)
    origin: str | None = Field(None, min_length=1)
    name: str | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _one_naming(self) -> Self:
        if self.method is not None and self.name is not None:
            raise ValueError("give method (a column) or name (of the only method), not both")
        return self


def listed(names: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names or ()
