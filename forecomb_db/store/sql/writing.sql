-- name: claim
-- Counts the series that were still pending. A second copy of a shard waits here for the first, and finds none.
insert into progress (fingerprint, series_id, changed_run, scored_through, run_id, stage)
select %(fingerprint)s, id, changed_run, nullif(scored_through, %(before_all)s), %(run)s, %(stage)s
from unnest(%(series)s::integer[], %(changed_runs)s::integer[], %(scored_through)s::integer[])
     given (id, changed_run, scored_through)
on conflict (series_id) do update
set fingerprint = excluded.fingerprint, changed_run = excluded.changed_run,
    scored_through = excluded.scored_through, run_id = excluded.run_id, stage = excluded.stage
where (progress.changed_run, progress.fingerprint) <> (excluded.changed_run, excluded.fingerprint)
   or progress.stage < excluded.stage

-- name: supersede_forecasts
with old as (
    delete from forecasts
    where (series_id, method_id, origin) in (
        select * from unnest(%(series)s::integer[], %(methods)s::integer[], %(origins)s::integer[]))
    returning *
)
insert into superseded_forecasts select * from old

-- name: supersede_outdated_combinations
with old as (
    delete from forecasts f using methods m
    where m.id = any(%(methods)s::integer[]) and m.kind = 'combiner' and f.method_id = m.id
      and (series_id, origin) in (select * from unnest(%(series)s::integer[], %(origins)s::integer[]))
      and exists (
          select from superseded_forecasts member
          where (member.series_id, member.origin) = (f.series_id, f.origin)
            and member.method_id = any(coalesce(f.members, m.usual_members))
            and not exists (
                select from forecasts
                where (series_id, method_id, origin) = (f.series_id, member.method_id, f.origin) and run_id <= f.run_id))
    returning f.*
)
insert into superseded_forecasts select * from old

-- name: supersede_published
with old as (
    delete from published
    where (series_id, origin) in (select * from unnest(%(series)s::integer[], %(origins)s::integer[]))
    returning *
)
insert into superseded_published select * from old

-- name: note_second_issues
update model_states set run_id = %(run)s
where (series_id, method_id) in (select * from unnest(%(series)s::integer[], %(methods)s::integer[]))

-- name: forget_states
delete from model_states
where series_id = any(%(series)s::integer[])
  and (series_id, method_id) in (select * from unnest(%(series)s::integer[], %(methods)s::integer[]))

-- name: forget_accuracy
with zeros as (delete from implied_zeros where series_id = any(%(series)s::integer[]))
delete from accuracy where series_id = any(%(series)s::integer[])

-- name: forget_sums
delete from accuracy
where series_id = any(%(series)s::integer[]) and (series_id, method_id, backfilled) in (
    select * from unnest(%(series)s::integer[], %(methods)s::integer[], %(flags)s::boolean[]))

-- name: forget_totals
delete from totals where series_id = any(%(series)s::integer[])

-- name: count_alerts
select count(*) from alerts a join series s on s.id = a.series_id where s.job_id = %(job)s and a.kind = %(kind)s

-- name: forget_alerts
delete from alerts where series_id = any(%(series)s::integer[])

-- name: set_scales
update actuals a set scale = nullif(given.scale, 'NaN')
from unnest(%(series)s::integer[], %(periods)s::integer[], %(scales)s::float8[]) given (id, period, scale)
cross join lateral (select ctid from actuals where series_id = given.id and period = given.period offset 0) found
where a.ctid = found.ctid and a.scale is distinct from nullif(given.scale, 'NaN')

-- name: add_implied_zeros
insert into implied_zeros (series_id, period, scale)
select id, period, nullif(scale, 'NaN')
from unnest(%(series)s::integer[], %(periods)s::integer[], %(scales)s::float8[]) given (id, period, scale)
on conflict do nothing

-- name: note_missing
update jobs set missing_is_zero = %(zero)s where id = %(job)s and missing_is_zero <> %(zero)s

-- name: prune
with cut as (
    update series s set pruned_before = given.origin
    from unnest(%(series)s::integer[], %(origins)s::integer[]) given (id, origin)
    where s.id = given.id
    returning s.id, s.pruned_before
),
pruned as (delete from forecasts f using cut where series_id = id and origin < pruned_before returning f.*),
retained as (
    insert into retained_forecasts
    select * from pruned where series_id = any(%(sample)s::integer[]) and method_id = any(%(methods)s::integer[])
    on conflict do nothing
),
old_forecasts as (delete from superseded_forecasts using cut where series_id = id and origin < pruned_before),
published as (delete from published using cut where series_id = id and origin < pruned_before),
adjustments as (delete from adjustments using cut where series_id = id and origin < pruned_before),
old_published as (delete from superseded_published using cut where series_id = id and origin < pruned_before),
regressors as (delete from regressor_problems using cut where series_id = id and origin < pruned_before)
delete from problems using cut where series_id = id and origin < pruned_before

-- name: prune_retained
-- What even the series that lags most no longer needs.
delete from retained_forecasts
where method_id in (select id from methods where job_id = %(job)s) and origin < (
    select min(coalesce(p.scored_through, s.first_period)) - %(kept)s
    from series s left join progress p on p.series_id = s.id
    where s.job_id = %(job)s)

