"""The keys for what is known ahead: `[[regressors]]` and `holidays`."""

from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from forecomb_db.core.options import Options
from forecomb_db.job.source import ReadingSpec


class RegressorSpec(ReadingSpec):
    """Regressors kept apart from the actuals. `value` names their columns, and `series` those to join on."""

    known_at: str | None = Field(None, min_length=1)
    missing: Literal["unknown", "zero"] = "unknown"
    duplicates: Literal["refuse", "sum", "mean", "last"] = "refuse"

    _joinable: tuple[str, ...] = PrivateAttr(())

    @property
    def joinable(self) -> tuple[str, ...]:
        """The job's keys and attributes, which are known once its source has been read."""
        return self._joinable

    def joining(self, columns: tuple[str, ...]) -> Self:
        copy = self.model_copy()
        copy._joinable = columns
        return copy

    @model_validator(mode="after")
    def _one_row_for_each_value(self) -> Self:
        if self.layout not in (None, "long"):
            raise ValueError("regressors need a row for each period, and a column for each regressor")
        if self.known_at is not None and self.duplicates in ("sum", "mean"):
            raise ValueError(
                f"with known_at, a period's rows are its vintages, so their {self.duplicates} would be wrong. "
                "Give one row for each period and vintage"
            )
        return self


class HolidayColumn(Options):
    """The column of the source that holds each series' country or region."""

    column: str = Field(min_length=1)


def checked_holidays(given: Any) -> Any:
    """One message for a value of the wrong form, in place of one for each form that it might have had."""
    if isinstance(given, dict):
        valid = given.keys() == {"column"} and isinstance(given["column"], str) and given["column"] != ""
    else:
        regions = given if isinstance(given, list | tuple) else [given]
        valid = all(isinstance(region, str) and region.strip() and region.isprintable() for region in regions)
    if not (valid or given is None or isinstance(given, HolidayColumn)):
        raise ValueError(
            'should be a country or region such as "DE-HE", a list of them, or { column = "country" }'
        )
    return given
