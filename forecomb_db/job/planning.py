"""Make a job's plan: fill in the defaults, build the methods, and refuse what cannot work."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pydantic import ConfigDict, StrictBool

from forecomb_db.combiners.auto import Auto
from forecomb_db.combiners.spec import CombinerSpec, parse_combiner
from forecomb_db.core.arrays import stable_hash
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.options import Options, suggestion, validated
from forecomb_db.errors import InputError
from forecomb_db.job.defaults import LEADERS, defaults_for
from forecomb_db.job.hierarchy import RECONCILED, Hierarchy
from forecomb_db.job.ignore import Ignored
from forecomb_db.job.plan import Plan, PlannedModel
from forecomb_db.job.source import listed
from forecomb_db.job.spec import Count, JobSpec, Method, Name
from forecomb_db.models.registry import make_model
from forecomb_db.models.replay import SEARCH_EVERY, Replay

SHORTEST_ZERO_RUN = 12


class ModelEntry(Options):
    """The keys that every model takes. The rest are the model's own options."""

    model_config = ConfigDict(extra="allow")

    method: str
    name: Name | None = None
    refit_every: Count | None = None
    search_every: Count | None = None
    max_train: Count | None = None
    effects: StrictBool | None = None


def make_plan(job: JobSpec, calendar: Calendar, externals: Sequence[str] = ()) -> Plan:
    """Raises InputError for methods that are unknown, named twice or unsuited to the frequency."""
    plan = _resolve(job, calendar, externals)
    for planned in plan.models:
        if objection := planned.replay.model.objection(calendar.nearest_frequency, plan.seasons):
            raise InputError(f"job {job.name!r}: model {planned.name!r} cannot be used: {objection}")
    return plan


def check_methods(job: JobSpec) -> None:
    """Find what can be found wrong before any data is read."""
    if job.frequency and not job.external:
        make_plan(job, Calendar(job.frequency))
    elif job.forecast.models is not None and not job.external:
        _resolve(job, Calendar("monthly"), ())
    else:
        # Some members are known only with the data, so here a combiner may name any.
        for model in map(_model_entry, job.forecast.models or []):
            make_model(model.method, model.model_extra)
        for entry in job.combine.combiners or []:
            named = entry.get("members") if isinstance(entry, Mapping) else None
            parse_combiner(entry, [str(name) for name in named] if isinstance(named, list) else ["any"])


def zero_run_of(job: JobSpec, calendar: Calendar) -> int:
    """Under `missing = "zero"`, a series counts as stopped after its longest season without a row."""
    if job.source.missing != "zero":
        return 0
    return round(max(SHORTEST_ZERO_RUN, 365 if calendar.seconds == 86_400 else 0, *_seasons(job, calendar)))


def _seasons(job: JobSpec, calendar: Calendar) -> tuple[float, ...]:
    given = (
        job.season
        if isinstance(job.season, list)
        else calendar.seasons
        if job.season is None
        else [job.season]
    )
    return tuple(sorted({int(length) if length == int(length) else length for length in given if length > 1}))


def _model_entry(entry: Method) -> ModelEntry:
    return validated(ModelEntry, {"method": entry} if isinstance(entry, str) else entry, "forecast.models")


def _refuse_shared_names(job: JobSpec, names: Sequence[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"job {job.name!r}: two methods are called {name!r}. Give one another `name`.")


def _aimed(spec: CombinerSpec, point: str, reconciled: bool) -> CombinerSpec:
    if isinstance(spec.combiner, Auto) and point != "auto":
        return replace(spec, combiner=spec.combiner.aimed_at(point, reconciled=reconciled))
    return spec


def _led(spec: CombinerSpec, models: Sequence[PlannedModel]) -> CombinerSpec:
    """For a job with regressors or holidays."""
    leaders = [model.name for model in models if model.method in LEADERS and model.name in spec.members]
    if isinstance(spec.combiner, Auto) and spec.combiner.leaders is None and leaders:
        return replace(spec, combiner=spec.combiner.model_copy(update={"leaders": tuple(leaders)}))
    return spec


def _resolve(job: JobSpec, calendar: Calendar, externals: Sequence[str]) -> Plan:
    seasons = _seasons(job, calendar)
    driven = bool(job.source.regressors or job.regressors or job.holidays)
    usual, forecast = defaults_for(calendar.nearest_frequency, seasons, job.horizon, driven), job.forecast
    nonnegative = None if forecast.nonnegative == "auto" else forecast.nonnegative
    if forecast.floor is not None:
        nonnegative = forecast.floor >= 0
    # Named models are refitted at every origin, so that they can be checked against R.
    refit_every = forecast.refit_every or (usual.refit_every if forecast.models is None else 1)
    search_every = forecast.search_every or (usual.search_every if forecast.models is None else SEARCH_EVERY)
    max_train = usual.max_train if forecast.models is None else {}
    # Medians do not add up, and means do.
    point = "mean" if job.hierarchy and job.combine.point == "auto" else job.combine.point
    models, entries = [], usual.aimed_at(point)
    for entry in map(_model_entry, entries if forecast.models is None else forecast.models):
        replay = Replay(
            make_model(entry.method, entry.model_extra),
            job.horizon,
            seasons,
            calendar.nearest_frequency,
            entry.name or entry.method,
            entry.refit_every or refit_every,
            forecast.guard,
            nonnegative,
            forecast.models is None and forecast.refit_every is None,
            entry.search_every or search_every,
            entry.max_train or forecast.max_train or max_train.get(entry.method),
            calendar,
        )
        effects = forecast.models is None if entry.effects is None else entry.effects
        effects = driven and effects and not replay.model.reads_drivers
        models.append(PlannedModel(entry.method, replay, effects, forecast.models is not None))
    members = [*(model.name for model in models), *externals]
    if not members:
        raise InputError(
            f"job {job.name!r} has nothing to combine: name a model, or give [[external]] forecasts"
        )
    _refuse_shared_names(job, members)
    entries = usual.combiners if job.combine.combiners is None else job.combine.combiners
    combiners = tuple(_aimed(parse_combiner(entry, members), point, bool(job.hierarchy)) for entry in entries)
    if driven:
        combiners = tuple(_led(spec, models) for spec in combiners)
    names = [*(combiner.name for combiner in combiners), *members]
    _refuse_shared_names(job, [*names, *([RECONCILED] if job.hierarchy else [])])
    publish = job.combine.publish or names[0]
    if job.hierarchy and publish == RECONCILED:
        publish = names[0]
    if publish not in names:
        raise InputError(
            f"combine.publish: {publish!r} is not a method of this job. {suggestion(publish, names)}"
        )
    backfill = usual.backfill if forecast.backfill is None else forecast.backfill
    lag, zero_run = job.score.mase_lag, zero_run_of(job, calendar)
    return Plan(
        calendar=calendar,
        seasons=seasons,
        horizon=job.horizon,
        models=tuple(models),
        externals=tuple(externals),
        combiners=combiners,
        publish=publish,
        levels=tuple(sorted(set(map(float, job.combine.levels)))),
        intervals=job.combine.intervals,
        point=point,
        quantiles=tuple(
            sorted({round(p, 12) for p in (*job.combine.quantiles, *(at / 10 for at in range(1, 10)))})
        ),
        min_train=forecast.min_train or usual.min_train,
        backfill=None if backfill == "all" else backfill,
        periods_listed=job.calendar is not None,
        calendar_effects=forecast.models is None
        if forecast.calendar_effects is None
        else forecast.calendar_effects,
        clean=forecast.models is None if forecast.clean is None else forecast.clean,
        ignore=tuple(Ignored.of(span, calendar) for span in forecast.ignore),
        guard=forecast.guard,
        nonnegative=nonnegative,
        floor=forecast.floor,
        ceiling=forecast.ceiling,
        zero_run=zero_run,
        scale_lag=(round(seasons[0]) if seasons else 1) if lag == "season" else lag,
        retention=job.retention.periods if job.retention else None,
        has_regressors=job.has_regressors,
        regressors=listed(job.source.regressors),
        attributes=listed(job.source.attributes),
        holidays=bool(job.holidays),
        regressors_fingerprint=stable_hash(job.holidays) if job.holidays else 0,
        hierarchy=Hierarchy.of(job.hierarchy, calendar, absent_is_zero=zero_run > 0)
        if job.hierarchy
        else None,
    )
