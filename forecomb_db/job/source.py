"""The `[source]` and `[[external]]` tables of a job file."""

import codecs
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, field_serializer, field_validator, model_validator

from forecomb_db.core.calendar import DatedBy
from forecomb_db.core.options import Options
from forecomb_db.core.redaction import MASK, masked_url
from forecomb_db.job.values import expanded, is_frame, seconds_in

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
Layout = Literal["long", "series_in_columns", "periods_in_columns"]

_FILE_KEYS = ("sheet", "encoding", "delimiter", "header")


class PeriodHints(NamedTuple):
    """What the job says about periods, and all of its sources need to read a label such as FY24 Q1."""

    year_starts: int | None = None
    dated_by: DatedBy | None = None
    weekly: bool = False


class ReadingSpec(Options):
    """Where rows come from and how to read them. A key left at None is inferred."""

    file: str | None = Field(None, min_length=1)
    query: str | None = Field(None, min_length=1)
    table: str | None = Field(None, min_length=1)
    frame: Any = Field(None, repr=False)
    """From Python only: a pandas or polars DataFrame."""
    url: str | None = Field(None, min_length=1, repr=False)
    connect_args: dict[str, Any] | None = Field(None, repr=False)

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
    dated_by: DatedBy | None = None

    _hints: PeriodHints = PrivateAttr(PeriodHints())

    @property
    def is_query(self) -> bool:
        """A file or a frame is read whole."""
        return self.file is None and self.frame is None

    @property
    def hints(self) -> PeriodHints:
        return self._hints

    def take_hints(self, hints: PeriodHints) -> None:
        self._hints = hints

    @field_validator("period", "value", "sheet")
    @classmethod
    def _not_empty(cls, names: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        if names is not None and not names:
            raise ValueError("should not be empty")
        return names

    @field_validator("frame")
    @classmethod
    def _a_frame(cls, frame: Any) -> Any:
        if frame is not None and not is_frame(frame):
            raise ValueError("should be a pandas or polars DataFrame, given from Python")
        return frame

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
        if sum(place is not None for place in (self.file, self.query, self.table, self.frame)) != 1:
            raise ValueError("give exactly one of file, query and table")
        for key in ("url", "connect_args"):
            if not self.is_query and getattr(self, key) is not None:
                raise ValueError(f"{key} goes with query or table, not with file")
        for key in _FILE_KEYS:
            if self.file is None and getattr(self, key) is not None:
                raise ValueError(f"{key} goes with file, not with query or table")
        return self

    # The JSON form is the one that is stored, and readers see it.
    @field_serializer("url", when_used="json-unless-none")
    def _masked_url(self, url: str) -> str:
        return masked_url(url)

    @field_serializer("frame", when_used="json-unless-none")
    def _named_frame(self, _: Any) -> str:
        return "a data frame"

    @field_serializer("connect_args", when_used="json-unless-none")
    def _masked_arguments(self, arguments: dict[str, Any]) -> dict[str, str]:
        return dict.fromkeys(arguments, MASK)

    def expanded_url(self) -> str | None:
        """`url` with each ${NAME} taken from the environment."""
        return expanded(self.url, "url")


class SourceSpec(ReadingSpec):
    """The actuals."""

    missing: Literal["interpolate", "zero"] = "interpolate"
    duplicates: Literal["refuse", "sum", "mean", "last"] = "refuse"
    vanished: Literal["keep", "withdraw"] = "keep"
    settle: str = "0d"
    lookback: int | None = Field(None, ge=1, strict=True)
    updated_at: str | None = Field(None, min_length=1)
    regressors: str | tuple[str, ...] | None = None
    attributes: str | tuple[str, ...] | None = None

    _holiday_column: str | None = PrivateAttr(None)
    _level_columns: tuple[str, ...] = PrivateAttr(())

    @property
    def level_columns(self) -> tuple[str, ...]:
        """The columns that the job's hierarchy names. Those that are not keys are read like attributes."""
        return self._level_columns

    def read_levels_from(self, columns: tuple[str, ...]) -> None:
        self._level_columns = columns

    @property
    def holiday_column(self) -> str | None:
        """The column that the job's `holidays` names. It is read like an attribute."""
        return self._holiday_column

    def read_holidays_from(self, column: str) -> None:
        self._holiday_column = column

    @field_validator("settle")
    @classmethod
    def _duration(cls, text: str) -> str:
        if text != "off" and seconds_in(text) is None:
            raise ValueError('should be a time such as "0d", "36h" or "15min", or "off"')
        return text

    @model_validator(mode="after")
    def _whole_periods(self) -> Self:
        if self.updated_at is not None and self.is_query and self.duplicates in ("sum", "mean"):
            raise ValueError(
                f"updated_at pulls only the changed rows of a period, so their {self.duplicates} would be "
                "wrong. Aggregate in the query, with max() of that column, or use lookback"
            )
        return self

    @property
    def settle_seconds(self) -> int | None:
        """How long after its end a period counts; None takes every row."""
        return seconds_in(self.settle)


class ExternalSpec(ReadingSpec):
    """Forecasts made elsewhere. `method` and `origin` name columns; `name` stands in for a method column."""

    method: str | None = Field(None, min_length=1)
    origin: str | None = Field(None, min_length=1)
    name: str | None = Field(None, min_length=1)
    trust_history: bool = Field(False, strict=True)

    @model_validator(mode="after")
    def _one_naming(self) -> Self:
        if self.method is not None and self.name is not None:
            raise ValueError("give method (a column) or name (of the only method), not both")
        return self


def listed(names: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names or ()
