"""Which form a result's column has, judged on every row, so that later pulls can compare it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecomb_db.sources.bounds import Form
from forecomb_db.sources.table import Column, is_numeric


class ColumnSurvey:
    """Strikes out the forms that a batch contradicts."""

    def __init__(self, name: str, forms: Mapping[str, Form[Any]]) -> None:
        self._name, self._forms, self.has_cells = name, dict(forms), False

    @property
    def finding(self) -> list[str] | None:
        """The column's name and form."""
        return [self._name, next(iter(self._forms))] if self._forms and self.has_cells else None

    def see(self, column: Column, *, zoned: bool) -> None:
        """`zoned` says that the column's text stands for timestamps with a time zone."""
        if not self._forms or column.cells.null_count == len(column.cells):
            return
        self.has_cells = True
        kind = "timestamptz" if zoned else _kind(column)
        self._forms = {name: form for name, form in self._forms.items() if form.kind == kind}
        if any(form.pattern for form in self._forms.values()):
            cells = Column("", pc.unique(column.plain().drop_null())).text()
            self._forms = {
                name: form
                for name, form in self._forms.items()
                if pc.all(pc.match_substring_regex(cells, f"^(?:{form.pattern})$")).as_py()
            }


def _kind(column: Column) -> str:
    if pa.types.is_date(column.type):
        return "date"
    if pa.types.is_timestamp(column.type):
        return "timestamptz" if column.type.tz else "timestamp"
    has_numbers = column.numbers is not None and not np.isnan(column.numbers).all()
    return "number" if is_numeric(column.type) or has_numbers else "text"
