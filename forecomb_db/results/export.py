"""A job's latest published forecasts as a file: a row for each series and step, or a column for each period."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from psycopg import sql

from forecomb_db.core.options import suggestion
from forecomb_db.core.output import replacing
from forecomb_db.errors import InputError
from forecomb_db.job.spec import quantile_name
from forecomb_db.results.formats import WRITERS, Batches, Column, Kind
from forecomb_db.results.report.results import THIS_SERIES, Results, latest_forecasts, opened_results

BATCH_ROWS = 50_000
DECILES = 9
LARGEST_DRIFT = 0.05
"""The share by which rounding each period on its own may move a series' sum."""

# Totals come first, from the top down.
_CHOSEN = """(
    select *, row_number() over (
        order by not is_total, level <> 'total', cardinality(string_to_array(level, '/')), level, series) as place
    from series where job = %(job)s and level = coalesce(%(level)s, level) order by place) s"""
_STOPPED = """
    select count(*) as n from alerts join series using (job, series)
    where job = %(job)s and kind = 'stale' and level = coalesce(%(level)s, level)"""


@dataclass(frozen=True)
class Exported:
    rows: int
    stopped: int
    """Series whose forecasts are of periods long past: marked, or in a wide file left out."""


def export_forecasts(
    url: str, job: str, path: Path, *, quantiles: bool = False, wide: bool = False, level: str | None = None
) -> Exported:
    """Write the file in the format that its name ends in."""
    write = WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"cannot export to {path}: its name should end in .csv, .xlsx or .parquet")
    if wide and quantiles:
        raise InputError("--wide has one number for each period, so it cannot go with --quantiles")
    with replacing(path) as file, opened_results(url, job) as results:
        _check_level(results, level)
        stopped = results.rows(_STOPPED, level=level)[0].n
        with results.connection.cursor("export", binary=True) as cursor:
            layout = _Wide(results, level) if wide else _Long(results, quantiles, stopped > 0)
            cursor.execute(layout.statement, {"job": job, "level": level})
            batches = iter(lambda: cursor.fetchmany(max(1, BATCH_ROWS // layout.forecasts_a_row)), [])
            write(file, layout.columns, layout.laid_out(batches))
            return Exported(cursor.rownumber or 0, stopped)


def _check_level(results: Results, level: str | None) -> None:
    if level is not None:
        levels = [row.level for row in results.rows("select distinct level from series where job = %(job)s")]
        if level not in levels:
            raise InputError(f"job {results.job!r} has no level {level!r}. {suggestion(level, levels)}")


class _Long:
    """The released columns come first. Others follow only in a job that has a use for them."""

    forecasts_a_row = 1

    def __init__(self, results: Results, quantiles: bool, any_stopped: bool) -> None:
        period: Kind = "time" if results.calendar().within_day else "date"
        cast = "::date" if period == "date" else ""
        bounds = [f"{side}_{level:g}" for level in results.levels for side in ("lo", "hi")]
        probabilities = results.definition["combine"].get("quantiles", [])
        probabilities = probabilities if quantiles or len(probabilities) > DECILES else []
        own = [
            Column("period", period, f"period{cast}"),
            Column("value", "number", "value"),
            *(Column(name, "number", f"bounds[{at}]") for at, name in enumerate(bounds, 1)),
            Column("origin", period, f"origin{cast}"),
            Column("step", "integer", "step"),
            Column("method", "text", "method"),
            Column("fallback", "text", "fallback"),
            Column("issued_at", "time", "date_trunc('second', issued_at at time zone 'UTC')"),
            *(
                Column(quantile_name(each), "number", f"quantiles[{at}]")
                for at, each in enumerate(probabilities, 1)
            ),
            *_level_columns(results),
        ]
        reasons = ""
        if results.overridden:
            own += [
                Column("model_value", "number", "model_value"),
                Column("overridden", "flag", "overridden"),
            ]
            own += [Column(name, "text", name) for name in ("reason", "author")]
            reasons = """left join (
                select series as named, period, reason, author from overrides where job = %(job)s and status = 'applied'
            ) given (named, moment) on (named, moment) = (s.series, period)"""
        if any_stopped:
            own.append(Column("stale", "flag", "stale"))
        self.columns = _beside(_key_columns(results), own)
        self.statement = f"""
            select {", ".join(column.expression for column in self.columns)}
            from {_CHOSEN}
            cross join lateral (
                with newest as ({latest_forecasts(results.levels)})
                select * from newest left join (
                    select step, array_agg(value order by quantile) as quantiles from quantiles
                    where {THIS_SERIES} and origin = (select max(origin) from newest) group by step
                ) distribution using (step)
                offset 0
            ) latest
            {reasons}
            order by s.place, step"""

    def laid_out(self, batches: Batches) -> Batches:
        return batches


class _Wide:
    def __init__(self, results: Results, level: str | None) -> None:
        self.forecasts_a_row, within_day = results.horizon, results.calendar().within_day
        found = results.rows(
            """select distinct period from latest_forecasts
            where job = %(job)s and not stale and level = coalesce(%(level)s, level) order by period""",
            level=level,
        )
        self._periods = [row.period for row in found]
        labels = [
            start.isoformat(" ", "minutes") if within_day else start.date().isoformat()
            for start in self._periods
        ]
        own = _level_columns(results)
        if results.overridden:
            own.append(Column("overridden", "flag", "overridden"))
        self.columns = _beside(_key_columns(results), [*own, *(Column(label, "number") for label in labels)])
        self.statement = f"""
            select {", ".join(column.expression for column in self.columns if column.expression)}, periods, numbers,
                   (select max(min_scale(value::numeric)) from actuals where {THIS_SERIES})
            from {_CHOSEN}
            cross join lateral (
                select array_agg(period order by step) as periods, array_agg(value order by step) as numbers,
                       bool_or(overridden) as overridden
                from latest_forecasts where {THIS_SERIES} and not stale having count(*) > 0
            ) latest
            order by s.place"""

    def laid_out(self, batches: Batches) -> Batches:
        return (list(self._rows(batch)) for batch in batches)

    def _rows(self, batch: list[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
        for *described, periods, numbers, decimals in batch:
            values = dict(zip(periods, rounded_as_data(numbers, decimals or 0), strict=True))
            yield (*described, *map(values.get, self._periods))


def rounded_as_data(values: Sequence[float], decimals: int) -> list[float]:
    """Where that would lose a slow seller's 0.3 a week, remainders are carried on, so that the sum stays right."""

    def near(value: float) -> float:
        return round(value) if decimals == 0 and abs(value) < 1e15 else round(value, decimals) + 0.0

    plain, total = [near(value) for value in values], math.fsum(values)
    if abs(math.fsum(plain) - total) <= max(10.0**-decimals / 2, LARGEST_DRIFT * math.fsum(map(abs, values))):
        return plain
    return [near(after - before) for before, after in pairwise([0, *map(near, accumulate(values))])]


def _beside(keys: list[Column], own: list[Column]) -> list[Column]:
    taken = {key.name.casefold() for key in keys}

    def making_way(name: str) -> str:
        return making_way(f"forecast_{name}") if name in taken else name

    return [*keys, *(replace(column, name=making_way(column.name)) for column in own)]


def _level_columns(results: Results) -> list[Column]:
    if not results.hierarchical:
        return []
    return [
        Column("series", "text", "s.series"),
        Column("level", "text", "s.level"),
        Column("is_total", "flag", "s.is_total"),
    ]


def _key_columns(results: Results) -> list[Column]:
    """In a hierarchy, also the attributes that tell its totals apart."""
    (sample,) = results.rows(
        """select key_columns, num_nonnulls(key_1, key_2, key_3, key_4, key_5, key_6, key_7, key_8) as count
        from series where job = %(job)s and not is_total limit 1"""
    )
    # The view joins the names with ", ", which a name may hold too.
    candidates = (
        sample.key_columns.split(", "),
        [sample.key_columns],
        results.definition["source"].get("series"),
        [f"key_{at + 1}" for at in range(sample.count)],
    )
    names = next(names for names in candidates if isinstance(names, list) and len(names) == sample.count)
    keys = [Column(name, "text", f"s.key_{at}") for at, name in enumerate(names, 1)]
    if not results.hierarchical:
        return keys
    used = """
        select distinct attribute from attributes join series using (job, series)
        where job = %(job)s and is_total order by 1"""
    for (name,) in results.rows(used):
        if name.casefold() not in map(str.casefold, names):
            literal = sql.quote(name, results.connection).replace("%", "%%")
            found = f"(select value from attributes where {THIS_SERIES} and attribute = {literal})"
            keys.append(Column(name, "text", found))
    return keys
