"""`forecomb explain`."""

import math
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from forecomb_db.cli.common import Database, opened_store
from forecomb_db.cli.terminal import print_table

if TYPE_CHECKING:
    from forecomb_db.results.explain import Explanation

SHOWN_STEPS = 24
SHOWN_ERRORS = 3
NOTABLE = 0.01
"""An effect above this share of the forecast gets a sentence."""


def explain(
    name: Annotated[str, typer.Argument(help="The job's name.")],
    series: Annotated[
        str | None,
        typer.Argument(
            help="The series' name. Several keys are joined by ' / '. Default: the only one, or a hierarchy's total."
        ),
    ] = None,
    step: Annotated[int, typer.Option(metavar="N", help="Explain the forecast this many periods ahead.")] = 1,
    db: Database = None,
) -> None:
    """Show why a series' latest forecast is what it is."""
    from forecomb_db.results.explain import explain_series
    from forecomb_db.results.report.words import number, period_label

    with opened_store(db) as url:
        found = explain_series(url, name, series, step)
    row = found.explained
    period, origin = (
        period_label(start, found.frequency, found.year_starts) for start in (row.period, row.origin)
    )
    print(f"The forecast of {found.series!r} for {period} is {number(row.value)}.")
    if row.stale:
        print("The series has stopped, so that period is already past for the rest of the job.")
    if row.overridden:
        print(f"An override set it. The model's forecast is {number(row.model_value)}.")
    then = "" if found.method == row.method else ", and is then reconciled"
    print(
        f"{'That' if row.overridden else 'It'} comes from {found.method!r}, with actuals through {origin}{then}."
    )
    if row.fallback:
        print(f"It is a fallback to {row.fallback}.")
    elif found.n_train:
        print(f"The weights were learnt from {found.n_train:,} past errors of each member.")
    if found.parameter is not None:
        print(f"The combiner chose {number(found.parameter)} as its trim share, penalty or the like.")
    _print_place(found)
    _print_effects(found)
    _print_sum(found)
    _print_errors(found)
    _print_forecasts(found)
    if found.overrides:
        print("\nOverrides")
        print_table(["period", "value", "model", "status", "reason", "author"], reversed(found.overrides))
    print("\nProblems" if found.problems else "\nNo problems.")
    if found.problems:
        about = "method or regressor" if any(row.regressor for row in found.problems) else "method"
        print_table(
            [about, "kind", "times", "last origin", "last message"],
            ([row.method or row.regressor, *row[3:]] for row in found.problems),
        )
    print("\nAlerts" if found.alerts else "No alerts.")
    if found.alerts:
        print_table(["period", "kind", "message"], (row[1:] for row in found.alerts))


def _print_place(found: "Explanation") -> None:
    from forecomb_db.results.report.words import counted

    if (place := found.place) is None:
        return
    if place.is_total:
        print(f"It is the sum of {counted(place.items, 'series')}, at the level {place.level!r}.")
    elif place.totals:
        print(f"It is part of {', '.join(map(repr, place.totals))}.")


def _print_effects(found: "Explanation") -> None:
    from forecomb_db.results.report.words import number

    if not found.effects:
        return
    largest = found.effects[0]
    if abs(largest.effect or 0) > NOTABLE * abs(found.explained.value):
        verb = "adds" if largest.effect > 0 else "takes away"
        print(f"{largest.regressor!r} {verb} {number(abs(largest.effect))}.")
    print("\nWhat regressors and holidays add")
    print_table(
        ["name", "value", "effect", f"effect in all {len(found.forecasts)} steps"],
        (
            [
                row.regressor,
                row.category or ("" if row.value is None else number(row.value)),
                row.effect,
                row.total,
            ]
            for row in found.effects
        ),
    )


def _print_sum(found: "Explanation") -> None:
    rows = [[term.name, term.forecast, term.weight, term.contribution, term.note] for term in found.terms]
    rows.append(["= published", None, None, found.explained.value, ""])
    columns = ["member", "forecast", "weight", "contribution", "note"]
    width = len(columns) if any(term.note for term in found.terms) else -1
    print("\nHow it adds up")
    print_table(columns[:width], (row[:width] for row in rows))


def _print_errors(found: "Explanation") -> None:
    from forecomb_db.results.report.words import period_label

    if not found.errors:
        print(f"\nThere are no errors at step {found.explained.step} yet.")
        return
    periods = sorted({row.period for rows in found.errors.values() for row in rows})[-SHOWN_ERRORS:]
    table = []
    for method, rows in found.errors.items():
        errors = {row.period: row.error for row in rows}
        mae, rmse = fmean(map(abs, errors.values())), math.hypot(*errors.values()) / math.sqrt(len(rows))
        live = sum(not row.backfilled for row in rows)
        table.append(
            [method, len(rows) - live, live, mae, rmse, fmean(errors.values()), *map(errors.get, periods)]
        )
    print(f"\nRecent errors at step {found.explained.step} (actual minus forecast)")
    labels = [period_label(period, found.frequency, found.year_starts) for period in periods]
    print_table(["method", "replayed", "live", "mae", "rmse", "bias", *labels], table)


def _print_forecasts(found: "Explanation") -> None:
    first = (found.explained.step - 1) // SHOWN_STEPS * SHOWN_STEPS
    rows = found.forecasts[first : first + SHOWN_STEPS]
    part = f" (steps {rows[0].step} to {rows[-1].step} of {len(found.forecasts)})"
    print(f"\nPublished forecasts{part if len(rows) < len(found.forecasts) else ''}")
    bounds = [f"{side}_{level:g}" for level in found.levels for side in ("lo", "hi")]
    table = [[row.step, row.period, row.value, *row.bounds, row.fallback] for row in rows]
    columns = ["step", "period", "value", *bounds, "fallback"]
    if any(row.overridden for row in rows):
        columns.append("before override")
        for line, row in zip(table, rows, strict=True):
            line.append(row.model_value if row.overridden else None)
    print_table(columns, table)
