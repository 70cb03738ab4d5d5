"""`[forecast] ignore`: spans of time that the models should not learn from."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from forecomb_db.core.calendar import Calendar
from forecomb_db.core.options import Options

TIME = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d)?)?)?)?")


def _checked_time(given: Any) -> str:
    text = given.isoformat() if isinstance(given, date) else str(given)
    try:
        if TIME.fullmatch(text) and not text.startswith("0000"):
            np.datetime64(text)
            return text
    except ValueError:
        pass
    raise ValueError(
        f'{text!r} is not a year, month, day or local time, such as "2020", "2020-03", "2020-03-15" or '
        '"2020-03-15 08:00"'
    )


def _as_names(given: Any) -> Any:
    names = given if isinstance(given, list | tuple) else [given]
    return None if given is None else [str(name) if type(name) is int else name for name in names]


class IgnoreSpec(Options):
    model_config = ConfigDict(serialize_by_alias=True)

    first: Annotated[str, BeforeValidator(_checked_time)] = Field(alias="from")
    to: Annotated[str, BeforeValidator(_checked_time)]
    series: Annotated[Annotated[list[str], Field(min_length=1)] | None, BeforeValidator(_as_names)] = None

    @property
    def seconds(self) -> tuple[np.datetime64, np.datetime64]:
        """The first and the last: `to = "2020-06"` takes in all of June."""
        return np.datetime64(self.first, "s"), (np.datetime64(self.to) + 1).astype("datetime64[s]") - 1

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        first, last = self.seconds
        if last < first:
            raise ValueError(f"`to` ({self.to}) is before `from` ({self.first})")
        return self


@dataclass(frozen=True)
class Ignored:
    """Every period that an `IgnoreSpec` touches."""

    first: int
    last: int
    series: frozenset[str] | None

    @classmethod
    def of(cls, spec: IgnoreSpec, calendar: Calendar) -> Self:
        times = np.array(spec.seconds)
        if calendar.within_day:
            zone = ZoneInfo(calendar.timezone)
            # Of an hour that the clocks repeat, both are taken in.
            local = (
                datetime.fromisoformat(str(time)).replace(tzinfo=zone, fold=at)
                for at, time in enumerate(times)
            )
            times = np.array([int(time.timestamp()) for time in local], "datetime64[s]")
        first, last = calendar.periods(times).tolist()
        # A weekend counts with the business day after it, which a span that ends there does not touch.
        last -= bool(calendar.starts(last) > times[1])
        return cls(first, last, None if spec.series is None else frozenset(spec.series))

    def applies_to(self, name: str) -> bool:
        return self.series is None or name in self.series

    def definition(self, calendar: Calendar) -> dict[str, Any]:
        span = {"from": calendar.label(self.first), "to": calendar.label(self.last)}
        return span if self.series is None else span | {"series": sorted(self.series)}
