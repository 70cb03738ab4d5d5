"""Why one series' latest published forecast is what it is."""

import difflib
import math
from dataclasses import dataclass

from forecomb_db.errors import InputError
from forecomb_db.results.report.results import THIS_SERIES, Results, Row, latest_forecasts, opened_results

RECENT_PERIODS = 12
MOST_PROBLEMS = 10
ROUNDING = 1e-9

_AT_ORIGIN = f"{THIS_SERIES} and origin = %(origin)s and step = %(step)s"
_FORECASTS = f"select method, kind, value, fallback from forecasts where {_AT_ORIGIN}"
_WEIGHTS = f"""
    select member, weight, n_train, intercept, parameter from weights
    where {_AT_ORIGIN} and combiner = %(method)s"""
_ERRORS = f"""
    select method, period, error, backfilled from errors
    where {THIS_SERIES} and step = %(step)s and period > since and method = any(%(methods)s)"""
# A regressor's problem is over once the models have forecast without it.
_PROBLEMS = f"""
    select method, regressor, kind, count(*) as times, max(origin) as origin,
           (array_agg(message order by origin desc, run_id desc))[1] as message
    from problems where {THIS_SERIES} group by method, regressor, kind
    having regressor is null or max(run_id) >= (select max(run_id) from forecasts where {_AT_ORIGIN} and kind = 'model')
    order by origin desc, method nulls first, regressor"""
_EFFECTS = f"""
    select regressor, value, category, effect, total
    from (
        select regressor, max(effect) filter (where step = %(step)s) as effect, sum(effect) as total
        from effects where {THIS_SERIES} group by regressor
    ) added
    left join (
        select regressor, value, category from regressors
        where {THIS_SERIES} and period = %(period)s and coalesce(known_from <= %(origin)s, true)
    ) planned using (regressor)
    order by abs(effect) desc nulls last, abs(total) desc, regressor"""
_PLACE = """
    select level, is_total, (select count(*) from hierarchy where job = s.job and total = s.series) as items,
           array(select total from hierarchy where job = s.job and series = s.series
                 order by level <> 'total', length(level), total) as totals
    from series s where job = %(job)s and series = %(series)s"""
_OVERRIDES = """
    select period, value, model_value, status, reason, author from overrides
    where job = %(job)s and series = %(series)s order by period desc limit %(most)s"""
_ALERTS = f"select period, kind, message from alerts where {THIS_SERIES} order by kind"
_LAST_ACTUAL = (
    f"select value from actuals where {THIS_SERIES} and period <= %(origin)s order by period desc limit 1"
)


@dataclass(frozen=True)
class Term:
    """A line of the sum. A member that took no part has no weight and contributes nothing."""

    name: str
    forecast: float | None = None
    weight: float | None = None
    contribution: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Explanation:
    series: str
    frequency: str
    year_starts: int
    place: Row | None
    """In a hierarchy: its level, and the totals that it is in or how many items it has."""
    method: str
    """What `terms` take apart. In a hierarchy, its forecast is then reconciled."""
    overrides: list[Row]
    """The series' own, the latest period first."""
    levels: list[float]
    forecasts: list[Row]
    explained: Row
    """The step of `forecasts` that the rest is about."""
    terms: list[Term]
    """Their contributions add up to the published number."""
    effects: list[Row]
    """What each regressor and holiday adds at that step, and in `total` over all steps."""
    n_train: int
    parameter: float | None
    errors: dict[str, list[Row]]
    """Recent errors at that step, of the members and the published method."""
    problems: list[Row]
    alerts: list[Row]


def explain_series(url: str, job: str, series: str | None = None, step: int = 1) -> Explanation:
    """With no `series`: the job's only one, or the total of its hierarchy."""
    with opened_results(url, job) as results:
        name = _only_series(results) if series is None else series

        def read(statement: str, periods: int = 0, **parameters: object) -> list[Row]:
            return results.by_series(statement, [name], periods, step=step, **parameters)[name]

        forecasts = read(latest_forecasts(results.levels))
        if not forecasts:
            raise InputError(_not_found(results, name))
        explained = next((row for row in forecasts if row.step == step), None)
        if explained is None:
            raise InputError(f"--step should be from 1 to {forecasts[-1].step}, not {step}")
        origin = explained.origin
        issued = {row.method: row for row in read(_FORECASTS, origin=origin)}
        reconciled = explained.method in issued and issued[explained.method].kind == "reconciled"
        method = results.published if reconciled else explained.method
        weights, problems = read(_WEIGHTS, origin=origin, method=method), read(_PROBLEMS, origin=origin)
        members = {member: row for member, row in issued.items() if row.kind in ("model", "external")}
        reasons = {row.method: row.message for row in problems if row.origin == origin}
        by_member = {row.member: row.weight for row in weights}
        terms = _member_terms(results, method, explained.fallback, members, by_member, reasons)
        methods = list(dict.fromkeys([*(term.name for term in terms), method, explained.method, "override"]))
        if (explained.fallback or "").startswith("naive"):
            terms += [
                Term("(last actual)", row.value, 1.0, row.value) for row in read(_LAST_ACTUAL, origin=origin)
            ]
        if weights and weights[0].intercept:
            terms.append(Term("(intercept)", contribution=weights[0].intercept))
        overrides = results.rows(_OVERRIDES, series=name, most=results.horizon + RECENT_PERIODS)
        n_train, parameter = (weights[0].n_train, weights[0].parameter) if weights else (0, None)
        errors = read(_ERRORS, max(n_train, RECENT_PERIODS), methods=methods)
        return Explanation(
            name,
            results.frequency,
            results.year_starts,
            results.rows(_PLACE, series=name)[0] if results.hierarchical else None,
            method,
            overrides,
            results.levels,
            forecasts,
            explained,
            terms + _adjustments(results, terms, explained, issued.get(method), reconciled, overrides),
            read(_EFFECTS, origin=origin, period=explained.period),
            n_train,
            parameter,
            {each: found for each in methods if (found := [row for row in errors if row.method == each])},
            problems[:MOST_PROBLEMS],
            read(_ALERTS),
        )


def _only_series(results: Results) -> str:
    found = results.rows(
        """select series, is_total and level = 'total' as top, count(*) over () as count
        from series where job = %(job)s and n > 0 order by 2 desc, 1 limit 3"""
    )
    if len(found) == 1 or found[0].top:
        return found[0].series
    examples = " or ".join(repr(row.series) for row in found)
    raise InputError(f"job {results.job!r} has {found[0].count:,} series. Name one, such as {examples}.")


def _member_terms(
    results: Results,
    method: str,
    fallback: str | None,
    members: dict[str, Row],
    weights: dict[str, float],
    reasons: dict[str, str],
) -> list[Term]:
    names = results.combiners.get(method) or [method]
    if method in members and not fallback:
        weights = {method: 1.0}
    elif not weights and (fallback or "").startswith("mean"):
        # The published model or external forecast is missing, and no weights are stored for its stand-in.
        models = {model["name"] for model in results.definition["forecast"]["models"]}
        current = [name for name, row in members.items() if row.kind == "external" or name in models]
        usable = [name for name in current if name not in reasons]
        weights = {name: 1 / len(usable) for name in usable}

    def term(name: str) -> Term:
        if name not in members:
            return Term(name, note=reasons.get(name, "gave no forecast"))
        forecast = members[name].value
        if name not in weights:
            return Term(name, forecast, note=reasons.get(name, "took no part"))
        return Term(name, forecast, weights[name], weights[name] * forecast)

    return sorted(map(term, {*names, *weights}), key=lambda term: (-abs(term.weight or 0), term.name))


def _adjustments(
    results: Results,
    terms: list[Term],
    explained: Row,
    own: Row | None,
    reconciled: bool,
    overrides: list[Row],
) -> list[Term]:
    """What lies between the members' sum and the published number."""
    found = []
    if reconciled:
        unreconciled = math.fsum(term.contribution or 0.0 for term in terms) if own is None else own.value
        found += _remainder(results, terms, unreconciled)
        note = "so that the totals add up"
        found.append(Term("(reconciliation)", contribution=explained.model_value - unreconciled, note=note))
    else:
        found += _remainder(results, terms, explained.model_value)
    if explained.overridden:
        given = [row for row in overrides if row.period == explained.period and row.status == "applied"]
        note = (
            ", ".join(filter(None, given[0][-2:]))
            if given
            else "follows an override elsewhere in the hierarchy"
        )
        found.append(Term("(override)", contribution=explained.value - explained.model_value, note=note))
    return found


def _remainder(results: Results, terms: list[Term], published: float) -> list[Term]:
    parts = [term.contribution or 0.0 for term in terms]
    rest = published - math.fsum(parts)
    if abs(rest) <= ROUNDING * math.fsum(map(abs, parts)):
        return []
    if published == 0 and rest > 0:
        return [Term("(clipping)", contribution=rest, note="the sum is below zero")]
    if published == results.definition["forecast"].get("floor" if rest > 0 else "ceiling"):
        return [Term("(clipping)", contribution=rest, note=f"the job's {'floor' if rest > 0 else 'ceiling'}")]
    return [Term("(difference)", contribution=rest, note="members have changed since this was published")]


def _not_found(results: Results, series: str) -> str:
    names = [row.series for row in results.rows("select series from series where job = %(job)s order by 1")]
    if series in names:
        return f"series {series!r} has no published forecast yet. Run job {results.job!r} again."
    typed, by_folded = series.casefold(), {name.casefold(): name for name in names}
    holding = sorted((folded for folded in by_folded if typed in folded), key=len)
    nearest = holding[:3] or difflib.get_close_matches(typed, by_folded)
    if nearest:
        hint = f"Did you mean {' or '.join(repr(by_folded[folded]) for folded in nearest)}?"
    else:
        hint = f"It has {', '.join(map(repr, names[:5]))}"
        hint += f" and {len(names) - 5:,} more in the `series` view." if len(names) > 5 else "."
    return f"job {results.job!r} has no series {series!r}. {hint}"
