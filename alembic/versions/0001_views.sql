-- The public interface. The functions have standard bodies, which the planner inlines and which need no
-- privilege on this schema from those who read the views.
set local search_path = forecomb_store;

create function period_start(job jobs, period integer) returns timestamp
language sql immutable parallel safe
return job.epoch + job.period_length
    * (period + case job.frequency when 'business_daily' then 2 * floor(period / 5.0::float8) else 0 end);

create function fallback_text(code smallint) returns text
language sql immutable parallel safe
return case code
    when 1 then 'mean: too little history'
    when 2 then 'mean: no solution'
    when 3 then 'median: too little history'
    when 4 then 'median: the combination was absurd'
    when 5 then 'naive: no member gave a forecast'
    when 6 then 'mean: the published method gave no forecast'
    when 7 then 'all members: too few errors to screen by'
end;

create view forecomb.series as
select j.name as job, s.name as series, array_to_string(j.key_columns, ', ') as key_columns,
       s.keys[1] as key_1, s.keys[2] as key_2, s.keys[3] as key_3, s.keys[4] as key_4,
       s.keys[5] as key_5, s.keys[6] as key_6, s.keys[7] as key_7, s.keys[8] as key_8,
       j.frequency, period_start(j, s.first_period) as first_period,
       period_start(j, s.last_period) as last_period, s.n
from series s
join jobs j on j.id = s.job_id;

create view forecomb.actuals as
select j.name as job, s.name as series, period_start(j, a.period) as period, a.value
from actuals a
join series s on s.id = a.series_id
join jobs j on j.id = s.job_id;

create view forecomb.actual_history as
select j.name as job, s.name as series, period_start(j, a.period) as period, a.value,
       r.started_at as recorded_at, a.run_id, a.superseded
from (select *, false as superseded from actuals union all select *, true from superseded_actuals) a
join series s on s.id = a.series_id
join jobs j on j.id = s.job_id
left join runs r on r.id = a.run_id;

create view forecomb.forecast_history as
select j.name as job, s.name as series, m.name as method, m.kind,
       period_start(j, f.origin) as origin, period_start(j, f.origin + v.step::integer) as period,
       v.step::integer as step, v.value, f.backfilled, fallback_text(f.fallbacks[v.step]) as fallback,
       f.run_id, r.started_at as issued_at, f.superseded
from (select *, false as superseded from forecasts union all select *, true from superseded_forecasts) f
join series s on s.id = f.series_id
join jobs j on j.id = s.job_id
join methods m on m.id = f.method_id
left join runs r on r.id = f.run_id
cross join unnest(f.first_value || f.later_values) with ordinality v (value, step)
where v.value <> 'NaN';

create view forecomb.forecasts as
select job, series, method, kind, origin, period, step, value, backfilled, fallback, run_id, issued_at
from forecomb.forecast_history
where not superseded;

create view forecomb.weights as
select j.name as job, s.name as series, c.name as combiner, period_start(j, f.origin) as origin, at.step,
       m.name as member, w.weight, coalesce(f.n_train[at.step], 0) as n_train,
       coalesce(f.intercepts[at.step], 0) as intercept, nullif(f.parameters[at.step], 'NaN') as parameter,
       fallback_text(f.fallbacks[at.step]) as fallback
from forecasts f
join series s on s.id = f.series_id
join jobs j on j.id = s.job_id
join methods c on c.id = f.method_id and c.kind = 'combiner'
cross join lateral (select coalesce(f.members, c.usual_members) as ids) used
cross join unnest(coalesce(f.weights, array_fill(
    1::float8 / nullif(cardinality(used.ids), 0),
    array[cardinality(used.ids) * (1 + coalesce(cardinality(f.later_values), 0))]
))) with ordinality w (weight, place)
cross join lateral (select (w.place::integer - 1) / cardinality(used.ids) + 1 as step) at
join methods m on m.id = used.ids[(w.place - 1) % cardinality(used.ids) + 1]
where w.weight <> 'NaN';

create view published_steps as
select p.series_id, p.origin as origin_number, j.name as job, s.name as series, m.name as method,
       period_start(j, p.origin) as origin, period_start(j, p.origin + step) as period, step,
       p.numbers[step][1] as value,
       p.numbers[step][2 * array_position(l.levels, 80)] as lo_80,
       p.numbers[step][2 * array_position(l.levels, 80) + 1] as hi_80,
       p.numbers[step][2 * array_position(l.levels, 95)] as lo_95,
       p.numbers[step][2 * array_position(l.levels, 95) + 1] as hi_95,
       (select a.value from actuals a where a.series_id = p.series_id and a.period = p.origin + step) as actual,
       p.backfilled, fallback_text(p.fallbacks[step]) as fallback, p.run_id, r.started_at as issued_at,
       p.superseded, l.levels, p.numbers
from (select *, false as superseded from published union all select *, true from superseded_published) p
join series s on s.id = p.series_id
join jobs j on j.id = s.job_id
join methods m on m.id = p.method_id
left join runs r on r.id = p.run_id
cross join lateral (select coalesce(p.levels, '{80,95}') as levels) l
cross join generate_subscripts(p.numbers, 1) step;

create view forecomb.published_forecasts as
select job, series, method, origin, period, step, value, lo_80, hi_80, lo_95, hi_95, actual, backfilled,
       fallback, run_id, issued_at
from published_steps
where not superseded;

create view forecomb.latest_forecasts as
select j.name as job, s.name as series, p.method, p.origin, p.period, p.step, p.value,
       p.lo_80, p.hi_80, p.lo_95, p.hi_95, p.actual, p.backfilled, p.fallback, p.run_id, p.issued_at
from series s
join jobs j on j.id = s.job_id
-- The offset keeps this a look-up for each series, however many origins are stored.
cross join lateral (
    select * from published_steps
    where series_id = s.id and not superseded
      and origin_number = (select max(origin) from published where series_id = s.id)
    offset 0
) p;

create view forecomb.intervals as
select job, series, method, origin, period, step, l.level,
       numbers[step][2 * l.place] as lo, numbers[step][2 * l.place + 1] as hi, run_id, superseded
from published_steps
cross join unnest(levels) with ordinality l (level, place);

create view forecomb.errors as
select j.name as job, s.name as series, m.name as method, m.kind,
       period_start(j, f.origin) as origin, period_start(j, a.period) as period, v.step::integer as step,
       a.value as actual, v.value as forecast, a.value - v.value as error,
       abs(a.value - v.value) / (
           select o.scale from actuals o
           where o.series_id = f.series_id and o.period <= f.origin order by o.period desc limit 1
       ) as scaled_error,
       coalesce(200 * abs(a.value - v.value) / nullif(abs(a.value) + abs(v.value), 0), 0) as smape,
       f.backfilled
from forecasts f
join series s on s.id = f.series_id
join jobs j on j.id = s.job_id
join methods m on m.id = f.method_id
cross join unnest(f.first_value || f.later_values) with ordinality v (value, step)
join actuals a on a.series_id = f.series_id and a.period = f.origin + v.step::integer
where v.value <> 'NaN';

create view forecomb.accuracy as
select j.name as job, s.name as series, m.name as method, step, sum(a.sums[step][1])::integer as n,
       sum(a.sums[step][3]) / nullif(sum(a.sums[step][2]), 0) as mase,
       sum(a.sums[step][4]) / sum(a.sums[step][1]) as smape,
       sum(a.sums[step][7]) / sum(a.sums[step][1]) as mae,
       sqrt(sum(a.sums[step][8]) / sum(a.sums[step][1])) as rmse,
       sum(a.sums[step][9]) / sum(a.sums[step][1]) as bias,
       sum(a.sums[step][11]) / nullif(sum(a.sums[step][10]), 0) as coverage_80,
       sum(a.sums[step][13]) / nullif(sum(a.sums[step][12]), 0) as coverage_95,
       sum(a.sums[step][15]) / nullif(sum(a.sums[step][14]), 0) as msis
from accuracy a
join series s on s.id = a.series_id
join jobs j on j.id = s.job_id
join methods m on m.id = a.method_id
cross join generate_subscripts(a.sums, 1) step
where a.sums[step][1] > 0
group by j.name, s.name, m.name, step;

create view forecomb.leaderboard as
select job, method, kind, n, mase, smape, relative_mase,
       rank() over (partition by job order by relative_mase, mase, smape)::integer as rank,
       live_n, live_mase, replayed_mase
from (
    select j.name as job, m.name as method, m.kind, sum(totals[1])::bigint as n,
           sum(totals[3]) / nullif(sum(totals[2]), 0) as mase,
           sum(totals[4]) / sum(totals[1]) as smape,
           sum(totals[5]) / nullif(sum(totals[6]), 0) as relative_mase,
           coalesce(sum(totals[1]) filter (where not backfilled), 0)::bigint as live_n,
           sum(totals[3] / nullif(totals[2], 0)) filter (where not backfilled) as live_mase,
           sum(totals[3] / nullif(totals[2], 0)) filter (where backfilled) as replayed_mase
    from leaderboard l
    join methods m on m.id = l.method_id
    join jobs j on j.id = m.job_id
    where totals[1] > 0
    group by j.name, m.name, m.kind
) scored;

create view forecomb.runs as
select r.id as run_id, j.name as job, r.started_at, r.finished_at, r.status, r.stage,
       r.rows_read, r.rows_held_back, r.actuals_new, r.actuals_revised, r.external_forecasts,
       r.model_forecasts, r.combined_forecasts, r.published_forecasts, r.series_scored, r.problems,
       r.pull_seconds, r.forecast_seconds, r.combine_seconds, r.score_seconds,
       r.model_cpu_seconds, r.combiner_cpu_seconds, r.error, r.warning, r.definition::text as definition
from runs r
join jobs j on j.id = r.job_id;

create view forecomb.problems as
select j.name as job, p.run_id, s.name as series, m.name as method, period_start(j, p.origin) as origin,
       p.kind, p.message
from problems p
join series s on s.id = p.series_id
join jobs j on j.id = s.job_id
join methods m on m.id = p.method_id
union all
select j.name, r.id, null, null, null, 'source', r.warning
from runs r
join jobs j on j.id = r.job_id
where r.warning is not null;

create view forecomb.alerts as
select j.name as job, s.name as series, period_start(j, a.period) as period, a.kind, a.message
from alerts a
join series s on s.id = a.series_id
join jobs j on j.id = s.job_id
union all
select j.name, s.name, period_start(j, s.last_period), 'stale',
       format('no actual in the %s periods up to the job''s newest', j.last_period - s.last_period)
from series s
join jobs j on j.id = s.job_id
where j.last_period - s.newest_origin >= 2;
