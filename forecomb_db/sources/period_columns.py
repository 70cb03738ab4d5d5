"""Which columns give the period, and how several of them make one."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from forecomb_db.errors import InputError
from forecomb_db.sources.arrow import from_numpy, from_texts
from forecomb_db.sources.calendar_words import plain_letters, says_ending
from forecomb_db.sources.kinds import NUMBERS, Kind, column_kind, holds_year_labels, sample
from forecomb_db.sources.table import Column, NoTableError, Table, group_rows, names
from forecomb_db.sources.year_labels import WEEK_FIRST, year_label

_CALENDAR_NAMES = {
    "year": "year yr yyyy fy fiscalyear jahr annee an ano anno jaar",
    "month": "month mon mm monat mois mes mese maand",
    "quarter": "quarter qtr quartal trimestre kwartaal",
    "half": "half halfyear semester halbjahr",
    "week": "week wk weeknum weekno weeknumber isoweek yearweek calweek yyyyww yrwk "
    "woche kalenderwoche kw cw semaine semana settimana",
    "day": "day dd tag jour dia giorno dag",
    "date": "period ds date datum data fecha periode periodo time timestamp datetime when yearmonth yyyymm",
}
_CALENDAR_PARTS = {name: part for part, names in _CALENDAR_NAMES.items() for name in names.split()}
_PERIOD_NUMBER = re.compile(r"(?:(?:.*[ _])?periode?|fiscal[ _]?(?:month|period))(?:[ _](?:no|num|number))?")
_WITHIN = re.compile(
    r"(week|month|quarter)(?:[ _]?(?:no|num|number))?[ _]?(?:of|in)[ _]?year$|(day)[ _]?(?:of|in)[ _]?month$"
)
_MARKED_NUMBER = re.compile(r"(?:p|period|h|s|w|wk|week|fw|fq|fm) ?\d\d?")


def calendar_part(name: str) -> str | None:
    """The part of a date that a column's name suggests: "Jahr" and "order_year" are years."""
    name = _WITHIN.sub(r"\1\2", plain_letters(name))
    words = re.split(r"[ _]", re.sub(r"[ _](?:no|num|number|id|key)$", "", name))
    return None if "per" in words else _CALENDAR_PARTS.get(words[-1])


def period_column(table: Table, positions: list[int]) -> Column:
    """The period as one column. Of several, the year may be written only where it changes."""
    columns = [table.columns[at] for at in positions]
    if len(columns) == 1:
        return columns[0]
    rank = {"year": 0, "day": 2}
    columns.sort(key=lambda column: rank.get(calendar_part(column.name) or "", 1))
    stated = np.where(columns[0].blank(), 0, np.arange(len(table)))
    columns[0] = columns[0].repeated(np.maximum.accumulate(stated))
    firsts, groups = group_rows(columns, len(table))
    prefixes = [_prefix(column.name) if len(columns) == 2 else "" for column in columns]

    def joined(cells: tuple[str, ...]) -> str:
        parts = [re.sub(r"^(\d+)\.0$", r"\1", cell) for cell in cells]
        words = (
            prefix + part if part.isdigit() and len(part) < 3 else part
            for prefix, part in zip(prefixes, parts, strict=True)
        )
        return " ".join(words) if all(parts) else ""

    rows = zip(*(column.take(firsts).text().to_pylist() for column in columns), strict=True)
    text = from_texts([joined(parts) for parts in rows])
    return Column(
        " and ".join(column.name for column in columns),
        pa.DictionaryArray.from_arrays(from_numpy(groups), text),
    )


def _prefix(name: str) -> str:
    """What makes a number in this column a place in the year: 3 under "quarter" is Q3."""
    if _PERIOD_NUMBER.fullmatch(plain_letters(name)):
        return "P"
    return {"half": "H", "quarter": "Q", "week": "W"}.get(calendar_part(name) or "", "")


def column_kinds(table: Table, size: int, period: list[int]) -> list[Kind]:
    """Beside a column of dates or years, FY24 or 2023/24 is only a word, unless it is the stated `period`."""
    kinds = [column_kind(column, size) for column in table.columns]
    dates = [at for at, kind in enumerate(kinds) if kind is Kind.PERIOD]
    labels = [at for at in dates if at not in period and holds_year_labels(table.columns[at])]
    numeric = [at for at, kind in enumerate(kinds) if kind is Kind.NUMERIC_PERIOD]
    if len(labels) < len(dates) or any(calendar_part(table.columns[at].name) for at in numeric):
        return [Kind.TEXT if at in labels else kind for at, kind in enumerate(kinds)]
    return kinds


@dataclass(frozen=True)
class PeriodFinder:
    table: Table
    kinds: list[Kind]
    taken: set[int]
    """The columns that have another role."""

    def find(self, standard: list[int]) -> list[int]:
        """`standard` has the column that is named "period" or "ds", if there is one."""
        if standard:
            years = [at for at in self._free(Kind.NUMERIC_PERIOD) if self._part(at) == "year"]
            years += filter(self._is_fiscal_year, self._free(Kind.PERIOD))
            kind = self.kinds[standard[0]]
            # As in year = 2024, period = M03.
            within_year = kind in (Kind.PART_OF_YEAR, Kind.NUMBER, Kind.CODE) or self._is_marked_number(
                standard[0]
            )
            if not (years and within_year):
                return standard
        dates = self._free(Kind.PERIOD)
        if len(dates) > 1:
            named = [at for at in dates if plain_letters(self.table.columns[at].name) in _CALENDAR_PARTS]
            if len(named) != 1:
                raise InputError(f"{names(self.table, dates)} all hold periods. Set `period` to one of them.")
            dates = named
        if not dates:
            return self._numeric_period()
        if self._is_fiscal_year(dates[0]):
            return self._with_part_of_year(dates[0])
        return dates + self._free(Kind.TIME_OF_DAY)[:1]

    def _numeric_period(self) -> list[int]:
        numeric = self._free(Kind.NUMERIC_PERIOD)
        named = [at for at in self._free(*NUMBERS, Kind.CODE) if self._part(at) == "year"]
        # Under "week", even 2409 or 20249 is a year and a week.
        weeks = [at for at in self._free(Kind.NUMBER) if self._part(at) == "week" and self._is_long(at)]
        weeks += [at for at in self._free(*Kind) if self._part(at) == "week" and self._has_week_first(at)]
        ends = [at for at in numeric if says_ending(self.table.columns[at].name, "") and self._is_serial(at)]
        named = [at for at in numeric if self._part(at) not in (None, "year")] or named or weeks or ends
        years = named or [at for at in numeric if not self._is_serial(at)]
        if not years:
            every = names(self.table, range(len(self.kinds)))
            raise NoTableError(
                f"no column holds periods, among {every}. Set `period` to the one that should."
            )
        if not named and len(years) > 1 and years[0] > 0:
            raise InputError(
                f"{names(self.table, years)} could each hold periods. Set `period` to one of them."
            )
        if self._part(years[0]) not in (None, "year") or years == ends:
            return years[:1]
        return self._with_part_of_year(years[0])

    def _with_part_of_year(self, year: int) -> list[int]:
        marked = list(filter(self._is_marked_number, self._free(Kind.TEXT)))
        parts = {self._part(at): at for at in self._free(Kind.NUMBER, Kind.CODE, Kind.PART_OF_YEAR) + marked}
        if "month" in parts and "day" in parts:
            return [year, parts["month"], parts["day"]]
        within = [parts[part] for part in ("month", "week", "date", "quarter", "half") if part in parts]
        return [year, *(within + self._free(Kind.PART_OF_YEAR))[:1]]

    def _free(self, *kinds: Kind) -> list[int]:
        return [at for at, kind in enumerate(self.kinds) if kind in kinds and at not in self.taken]

    def _part(self, at: int) -> str | None:
        return calendar_part(self.table.columns[at].name)

    def _is_serial(self, at: int) -> bool:
        """Whether it holds Excel's numbers for dates, or numbers that look like them."""
        return {len(cell) for cell in sample(self.table.columns[at])} == {5}

    def _is_long(self, at: int) -> bool:
        return all(cell.isdigit() and 4 <= len(cell) <= 6 for cell in sample(self.table.columns[at], 12))

    def _has_week_first(self, at: int) -> bool:
        cells = sample(self.table.columns[at], 12)
        return bool(cells) and all(map(WEEK_FIRST.fullmatch, cells))

    def _is_fiscal_year(self, at: int) -> bool:
        """Whether it holds only years, written as FY24 or 2023/24."""
        labels = [year_label(cell) for cell in sample(self.table.columns[at], 12)]
        return self.kinds[at] is Kind.PERIOD and all(label and label.unit == "year" for label in labels)

    def _is_marked_number(self, at: int) -> bool:
        """Whether it holds the likes of P03 or H1, which name periods only under a heading that says so."""
        cells = map(plain_letters, sample(self.table.columns[at], 12))
        return self._part(at) is not None and all(map(_MARKED_NUMBER.fullmatch, cells))
