"""Put the page together."""

import base64
import hashlib
from collections import Counter
from datetime import UTC
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template, pass_context

from forecomb_db.results.report import business, series, words
from forecomb_db.results.report.accuracy import SAMPLED_ORIGINS, Accuracy, read_accuracy
from forecomb_db.results.report.answer import Answer, answer, comparison
from forecomb_db.results.report.attention import Attention
from forecomb_db.results.report.grid import Grid, read_grid, read_series
from forecomb_db.results.report.listing import listing
from forecomb_db.results.report.members import read_members
from forecomb_db.results.report.payload import packed
from forecomb_db.results.report.periods import Periods
from forecomb_db.results.report.results import Results
from forecomb_db.results.report.units import Units, find_units

ASSETS = Path(__file__).with_name("assets")
SCRIPTS = ("format.js", "charts.js", "fan.js", "grid.js", "detail.js", "page.js")
MOST_METHODS = 100

_LAST_RUN = "select started_at, status, error from runs where job = %(job)s order by run_id desc limit 1"
_OVERRIDE_RECORD = """
    select count(*) as n, count(*) filter (where helped) as helped from overrides
    where job = %(job)s and status = 'scored' and helped is not null"""


def render(results: Results, total: bool | None = None) -> str:
    style = (ASSETS / "page.css").read_text(encoding="utf-8")
    script = "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in SCRIPTS)
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    # A number that overflows is shown as unknown.
    with np.errstate(all="ignore"):
        return _template().render(style=style, script=script, policy=policy, **_contents(results, total))


@cache
def _template() -> Template:
    templates = Environment(
        loader=FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "number": words.number,
        "amount": pass_context(lambda page, value: words.amount(value, page["whole"])),
        "percent": words.percent,
        "change": words.change,
        "counted": words.counted,
        "comparison": comparison,
        "moment": lambda moment: words.period_label(moment.astimezone(UTC), "hourly"),
    }
    return templates.get_template("page.html")


def _contents(results: Results, total: bool | None) -> dict[str, Any]:
    every = read_series(results)
    periods = Periods(results, every[0].last_period)
    grid = read_grid(results, periods, every)
    units, basis = find_units(results, grid, total), business.Basis.of(grid)
    whole = not np.nansum(grid.history % 1)
    attention = Attention(results, periods, grid, partial(words.amount, whole=whole))
    opening, methods = _opening(results, grid, units, basis), _methods(results, periods, grid)

    linked = [change.series for change in opening["changes"]]
    linked += [note.series for topic in attention.topics for note in topic.notes]
    places = np.array(series.chosen(results, periods, grid, [*opening["charted"], *linked]))
    combiner = methods["accuracy"].combiner
    drawn, holidays = series.drawings(results, periods, grid.take(places), combiner)
    data = {
        "job": results.job,
        "calendar": periods.settings,
        "year": periods.year,
        "horizon": results.horizon,
        "whole": whole,
        "averaged": units.averaged,
        "last_year": basis.last_year,
        "levels": series.chart_levels(results),
        "members": results.combiners[combiner] if combiner else [],
        "accuracy": methods["over_time"],
        "opening": opening["charts"],
        "holidays": holidays,
        "drawn": drawn,
        **listing(results, grid, basis, units.averaged, attention.topics),
    }
    return {
        "data": packed(data),
        "results": results,
        "periods": periods,
        "whole": whole,
        "units": units,
        "basis": basis,
        "attention": attention,
        "last_run": results.rows(_LAST_RUN)[0],
        "newest": int(grid.origins.max()),
        "items": sum(not row.is_total for row in every),
        "totals": sum(row.is_total for row in every),
        "unforecast": len(every) - len(grid.series),
        "forecast_series": len(grid.series),
        "names": set(data["grid"]["name"]),
        "drawn": len(data["drawn"]),
        **opening,
        **methods,
    }


def _opening(results: Results, grid: Grid, units: Units, basis: business.Basis) -> dict[str, Any]:
    outlooks, running = business.outlooks(grid, units, basis), business.running_items(grid)
    alone = [grid.series[each.members[0]].series if len(each.members) == 1 else None for each in outlooks]
    charts = [name or business.summed_chart(grid, each) for name, each in zip(alone, outlooks, strict=True)]
    largest = grid.series[running][0].series
    spread = series.horizon_range(results, alone[0]) if units.shared and alone[0] else []
    changes = business.series_changes(grid, basis)[running]
    changes = changes[np.isfinite(changes)]
    seasonal = bool(results.definition.get("season")) and results.definition["season"][0] > 1
    return {
        "outlooks": outlooks,
        "spread": [] if units.averaged and results.horizon > 1 else spread,
        "charts": charts or [largest],
        "charted": alone or [largest],
        "running": int(running.sum()),
        "typical_change": float(np.median(changes)) if len(changes) else None,
        "rising": int((changes > 0).sum()),
        "falling": int((changes < 0).sum()),
        "misses": business.misses(grid, units, seasonal),
        "live_misses": business.misses(grid, units, seasonal, slice(1)),
        "changes": business.largest_changes(grid, units),
        "has_previous": bool((~np.isnan(grid.previous[running])).any()),
    }


def _methods(results: Results, periods: Periods, grid: Grid) -> dict[str, Any]:
    running = [row.series for row in grid.series[~grid.stale]] or grid.names
    published = Counter(grid.methods).most_common(1)[0][0]
    accuracy = read_accuracy(results, running, published if results.hierarchical else None)
    verdict = answer(accuracy, periods.noun)
    return {
        "accuracy": accuracy,
        "answer": verdict,
        "published": published,
        "members": read_members(results, accuracy.combiner, running[: series.MOST_DRAWN]),
        "fell_back": int(grid.fell_back.sum()),
        "judged": len(running),
        "sampled_origins": SAMPLED_ORIGINS,
        "most_methods": MOST_METHODS,
        "over_time": _over_time(accuracy, verdict, periods, int(grid.origins.max())),
        "series_a_point": sorted(accuracy.full_periods(accuracy.ours).values()),
        "override_record": results.rows(_OVERRIDE_RECORD)[0],
    }


def _over_time(accuracy: Accuracy, verdict: Answer, periods: Periods, newest: int) -> list[dict[str, Any]]:
    found, duel, ours = [], verdict.basis.duel, accuracy.ours
    for (method, live), line in sorted(
        accuracy.over_time(ours, duel.rival if duel else None).items(),
        key=lambda each: (each[0][0] != ours, each[0][1]),
    ):
        if recent := {
            start: line[start] for start in line if periods.number(start) > newest - SAMPLED_ORIGINS
        }:
            found.append({"method": method, "ours": method == ours, "live": live, **periods.line(recent)})
    return found


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
