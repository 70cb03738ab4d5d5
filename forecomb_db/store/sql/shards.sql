-- Reads go series by series through the primary keys, so their cost does not grow with the store.
-- Numbers come back as one string of bytes for each series, which numpy reads in place.

-- name: pending
-- The series whose earlier task is up to date while this one is not.
select s.id, s.first_period, s.newest_origin, case when mine.fingerprint = %(fingerprint)s then mine.origin end
from series s
left join progress mine on mine.series_id = s.id and mine.task = %(task)s
where s.job_id = %(job)s
  and (mine.changed_run, mine.fingerprint) is distinct from (s.changed_run, %(fingerprint)s::bigint)
  and (%(task)s = 1 or exists (
      select from progress earlier
      where earlier.series_id = s.id and earlier.task = %(task)s - 1
        and earlier.changed_run = s.changed_run and earlier.fingerprint = %(earlier_fingerprint)s))
order by s.id

-- name: claim
-- Counts the series that were still pending. A second copy of a shard waits here for the first, and finds none.
insert into progress (fingerprint, series_id, changed_run, origin, run_id, task)
select %(fingerprint)s, *, %(run)s, %(task)s
from unnest(%(series)s::integer[], %(changed_runs)s::integer[], %(origins)s::integer[])
on conflict (series_id, task) do update
set fingerprint = excluded.fingerprint, changed_run = excluded.changed_run,
    origin = excluded.origin, run_id = excluded.run_id
where (progress.changed_run, progress.fingerprint) <> (excluded.changed_run, excluded.fingerprint)

-- name: series_starts
select id, name, first_period, newest_origin from series where job_id = %(job)s

-- name: series
select s.id, s.name, s.first_period, s.newest_origin, s.changed_run, s.revised_run, s.recombine_run, s.rescore_run,
       p.origin, p.run_id, p.fingerprint,
       (select string_agg(int4send(period) || float8send(value), '') from actuals where series_id = s.id)
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
join series s using (id)
left join progress p on p.series_id = s.id and p.task = %(task)s
order by place

-- name: model_states
select series_id, method_id, fingerprint, first_origin, origin, run_id, searched, refitted, state, seen
from model_states
where series_id = any(%(series)s) and method_id = any(%(methods)s)

-- name: issues
-- A join on the methods, unlike `= any`, lets the index start at each method's first wanted origin.
select wanted.id, found.*
from unnest(%(series)s::integer[], %(firsts)s::integer[]) wanted (id, first_origin)
cross join lateral (
    select 1 + coalesce(cardinality(later_values), 0),
           string_agg(record_send((origin, method_id, backfilled, first_value, first_spread, later_values, later_spreads)), '')
    from unnest(%(methods)s::integer[]) method
    cross join lateral (
        select * from forecasts
        where series_id = wanted.id and method_id = method and origin >= wanted.first_origin
        offset 0
    ) own
    group by 1
) found

-- name: first_origins
-- Where each series' forecasts begin. A model's first origin counts even if the model failed there.
select s.id, greatest(s.pruned_before, least(
    s.newest_origin,
    (select min(first_origin) from model_states where series_id = s.id and method_id = any(%(members)s)),
    (select min((select min(origin) from forecasts where series_id = s.id and method_id = method))
     from unnest(%(externals)s::integer[]) method)))
from series s
where s.id = any(%(series)s)

-- name: last_issues
select wanted, method, found.*
from unnest(%(series)s::integer[]) wanted
cross join unnest(%(methods)s::integer[]) method
cross join lateral (
    select origin, run_id from forecasts
    where series_id = wanted and method_id = method
    order by origin desc limit 1
) found

-- name: fallbacks
select wanted.id, found.*
from unnest(%(series)s::integer[], %(firsts)s::integer[]) wanted (id, first_origin)
cross join lateral (
    select origin, fallbacks from forecasts
    where series_id = wanted.id and method_id = %(method)s and origin >= wanted.first_origin
      and fallbacks is not null
    offset 0
) found

-- name: last_published
select wanted, found.*
from unnest(%(series)s::integer[]) wanted
cross join lateral (
    select origin, run_id, method_id, levels from published
    where series_id = wanted
    order by origin desc limit 1
) found

-- name: published
select wanted.id, found.*
from unnest(%(series)s::integer[], %(firsts)s::integer[]) wanted (id, first_origin)
cross join lateral (
    select levels, array_length(numbers, 1),
           string_agg(int4send(origin) || int4send(method_id) || array_send(numbers), '')
    from published
    where series_id = wanted.id and origin >= wanted.first_origin
    group by 1, 2
) found

-- name: accuracy
select series_id, method_id, backfilled, array_length(sums, 2), array_send(sums)
from accuracy where series_id = any(%(series)s)

-- name: forget_accuracy
delete from accuracy where series_id = any(%(series)s)

-- name: forget_alerts
delete from alerts where series_id = any(%(series)s)

-- name: prune
with cut as (
    update series s set pruned_before = given.origin
    from unnest(%(series)s::integer[], %(origins)s::integer[]) given (id, origin)
    where s.id = given.id
    returning s.id, s.pruned_before
),
forecasts as (delete from forecasts using cut where series_id = id and origin < pruned_before),
old_forecasts as (delete from superseded_forecasts using cut where series_id = id and origin < pruned_before),
published as (delete from published using cut where series_id = id and origin < pruned_before),
old_published as (delete from superseded_published using cut where series_id = id and origin < pruned_before)
delete from problems using cut where series_id = id and origin < pruned_before

-- name: set_scales
update actuals a set scale = nullif(given.scale, 'NaN')
from unnest(%(series)s::integer[], %(periods)s::integer[], %(scales)s::float8[]) given (id, period, scale)
where a.series_id = any(%(shard)s) and a.series_id = given.id and a.period = given.period
  and a.scale is distinct from nullif(given.scale, 'NaN')

-- name: claim_leaderboard
update jobs j set leaderboard_run = %(run)s
where j.id = %(job)s and exists (
    select from series s join progress p on p.series_id = s.id
    where s.job_id = j.id and p.task = %(task)s and p.run_id > j.leaderboard_run)

-- name: forget_leaderboard
delete from leaderboard where method_id in (select id from methods where job_id = %(job)s)

-- name: sum_leaderboard
-- Decimal sums are exact, so the result does not depend on the order of the rows.
insert into leaderboard (method_id, backfilled, totals)
select method_id, backfilled,
       array[sum(totals[1]), sum(totals[2]), sum(totals[3]::numeric), sum(totals[4]::numeric),
             sum(totals[5]::numeric), sum(totals[6]::numeric)]::float8[]
from accuracy
where method_id in (select id from methods where job_id = %(job)s)
group by method_id, backfilled
