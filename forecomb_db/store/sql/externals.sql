-- External forecasts, from the staging tables of `pull.sql` into the store.

-- name: drop_pruned_externals
delete from merged_{run} m using series s where s.id = m.series_id and m.origin < s.pruned_before

-- name: drop_changed_externals
-- What was issued at an older origin stays.
delete from merged_{run} m using series s, forecasts f
where s.id = m.series_id and m.origin < s.newest_origin
  and f.series_id = m.series_id and f.method_id = m.method_id and f.origin = m.origin

-- name: drop_late_externals
-- Only a method's first load may bring forecasts whose origin had been passed before this pull.
with loaded as materialized (
    select method_id from (select distinct method_id from merged_{run}) given
    where exists (
        select from series s
        cross join lateral (select from forecasts where series_id = s.id and method_id = given.method_id limit 1) f
        where s.job_id = %(job)s)
)
delete from merged_{run} m
using unnest(%(series)s::integer[], %(newest)s::integer[]) before (id, newest_origin), loaded
where m.series_id = before.id and m.origin < before.newest_origin and m.method_id = loaded.method_id

-- name: methods_with_late_rows
select distinct m.method_id
from merged_{run} m
join unnest(%(series)s::integer[], %(newest)s::integer[]) before (id, newest_origin) on before.id = m.series_id
where m.period <= before.newest_origin

-- name: past_externals
-- For each series and method with a new forecast of a past period: the actuals, and the source's last forecast
-- of each past period.
select s.id, p.method_id, (select name from methods where id = p.method_id), s.first_period, s.newest_origin,
       (select string_agg(int4send(period) || float8send(value), '') from actuals where series_id = s.id),
       string_agg(int4send(p.period) || float8send(p.value), '' order by p.period)
from (
    select distinct on (series_id, method_id, period) series_id, method_id, period, value
    from pulled_{run}
    where (series_id, method_id) in (
        select series_id, method_id from merged_{run} m join series s on s.id = m.series_id
        where m.period <= s.newest_origin)
    order by series_id, method_id, period, origin desc
) p
join series s on s.id = p.series_id and p.period between s.first_period and s.newest_origin
group by s.id, p.method_id
order by p.method_id, s.id

-- name: drop_hindsight
delete from merged_{run} m
using unnest(%(series)s::integer[], %(periods)s::integer[]) found (id, period)
where m.method_id = %(method)s and m.series_id = found.id and m.period = found.period

-- name: supersede_externals
with old as (
    delete from forecasts
    where (series_id, method_id, origin) in (select series_id, method_id, origin from merged_{run})
    returning *
), kept_steps as (
    insert into merged_{run} (value, series_id, period, method_id, origin)
    select v.value, series_id, origin + v.step, method_id, origin
    from old cross join unnest(first_value || later_values) with ordinality v (value, step)
    where not exists (
        select from merged_{run} m
        where (m.series_id, m.method_id, m.origin, m.period) = (old.series_id, old.method_id, old.origin, old.origin + v.step))
)
insert into superseded_forecasts select * from old

-- name: add_externals
insert into forecasts (series_id, method_id, origin, run_id, backfilled, first_value, first_spread, later_values, later_spreads)
select m.series_id, m.method_id, m.origin, %(run)s, coalesce(m.origin < s.newest_origin, false), dense.steps[1], 'NaN',
       nullif(dense.steps[2:], '{}'), nullif(array_fill('NaN'::real, array[m.longest - 1]), '{}')
from (
    select series_id, method_id, origin, max(period - origin) as longest,
           array_agg(period - origin) as steps, array_agg(value) as given
    from merged_{run} group by series_id, method_id, origin
) m
join series s on s.id = m.series_id
cross join lateral (
    select array(
        select coalesce(m.given[array_position(m.steps, step)], 'NaN') from generate_series(1, m.longest) step order by step
    ) as steps
) dense
order by 1, 2, 3

-- name: note_externals
update series s
set changed_run = %(run)s,
    recombine_run = case when m.first <= s.newest_origin then %(run)s else s.recombine_run end,
    rescore_run = case when m.first < s.newest_origin then %(run)s else s.rescore_run end,
    rescore_from = least(s.rescore_from, case when m.first < s.newest_origin then m.first end)
from (select series_id, min(origin) as first from merged_{run} group by series_id) m
where s.id = m.series_id

-- name: set_external_source
update methods set source = %(source)s
where job_id = %(job)s and name = any(%(names)s::text[]) and source is distinct from %(source)s

-- name: retire_externals
-- A method whose source has left the job, or has come back, changes the combinations at the newest origins.
with changed as (
    update methods set retired = not retired
    where job_id = %(job)s and kind = 'external' and retired = coalesce(source = any(%(sources)s::bigint[]), false)
    returning id
)
update series s set changed_run = %(run)s, recombine_run = %(run)s
from changed
where s.job_id = %(job)s
  and exists (select from forecasts where series_id = s.id and method_id = changed.id and origin = s.newest_origin)
