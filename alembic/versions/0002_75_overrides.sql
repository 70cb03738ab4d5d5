-- Every vintage of the planners' numbers. A series is kept by name too, since the job may not have it.
create table overrides (
    value float8 not null,
    job_id integer not null references jobs,
    series_id integer,
    period integer not null,
    run_id integer not null,
    known_from integer,
    known_until integer,
    ended_run integer,
    withdrawn boolean not null default false,
    conflict boolean not null default false,
    series text not null,
    reason text,
    author text,
    primary key (job_id, series, period, run_id)
);

-- What they make of a published forecast, by step. `published` itself stays the model's.
create table adjustments (
    lowest float8,
    highest float8,
    series_id integer not null,
    origin integer not null,
    numbers float8[] not null,
    primary key (series_id, origin)
);

alter table jobs add column overrides_run integer not null default 0;

alter table runs add column overrides_changed bigint not null default 0;

create or replace view forecomb.runs as
select r.id as run_id, j.name as job, r.started_at, r.finished_at, r.status, r.stage,
       r.rows_read, r.rows_held_back, r.actuals_new, r.actuals_revised, r.external_forecasts,
       r.model_forecasts, r.combined_forecasts, r.published_forecasts, r.series_scored, r.problems,
       r.pull_seconds, r.forecast_seconds, r.combine_seconds, r.score_seconds,
       r.model_cpu_seconds, r.combiner_cpu_seconds, r.error, r.warning, r.definition::text as definition,
       r.periods_filled, r.rows_dropped, r.periods_doubted, r.periods_closed, r.periods_ignored, r.reconcile_seconds,
       r.overrides_changed
from runs r
join jobs j on j.id = r.job_id;

-- A distribution moves with its value. Towards a limit it narrows in proportion, so that it never crosses the limit.
-- engine/overrides/bounds.py does the same for a frame.
create function narrowing(model float8, value float8, lowest float8, highest float8) returns float8
language sql immutable parallel safe
return case when value < model and model > lowest then greatest((value - lowest) / (model - lowest), 0)
            when value > model and model < highest then greatest((highest - value) / (highest - model), 0)
            else 1 end;

-- A NULL limit is none. A planner's number beyond a limit moves that limit.
create function held(bound float8, value float8, lowest float8, highest float8) returns float8
language sql immutable parallel safe
return least(greatest(bound, least(coalesce(lowest, '-infinity'), value)), greatest(coalesce(highest, 'infinity'), value));

create function moved(bound float8, model float8, value float8, lowest float8, highest float8) returns float8
language sql immutable parallel safe
return case when value is null or bound is null then bound
            else held(value + (bound - model) * narrowing(model, value, lowest, highest), value, lowest, highest) end;

create or replace view published_steps as
select p.series_id, p.origin as origin_number, j.name as job, s.name as series, m.name as method,
       period_start(j, p.origin) as origin, period_start(j, p.origin + step) as period, step,
       coalesce(o.numbers[step], p.numbers[step][1]) as value,
       moved(p.numbers[step][2 * array_position(l.levels, 80)],
             p.numbers[step][1], o.numbers[step], o.lowest, o.highest) as lo_80,
       moved(p.numbers[step][2 * array_position(l.levels, 80) + 1],
             p.numbers[step][1], o.numbers[step], o.lowest, o.highest) as hi_80,
       moved(p.numbers[step][2 * array_position(l.levels, 95)],
             p.numbers[step][1], o.numbers[step], o.lowest, o.highest) as lo_95,
       moved(p.numbers[step][2 * array_position(l.levels, 95) + 1],
             p.numbers[step][1], o.numbers[step], o.lowest, o.highest) as hi_95,
       (select a.value from scored_actuals a where a.series_id = p.series_id and a.period = p.origin + step) as actual,
       p.backfilled, fallback_text(p.fallbacks[step]) as fallback, p.run_id, r.started_at as issued_at,
       p.superseded, l.levels, p.numbers,
       p.numbers[step][1] as model_value, o.numbers[step] is not null as overridden,
       coalesce(p.origin = s.newest_origin and j.last_period - s.newest_origin >= 2, false) as stale,
       o.numbers[step] as override, o.lowest, o.highest,
       series_level(j, s.level) as series_level, s.level is not null as is_total
from (select *, false as superseded from published union all select *, true from superseded_published) p
join series s on s.id = p.series_id
join jobs j on j.id = s.job_id
join methods m on m.id = p.method_id
left join runs r on r.id = p.run_id
left join adjustments o on (o.series_id, o.origin) = (p.series_id, p.origin) and not p.superseded
cross join lateral (select coalesce(p.levels, '{80,95}') as levels) l
cross join generate_subscripts(p.numbers, 1) step;

create or replace view forecomb.published_forecasts as
select job, series, method, origin, period, step, value, lo_80, hi_80, lo_95, hi_95, actual, backfilled,
       fallback, run_id, issued_at, model_value, overridden, stale, series_level as level, is_total
from published_steps
where not superseded;

create or replace view forecomb.latest_forecasts as
select j.name as job, s.name as series, p.method, p.origin, p.period, p.step, p.value,
       p.lo_80, p.hi_80, p.lo_95, p.hi_95, p.actual, p.backfilled, p.fallback, p.run_id, p.issued_at,
       p.model_value, p.overridden, p.stale, series_level(j, s.level) as level, s.level is not null as is_total
from series s
join jobs j on j.id = s.job_id
-- The offset keeps this a look-up for each series, however many origins are stored.
cross join lateral (
    select * from published_steps
    where series_id = s.id and not superseded
      and origin_number = (select max(origin) from published where series_id = s.id)
    offset 0
) p;

create or replace view forecomb.intervals as
select job, series, method, origin, period, step, l.level,
       moved(numbers[step][2 * l.place], model_value, override, lowest, highest) as lo,
       moved(numbers[step][2 * l.place + 1], model_value, override, lowest, highest) as hi, run_id, superseded
from published_steps
cross join unnest(levels) with ordinality l (level, place);

create view forecomb.quantiles as
select j.name as job, s.name as series, period_start(j, p.origin) as origin, period_start(j, p.origin + step) as period,
       step, q.quantile,
       moved(p.quantiles[step][q.place], p.numbers[step][1], o.numbers[step], o.lowest, o.highest) as value
from published p
join series s on s.id = p.series_id
join jobs j on j.id = s.job_id
left join adjustments o on (o.series_id, o.origin) = (p.series_id, p.origin)
cross join generate_subscripts(p.quantiles, 1) step
cross join unnest(coalesce(p.probabilities, '{0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9}')) with ordinality q (quantile, place);

-- The total of one step is that step, so `totals` starts at two. A total narrows as its steps do, by their sizes.
create view forecomb.latest_totals as
select j.name as job, s.name as series, sums.steps, q.quantile,
       case when sums.steps = 1 then moved(p.quantiles[1][q.place], p.numbers[1][1], o.numbers[1], o.lowest, o.highest)
            when not sums.overridden then t.quantiles[sums.steps - 1][q.place]
            else held(sums.mean + (t.quantiles[sums.steps - 1][q.place] - sums.model) * coalesce(sums.narrowing, 1),
                      sums.mean, sums.steps * o.lowest, sums.steps * o.highest) end as value,
       sums.mean, period_start(j, p.origin + sums.steps) as last_period
from series s
join jobs j on j.id = s.job_id
cross join lateral (select * from published where series_id = s.id order by origin desc limit 1) p
left join totals t on (t.series_id, t.origin, t.run_id) = (s.id, p.origin, p.run_id)
left join adjustments o on (o.series_id, o.origin) = (s.id, p.origin)
cross join lateral (
    select step, sum(coalesce(o.numbers[step], model)) over so_far, sum(model) over so_far,
           bool_or(o.numbers[step] is not null) over so_far,
           sum(abs(model) * narrowing(model, o.numbers[step], o.lowest, o.highest)) over so_far
               / nullif(sum(abs(model)) over so_far, 0)
    from (select step, p.numbers[step][1] as model from generate_subscripts(p.quantiles, 1) step) steps
    window so_far as (order by step)
) sums (steps, mean, model, overridden, narrowing)
cross join unnest(coalesce(p.probabilities, '{0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9}')) with ordinality q (quantile, place)
where sums.steps = 1 or t.series_id is not null;

create view forecomb.override_history as
select j.name as job, o.series, period_start(j, o.period) as period, o.value, o.reason, o.author,
       period_start(j, o.known_from) as known_from, coalesce(o.known_from >= o.period, false) as late,
       r.started_at as recorded_at, o.run_id, o.ended_run is not null as superseded,
       case when o.withdrawn then ending.started_at end as withdrawn_at
from overrides o
join jobs j on j.id = o.job_id
left join runs r on r.id = o.run_id
left join runs ending on ending.id = o.ended_run;

-- A change that came after the actual ends nothing, so the vintage that counted is shown.
create view forecomb.overrides as
select j.name as job, o.series, period_start(j, o.period) as period, o.value, p.model_value, o.reason, o.author,
       case when o.known_from is null then 'unknown series'
            when o.known_from >= o.period then 'late'
            when o.conflict then 'conflict'
            when o.period > s.newest_origin and p.origin is distinct from s.newest_origin then 'waiting'
            when o.period > s.newest_origin then 'applied'
            when p.model_value is not null and a.value is not null then 'scored'
            else 'unused' end as status,
       a.value as actual, scored.error, scored.model_error, abs(scored.error) < abs(scored.model_error) as helped,
       r.started_at as recorded_at, o.run_id
from (
    select distinct on (job_id, series, period) * from overrides where ended_run is null
    order by job_id, series, period, known_from >= period, run_id desc
) o
join jobs j on j.id = o.job_id
left join series s on s.id = o.series_id
left join runs r on r.id = o.run_id
left join lateral (select value from scored_actuals where series_id = o.series_id and period = o.period limit 1) a on true
left join lateral (
    select p.numbers[o.period - p.origin][1] as model_value, p.origin
    from adjustments used
    join published p using (series_id, origin)
    where used.series_id = o.series_id and used.origin between o.known_from and o.period - 1
      and used.numbers[o.period - used.origin] is not null
    order by used.origin desc limit 1
) p on true
left join lateral (
    select a.value - o.value as error, a.value - p.model_value as model_error
    where p.model_value is not null
) scored on true;
