"""The keys of a job file."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    field_serializer,
    field_validator,
    model_validator,
)

from forecomb_db.core.calendar import Calendar
from forecomb_db.core.frequencies import FISCAL, checked_frequency, checked_month
from forecomb_db.core.options import Options, suggestion
from forecomb_db.core.redaction import MASK
from forecomb_db.job.hierarchy import HierarchySpec
from forecomb_db.job.ignore import IgnoreSpec
from forecomb_db.job.overrides import OverrideSpec
from forecomb_db.job.regressors import HolidayColumn, RegressorSpec, checked_holidays
from forecomb_db.job.schedule import ScheduleSpec
from forecomb_db.job.source import ExternalSpec, PeriodHints, ReadingSpec, SourceSpec
from forecomb_db.job.values import VARIABLE, TimeLimit

MAX_HORIZON = 2000

Count = Annotated[int, Field(strict=True, ge=1, le=1_000_000)]
Season = Annotated[float, Field(strict=True, ge=1, le=1_000_000)]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]
Method = str | dict[str, Any]


class ForecastSpec(Options):
    models: list[Method] | None = None
    min_train: Count | None = None
    backfill: Annotated[int, Field(strict=True, ge=0)] | Literal["all"] | None = None
    refit_every: Count | None = None
    search_every: Count | None = None
    max_train: Count | None = None
    calendar_effects: StrictBool | None = None
    clean: StrictBool | None = None
    ignore: list[IgnoreSpec] = Field(default_factory=list)
    guard: StrictBool = True
    nonnegative: StrictBool | Literal["auto"] = "auto"
    floor: Annotated[float, Field(strict=True)] | None = None
    ceiling: Annotated[float, Field(strict=True)] | None = None

    @model_validator(mode="after")
    def _rising_limits(self) -> Self:
        if self.floor is not None and self.ceiling is not None and self.floor >= self.ceiling:
            raise ValueError(f"floor ({self.floor:g}) should be below ceiling ({self.ceiling:g})")
        return self


class CombineSpec(Options):
    combiners: list[Method] | None = None
    publish: str | None = None
    levels: list[Annotated[float, Field(strict=True, ge=1, lt=100)]] = Field(default=[80, 95], max_length=20)
    intervals: Literal["conformal", "median"] = "conformal"
    point: Literal["auto", "median", "mean"] = "auto"
    quantiles: list[Annotated[float, Field(strict=True, ge=0.001, le=0.999)]] = Field(
        default=[], max_length=99
    )


def quantile_name(probability: float) -> str:
    """Its column in a table: q10, or q97.5."""
    return f"q{100 * probability:.10g}"


class ScoreSpec(Options):
    mase_lag: Count | Literal["season"] = 1


class RetentionSpec(Options):
    periods: Count


class JobSpec(Options):
    name: Name
    frequency: Annotated[str, AfterValidator(checked_frequency)] | None = None
    year_starts: Annotated[int, BeforeValidator(checked_month)] | None = None
    season: Season | list[Season] | None = None
    horizon: int = Field(default=1, strict=True, ge=1, le=MAX_HORIZON)
    timezone: str = "UTC"
    cluster: Name | None = None
    timeout: TimeLimit = "24h"
    frozen_after: TimeLimit | None = None
    webhook: str | None = Field(None, repr=False)
    holidays: Annotated[str | list[str] | HolidayColumn | None, BeforeValidator(checked_holidays)] = None
    source: SourceSpec
    regressors: list[RegressorSpec] = Field(default_factory=list)
    calendar: ReadingSpec | None = None
    forecast: ForecastSpec = ForecastSpec()
    combine: CombineSpec = CombineSpec()
    hierarchy: HierarchySpec | None = None
    score: ScoreSpec = ScoreSpec()
    external: list[ExternalSpec] = Field(default_factory=list)
    override: list[OverrideSpec] = Field(default_factory=list)
    schedule: ScheduleSpec | None = None
    retention: RetentionSpec | None = None

    @property
    def has_regressors(self) -> bool:
        """Whether anything is known of the series besides their actuals."""
        return bool(self.source.regressors or self.source.attributes or self.regressors or self.holidays)

    @field_validator("regressors", "external", "override", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        """So that `--set override.file=plan.csv` works."""
        return [given] if isinstance(given, dict) else given

    @field_validator("regressors", mode="before")
    @classmethod
    def _tables(cls, given: Any) -> Any:
        if isinstance(given, str) or (isinstance(given, list) and any(isinstance(one, str) for one in given)):
            raise ValueError("columns of the source are named under [source], as `source.regressors`")
        return given

    @model_validator(mode="after")
    def _columns_that_describe_series(self) -> Self:
        if self.hierarchy is not None:
            self.source.read_levels_from(self.hierarchy.columns)
        if isinstance(self.holidays, HolidayColumn):
            self.source.read_holidays_from(self.holidays.column)
        return self

    @field_validator("webhook")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("https://", "http://", "${")):
            raise ValueError(
                'should start with https:// or http://, or be a variable such as "${WEBHOOK_URL}"'
            )
        return url

    @field_serializer("webhook", when_used="json-unless-none")
    def _masked_webhook(self, url: str) -> str:
        """Whoever knows the address can post to it."""
        return url if VARIABLE.fullmatch(url) else MASK

    @model_validator(mode="after")
    def _one_calendar(self) -> Self:
        if self.calendar is not None and self.frequency not in (None, FISCAL):
            raise ValueError(f'[calendar] goes with frequency = "{FISCAL}", not {self.frequency!r}')
        self.give_hints(None)
        return self

    def give_hints(self, stored: Calendar | None) -> None:
        """Tell each source how to read labels. What the job leaves out is as its stored calendar has it."""
        frequency, year_starts, dated_by = self.frequency, self.year_starts, self.source.dated_by
        if stored is not None:
            frequency = stored.frequency
            if stored.year_starts != 1:
                year_starts, dated_by = year_starts or stored.year_starts, dated_by or stored.dated_by
        hints = PeriodHints(year_starts, dated_by, frequency == "weekly")
        for _, value in self:
            for table in value if isinstance(value, list) else [value]:
                if isinstance(table, ReadingSpec):
                    table.take_hints(hints)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            nearest = suggestion(name, available_timezones())
            hint = nearest if nearest.startswith("Did") else 'Use a name such as "Europe/London".'
            raise ValueError(f"{name!r} is not a time zone. {hint}") from None
        return name
