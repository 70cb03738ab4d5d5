"""A warehouse's result as a reading, with notes on its columns for the next pull."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from forecomb_db.job.source import ReadingSpec, listed
from forecomb_db.sources.batch import Batch, Reading
from forecomb_db.sources.bounds import PERIOD_FORMS, TIME_TYPES, WATERMARK_FORMS
from forecomb_db.sources.convert import Converter, reported_at
from forecomb_db.sources.notes import QueryNotes
from forecomb_db.sources.roles import RoleFinder, Roles, calendar_part, stated_roles
from forecomb_db.sources.survey import ColumnSurvey
from forecomb_db.sources.table import Table
from forecomb_db.sources.warehouses import Result

SAMPLE_ROWS = 10_000


def tables_of(result: Result) -> Iterator[Table]:
    done = 0
    for columns in result.batches:
        count = len(columns[0].cells) if columns else 0
        yield Table(columns, np.arange(done + 1, done + count + 1))
        done += count


def reading_of(
    result: Result, spec: ReadingSpec, place: str, notes: QueryNotes, *, whole: bool
) -> Reading | None:
    """None if this is a part of a source that has changed since the notes were made, so rows may be missing."""
    tables = tables_of(result)
    first = next(tables)
    names = [column.name for column in first.columns]
    if whole:
        notes.columns, notes.period, notes.updated_at = names, None, None
    elif names != notes.columns or not (len(first) or _compared_as_times(notes)):
        return None
    else:
        pinned = {
            key: tuple(value) if isinstance(value, list) else value for key, value in notes.settings.items()
        }
        spec = spec.model_copy(update=pinned)
    converter = Converter(spec, place, "row")
    with reported_at(place):
        roles = _roles(first, spec)
    if roles is None:
        converter.key_columns = listed(spec.series) or converter.key_columns
        converter.remarks.append("no rows")
        return converter.reading(iter(()))
    surveys = _Surveys(first, roles, result.zoned, None if whole else notes)
    surveys.see(first)
    if not whole and surveys.contradict_the_notes():
        return None
    converter.describe(first, roles)
    if whole:
        notes.order_column = converter.order_column
    converter.order_column = notes.order_column  # it decides whether rows are summed

    def converted() -> Iterator[Batch]:
        for table in chain([first], tables):
            if table is not first:
                surveys.see(table)
            with reported_at(place):
                batch = converter.convert(table, roles)
            yield batch
        if whole:
            notes.settings = converter.reading(iter(())).settings
            notes.period, notes.updated_at = surveys.findings()
            notes.fiscal = converter.periods.labels.named_by is not None
        elif surveys.contradict_the_notes():
            notes.period = notes.updated_at = None

    batches = converted()
    head = next(batches)
    reading = converter.reading(chain([head] if len(first) else [], batches))
    return reading if whole else replace(reading, settings=notes.settings)


def _compared_as_times(notes: QueryNotes) -> bool:
    """Otherwise an empty result may only mean that, say, 20240301 has become 202403."""
    return all(found[1] in TIME_TYPES for found in (notes.period, notes.updated_at) if found)


def _roles(table: Table, spec: ReadingSpec) -> Roles | None:
    """None if there are no rows to judge by, and the names do not say."""
    if len(table):
        head = table.take(np.arange(min(len(table), SAMPLE_ROWS)))
        return RoleFinder(head, spec, whole=False).find_all()
    roles = stated_roles(table, spec)
    all_named = len(roles.taken()) == len(table.columns)
    keyed = roles.series or spec.series is not None or all_named
    return roles if roles.period and roles.values and keyed else None


class _Surveys:
    """Of the period and of `updated_at`. For a part of a source, each is held to the form in the notes."""

    def __init__(self, first: Table, roles: Roles, zoned: set[int], notes: QueryNotes | None) -> None:
        self._zoned = zoned
        years = [at for at in roles.period if calendar_part(first.columns[at].name) == "year"]
        self._surveys: list[tuple[int, ColumnSurvey] | None] = []
        for at, forms, noted in (
            ((years or roles.period)[0], PERIOD_FORMS, notes and notes.period),
            (roles.updated_at, WATERMARK_FORMS, notes and notes.updated_at),
        ):
            if at is None or (notes and not noted):
                self._surveys.append(None)
            else:
                allowed = {noted[1]: forms[noted[1]]} if noted else forms
                self._surveys.append((at, ColumnSurvey(first.columns[at].name, allowed)))

    def see(self, table: Table) -> None:
        for at, survey in filter(None, self._surveys):
            survey.see(table.columns[at], zoned=at in self._zoned)

    def findings(self) -> list[list[str] | None]:
        return [entry[1].finding if entry else None for entry in self._surveys]

    def contradict_the_notes(self) -> bool:
        return any(survey.has_cells and not survey.finding for _, survey in filter(None, self._surveys))
