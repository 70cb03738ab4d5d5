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
_MEMBERS = f"select method, kind, value from forecasts where {_AT_ORIGIN} and kind <> 'combiner'"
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
    frequency: str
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


def explain_series(url: str, job: str, series: str, step: int = 1) -> Explanation:
    with opened_results(url, job) as results:

        def read(statement: str, periods: int = 0, **parameters: object) -> list[Row]:
            return results.by_series(statement, [series], periods, step=step, **parameters)[series]

        forecasts = read(latest_forecasts(results.levels))
        if not forecasts:
            raise InputError(_not_found(results, series))
        explained = next((row for row in forecasts if row.step == step), None)
        if explained is None:
            raise InputError(f"--step should be from 1 to {forecasts[-1].step}, not {step}")
        origin, method = explained.origin, explained.method
        weights, problems = read(_WEIGHTS, origin=origin, method=method), read(_PROBLEMS, origin=origin)
        members = {row.method: row for row in read(_MEMBERS, origin=origin)}
        reasons = {row.method: row.message for row in problems if row.origin == origin}
        terms = _member_terms(
            results, explained, members, {row.member: row.weight for row in weights}, reasons
        )
        methods = list(dict.fromkeys([*(term.name for term in terms), method]))
        if (explained.fallback or "").startswith("naive"):
            terms += [
                Term("(last actual)", row.value, 1.0, row.value) for row in read(_LAST_ACTUAL, origin=origin)
            ]
        if weights and weights[0].intercept:
            terms.append(Term("(intercept)", contribution=weights[0].intercept))
        n_train, parameter = (weights[0].n_train, weights[0].parameter) if weights else (0, None)
        errors = read(_ERRORS, max(n_train, RECENT_PERIODS), methods=methods)
        return Explanation(
            results.frequency,
            results.levels,
            forecasts,
            explained,
            terms + _remainder(terms, explained.value),
            read(_EFFECTS, origin=origin, period=explained.period),
            n_train,
            parameter,
            {name: found for name in methods if (found := [row for row in errors if row.method == name])},
            problems[:MOST_PROBLEMS],
            read(_ALERTS),
        )


def _member_terms(
    results: Results,
    explained: Row,
    members: dict[str, Row],
    weights: dict[str, float],
    reasons: dict[str, str],
) -> list[Term]:
    names = results.combiners.get(explained.method) or [explained.method]
    if explained.method in members and not explained.fallback:
        weights = {explained.method: 1.0}
    elif not weights and (explained.fallback or "").startswith("mean"):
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


def _remainder(terms: list[Term], published: float) -> list[Term]:
    parts = [term.contribution or 0.0 for term in terms]
    rest = published - math.fsum(parts)
    if abs(rest) <= ROUNDING * math.fsum(map(abs, parts)):
        return []
    if published == 0 and rest > 0:
        return [Term("(clipping)", contribution=rest, note="the sum is below zero")]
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
