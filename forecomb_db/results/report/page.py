"""Put the page together."""

import base64
import hashlib
from datetime import UTC
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template, pass_context

from forecomb_db.results.report import series, words
from forecomb_db.results.report.accuracy import SAMPLED_ORIGINS, Accuracy, read_accuracy
from forecomb_db.results.report.answer import Answer, answer, comparison
from forecomb_db.results.report.results import Results, latest_forecasts

ASSETS = Path(__file__).with_name("assets")
SCRIPTS = ("format.js", "charts.js", "page.js")
OPENING_ROWS = 7
MOST_ROWS = 100

_EXTENT = """
    select count(*) as series, max(last_period) as last_period, avg(n)::float8 as mean_length
    from series where job = %(job)s"""
_LAST_RUN = "select started_at, status, error from runs where job = %(job)s order by run_id desc limit 1"
_ALERT_COUNTS = (
    "select kind, count(*) as n from alerts where job = %(job)s group by kind order by n desc, kind"
)
_ALERTS = """
    select series, period, kind, message from alerts
    where job = %(job)s and series = any(%(names)s)
    order by array_position(%(names)s, series), kind limit %(most)s"""
# The greatest array belongs to the newest run, which spares a sort of every problem.
_PROBLEMS = """
    select kind, method, count(*) as n, count(distinct series) as series, max(origin) as last_origin,
           (max(array[lpad(run_id::text, 10, '0'), series, message] collate "C"))[2:3] as example
    from problems where job = %(job)s group by kind, method order by n desc, kind, method limit %(most)s"""


def render(results: Results) -> str:
    style = (ASSETS / "page.css").read_text(encoding="utf-8")
    script = "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in SCRIPTS)
    policy = (
        f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    return _template().render(style=style, script=script, policy=policy, **_contents(results))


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
        "percent": words.percent,
        "counted": words.counted,
        "comparison": comparison,
        "period": pass_context(
            lambda page, start: words.period_label(
                start, page["results"].frequency, page["results"].year_starts
            )
        ),
        "moment": lambda moment: words.period_label(moment.astimezone(UTC), "hourly"),
    }
    return templates.get_template("page.html")


def _contents(results: Results) -> dict[str, Any]:
    (extent,) = results.rows(_EXTENT)
    noun, levels = words.period_noun(results.frequency), series.chart_levels(results)
    accuracy = read_accuracy(results, extent.series)
    opening = answer(accuracy, noun)
    timeline = series.Timeline(results, extent.last_period)
    ranked = series.by_size(results)
    drawn = series.drawings(results, timeline, ranked, accuracy.combiner, extent.mean_length)
    drawn_names = {chart["name"] for chart in drawn}
    # Whatever is drawn must be listed, so it goes first.
    rows = sorted(ranked, key=lambda row: row.series not in drawn_names)
    listed = series.fitting(
        [(row.series, timeline.number(row.period), series.rounded(row.value)) for row in rows],
        series.LISTED_BYTES,
    )
    largest = [row.series for row in ranked[:OPENING_ROWS]]
    latest = results.by_series(latest_forecasts(levels[:1]), largest)
    first_rows = latest[largest[0]] if extent.series == 1 else [latest[name][0] for name in largest]
    alerted = [row.series for row in ranked if row.alerted][:MOST_ROWS]
    over_time = _over_time(results, accuracy, opening, timeline)
    data = {
        "calendar": timeline.settings,
        "levels": levels,
        "members": results.combiners[accuracy.combiner] if accuracy.combiner else [],
        "accuracy": over_time,
        "listed": listed,
        "drawn": drawn,
    }
    return {
        "results": results,
        "extent": extent,
        "noun": noun,
        "level": levels[0] if levels else None,
        "last_run": results.rows(_LAST_RUN)[0],
        "accuracy": accuracy,
        "answer": opening,
        "sampled_origins": SAMPLED_ORIGINS,
        "over_time": over_time,
        "next": first_rows[:OPENING_ROWS],
        "forecast_series": len(ranked),
        "fell_back": sum(row.fell_back for row in ranked),
        "alert_counts": results.rows(_ALERT_COUNTS),
        "alerts": results.rows(_ALERTS, names=alerted, most=MOST_ROWS),
        "problems": results.rows(_PROBLEMS, most=MOST_ROWS),
        "most_rows": MOST_ROWS,
        "drawn": drawn_names,
        "listed": len(listed),
        "data": series.as_json(data),
    }


def _over_time(
    results: Results, accuracy: Accuracy, opening: Answer, timeline: series.Timeline
) -> list[dict[str, Any]]:
    ours, duel = accuracy.combiner or results.published, opening.basis.duel
    lines = accuracy.over_time(ours, duel.rival if duel else None)
    newest = max((timeline.number(start) for line in lines.values() for start in line), default=0)
    found = []
    for (method, live), line in sorted(lines.items(), key=lambda item: (item[0][0] != ours, item[0][1])):
        # A series that stopped long ago must not stretch the axis.
        recent = {start: line[start] for start in line if timeline.number(start) > newest - SAMPLED_ORIGINS}
        if recent:
            found.append({"method": method, "ours": method == ours, "live": live, **timeline.line(recent)})
    return found


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
