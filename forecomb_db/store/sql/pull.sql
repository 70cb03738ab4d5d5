-- A pull stages its rows in unlogged tables, which live only inside its transaction. They are not temporary
-- tables, since the role may lack that privilege.

-- name: series_ids
select name, id from series where job_id = %(job)s

-- name: add_series
insert into series (job_id, name, keys)
select %(job)s, name, array(select json_array_elements_text(keys::json))
from unnest(%(names)s::text[], %(keys)s::text[]) given (name, keys)
returning name, id

-- name: digests
select series_id, fingerprint, origin from progress where series_id = any(%(series)s::integer[]) and task = 0

-- name: save_digests
insert into progress (series_id, fingerprint, origin, changed_run, run_id, task)
select given.*, %(run)s, %(run)s, 0
from unnest(%(series)s::integer[], %(hashes)s::bigint[], %(periods)s::integer[]) given (id, hash, period)
join series s on s.id = given.id and s.changed_run = %(run)s
on conflict (series_id, task) do update
set fingerprint = excluded.fingerprint, origin = excluded.origin, changed_run = %(run)s, run_id = %(run)s

-- name: create_pulled
-- For an actual, method_id and origin are 0.
create unlogged table pulled_{run} (
    value float8, line bigint, series_id integer, period integer, method_id integer, origin integer
)

-- name: create_merged
create unlogged table merged_{run} (
    value float8, series_id integer, period integer, method_id integer, origin integer, differs boolean, known boolean
)

-- name: drop_staging
drop table pulled_{run}, merged_{run}

-- name: analyze_pulled
analyze pulled_{run} (series_id, period)

-- name: analyze_merged
analyze merged_{run} (series_id, period)

-- name: merge_pulled
-- Keeps what is new, changed or in conflict. A warehouse's float sums wobble in the last digit from one
-- query to the next, which is no revision.
insert into merged_{run}
select p.value, p.series_id, p.period, p.method_id, p.origin, p.differs, stored.value is not null
from (
    select series_id, period, method_id, origin, %(duplicates)s = 'refuse' and min(value) <> max(value) as differs,
           case
               when count(*) = 1 or %(duplicates)s = 'refuse' then min(value)
               when %(duplicates)s = 'sum' then sum(value::numeric) filter (where %(duplicates)s = 'sum')::float8
               when %(duplicates)s = 'mean' then avg(value::numeric) filter (where %(duplicates)s = 'mean')::float8
               else (max(array[line, value]) filter (where %(duplicates)s = 'last'))[2]
           end as value
    from pulled_{run}
    group by series_id, period, method_id, origin
) p
left join actuals a on not %(external)s and a.series_id = p.series_id and a.period = p.period
left join forecasts f on %(external)s and f.series_id = p.series_id and f.method_id = p.method_id and f.origin = p.origin
cross join lateral (
    select coalesce(a.value, nullif((f.first_value || f.later_values)[p.period - p.origin], 'NaN')) as value
) stored
where p.differs or stored.value is null or abs(stored.value - p.value) > 1e-14 * abs(p.value)

-- name: first_conflict
select distinct on (p.value) p.line, p.value, s.name, p.period
from (select * from merged_{run} where differs order by series_id, period limit 1) m
join pulled_{run} p using (series_id, period, method_id, origin)
join series s on s.id = p.series_id
order by p.value, p.line
limit 2

-- name: count_merged
select count(*) filter (where not known), count(*) filter (where known) from merged_{run}

-- name: count_stored
select case when %(since)s::integer is null then coalesce(sum(s.n), 0)
            else coalesce(sum((select count(*) from actuals where series_id = s.id and period >= %(since)s)), 0)
       end::bigint
from series s where job_id = %(job)s

-- name: supersede_actuals
with old as (
    delete from actuals a using merged_{run} m
    where m.known and a.series_id = m.series_id and a.period = m.period
    returning a.*
)
insert into superseded_actuals select * from old

-- name: add_actuals
insert into actuals (series_id, period, value, run_id)
select series_id, period, value, %(run)s from merged_{run} order by series_id, period

-- name: note_actuals
update series s
set first_period = least(s.first_period, m.first), last_period = greatest(s.last_period, m.last), n = s.n + m.added,
    newest_origin = greatest(s.newest_origin, m.last), changed_run = %(run)s,
    revised_run = case when m.first <= s.newest_origin then %(run)s else s.revised_run end,
    recombine_run = case when m.first <= s.newest_origin then %(run)s else s.recombine_run end,
    rescore_run = case when m.first <= s.newest_origin then %(run)s else s.rescore_run end
from (
    select series_id, min(period) as first, max(period) as last, count(*) filter (where not known) as added
    from merged_{run} group by series_id
) m
where s.id = m.series_id

-- name: stray_date
select s.name, s.first_period, s.last_period, s.n
from series s
where s.job_id = %(job)s and s.changed_run = %(run)s
  and s.last_period::bigint - s.first_period - s.n > greatest(%(most_empty)s, 10 * s.n::bigint)
limit 1

-- name: loneliest_row
select line from pulled_{run} p
join series s on s.id = p.series_id and s.job_id = %(job)s and s.name = %(name)s
order by abs(period - (select avg(period) from actuals where series_id = s.id)) desc
limit 1

-- name: note_pull
update jobs j
set frequency = %(frequency)s, epoch = %(epoch)s, period_length = make_interval(months => %(months)s, secs => %(seconds)s),
    key_columns = %(key_columns)s, watermark = %(watermark)s, watermark_source = %(source)s, last_period = newest.period
from (select max(last_period) as period from series where job_id = %(job)s) newest
where j.id = %(job)s and newest.period is not null
  and (j.last_period, j.key_columns, j.watermark, j.watermark_source)
      is distinct from (newest.period, %(key_columns)s::text[], %(watermark)s::text, %(source)s::bigint)

-- name: extend_with_zeros
-- Where an absent row means zero, a series keeps up with its job until it has been silent for too long.
update series s set newest_origin = least(j.last_period, s.last_period + %(zero_run)s), changed_run = %(run)s
from jobs j
where j.id = %(job)s and s.job_id = j.id and s.newest_origin <> least(j.last_period, s.last_period + %(zero_run)s)

-- name: drop_pruned_externals
delete from merged_{run} m using series s where s.id = m.series_id and m.origin < s.pruned_before

-- name: drop_late_externals
-- What was issued at an older origin stays.
delete from merged_{run} m using series s, forecasts f
where s.id = m.series_id and m.origin < s.newest_origin
  and f.series_id = m.series_id and f.method_id = m.method_id and f.origin = m.origin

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
select m.series_id, m.method_id, m.origin, %(run)s, m.origin < s.newest_origin, dense.steps[1], 'NaN',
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
    rescore_run = case when m.first < s.newest_origin then %(run)s else s.rescore_run end
from (select series_id, min(origin) as first from merged_{run} group by series_id) m
where s.id = m.series_id
