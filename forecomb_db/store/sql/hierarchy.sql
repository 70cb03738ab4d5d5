-- name: hierarchy_terms
select hierarchy from jobs where id = %(job)s

-- name: note_hierarchy
update jobs set hierarchy = %(terms)s, item_level = %(level)s
where id = %(job)s and (hierarchy, item_level) is distinct from (%(terms)s::jsonb, %(level)s::text)

-- name: items
-- With the first period whose totals this run may have changed, if it has changed the item's past.
select id, name, keys, first_period, last_period, newest_origin,
       coalesce(case when rescore_run = %(run)s then least(
           (select min(period) from actuals where series_id = s.id and run_id = %(run)s),
           (select min(period) from withdrawals where series_id = s.id and withdrawn_run = %(run)s)
       ) end, %(after_all)s)
from series s where job_id = %(job)s and n > 0 and level is null
order by id

-- name: stored_totals
select s.name, s.id, substr(array_send(h.items), 21)
from series s join hierarchy h on h.series_id = s.id
where s.job_id = %(job)s

-- name: add_total_series
insert into series (job_id, name, level, keys)
select %(job)s, name, level, array(select json_array_elements_text(keys::json))
from unnest(%(names)s::text[], %(levels)s::text[], %(keys)s::text[]) given (name, level, keys)
on conflict (name, job_id) do update set level = excluded.level, keys = excluded.keys
returning name, id

-- name: forget_members
delete from hierarchy where series_id = any(%(series)s::integer[])

-- name: actuals_from
select coalesce((select string_agg(int4send(period) || float8send(value), '') from actuals
                 where series_id = wanted.id and period >= wanted.since), '')
from unnest(%(series)s::integer[], %(since)s::integer[]) with ordinality wanted (id, since, place)
order by place

-- name: find_vanished_totals
insert into vanished_{run}
select given.id, a.period
from unnest(%(series)s::integer[], %(since)s::integer[]) given (id, since)
cross join lateral (select period from actuals where series_id = given.id and period >= given.since offset 0) a
where not exists (select from pulled_{run} p where p.series_id = given.id and p.period = a.period)

-- name: revised_items
select id from series where job_id = %(job)s and level is null and revised_run = %(run)s

-- name: has_changed_series
select exists (select from series where job_id = %(job)s and changed_run = %(run)s)

-- name: forget_regressor_values
with superseded as (
    delete from superseded_regressor_values where regressor_id = %(regressor)s and group_id = any(%(groups)s::bigint[])
)
delete from regressor_values where regressor_id = %(regressor)s and group_id = any(%(groups)s::bigint[])

-- name: backfill_bounds
-- The job's first and newest periods, and the last origin that it has published. A few series tell that.
select min(first_period), max(newest_origin),
       (select max((select max(origin) from published where series_id = oldest.id))
        from (select id from series where job_id = %(job)s order by newest_origin desc nulls last, id limit 20) oldest)
from series where job_id = %(job)s

-- name: reconciling_record
-- Most fields of `Record` in engine/reconcile/origins.py, for the items and then the totals, each in order of name.
select string_agg(
    int4send(s.id) || int4send((s.level is not null)::integer) || int4send(s.first_period) || int4send(s.newest_origin)
    || int4send(greatest(s.pruned_before, least(
           s.newest_origin,
           (select min(first_origin) from model_states where series_id = s.id),
           (select min((select min(origin) from forecasts where series_id = s.id and method_id = method))
            from unnest(%(externals)s::integer[]) method))))
    || int4send(coalesce(r.origin, %(before_all)s))
    || int4send(coalesce((select max(origin) from published where series_id = s.id), %(before_all)s))
    || int4send(exists (
           select from forecasts
           where series_id = s.id and method_id = any(%(bases)s::integer[]) and origin = r.origin and run_id > r.run_id
       )::integer),
    '' order by s.level is not null, s.name collate "C")
from series s
left join lateral (
    select origin, run_id from forecasts where series_id = s.id and method_id = %(method)s order by origin desc limit 1
) r on true
where s.job_id = %(job)s and s.newest_origin is not null

-- name: one_step_forecasts
select string_agg(int4send(wanted.place::integer - 1) || int4send(origin) || float8send(first_value), '')
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
cross join lateral (
    select origin, first_value from forecasts
    where series_id = wanted.id and method_id = %(method)s and origin >= %(first)s and origin < %(end)s
    offset 0
) found

-- name: reopen_publishing
update progress set stage = %(stage)s where series_id = any(%(series)s::integer[]) and stage > %(stage)s

-- name: published_before_reconciling
-- The places of the series whose last publication has been reconciled again since.
select wanted.place - 1
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
cross join lateral (select * from published where series_id = wanted.id order by origin desc limit 1) p
cross join lateral (
    select from forecasts
    where series_id = wanted.id and method_id = %(method)s and origin = p.origin and run_id > p.run_id
    offset 0
) later
where p.method_id = %(method)s
