"""Public holidays, from the `holidays` package."""

import re
import warnings
from datetime import date

import holidays

from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError

_LANGUAGE = "en_US"
# These would give one holiday a new name in some years.
_REMARKS = re.compile(r" \((?:estimated|substituted from [^)]*)\)|, estimated(?=\))")


def check_region(region: str) -> None:
    """Raises InputError if the package has no such country or region."""
    _calendar(region)


def holidays_between(region: str, first_year: int, last_year: int) -> list[tuple[date, str]]:
    """Of a country such as "DE" or a region such as "DE-HE", in order. A day may have several."""
    empty = _calendar(region)
    years = range(max(first_year, empty.start_year), min(last_year, empty.end_year) + 1)
    with warnings.catch_warnings(action="ignore"):  # `years_lacking` reports the same
        found = _calendar(region, years)
    return sorted({(day, _REMARKS.sub("", name)) for day in found for name in found.get_list(day)})


def years_lacking(region: str, first_year: int, last_year: int) -> str | None:
    """A warning if the package lacks holidays in these years, which would pass for ordinary days."""
    empty = _calendar(region)
    if first_year < empty.start_year or last_year > empty.end_year:
        return f"the holidays of {region!r} are known only from {empty.start_year} to {empty.end_year}"
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        _calendar(region, range(first_year, last_year + 1))
    told = [str(warning.message) for warning in caught or () if warning.category is UserWarning]
    return f"the holidays of {region!r} are incomplete: {told[0].rstrip('.')}" if told else None


def _calendar(region: str, years: range = range(0)) -> holidays.HolidayBase:
    country, _, part = (text.strip() for text in region.partition("-"))
    kind = _country(country)
    # Without a language that the calendar has, its names would follow the process's locale.
    language = _LANGUAGE if _LANGUAGE in kind.supported_languages else kind.default_language
    parts = {name.casefold(): name for name in (*kind.subdivisions, *kind.subdivisions_aliases)}
    if part and part.casefold() not in parts:
        known = f"It has {', '.join(kind.subdivisions)}" if kind.subdivisions else "It has none"
        raise InputError(f"{country!r} has no region {part!r}. {known}")
    return kind(subdiv=parts.get(part.casefold()), years=years, language=language, expand=False)


def _country(text: str) -> type[holidays.HolidayBase]:
    """By its ISO code of two or three letters, or its English name."""
    names = {name.casefold(): name for names in holidays.registry.COUNTRIES.values() for name in names}
    if (name := names.get(text.replace(" ", "").casefold())) is None:
        nearest = suggestion(text, names.values())
        hint = (
            nearest if nearest.startswith("Did") else 'Use an ISO code such as "DE", or "DE-HE" for a region'
        )
        raise InputError(f"{text!r} is not a country whose holidays are known. {hint.rstrip('.')}")
    return type(holidays.country_holidays(name))
