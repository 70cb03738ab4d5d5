-- A pull stages its rows in tables that live only inside its transaction.

-- name: staging_kind
-- Temporary where the role may, since an unlogged table that was rolled back can fail a recovery from a crash.
select case when has_database_privilege(current_database(), 'temporary') then 'temporary' else 'unlogged' end

-- name: last_receipt
select receipt from runs where job_id = %(job)s and receipt is not null order by id desc limit 1

-- name: save_receipt
update runs set receipt = %(receipt)s where id = %(run)s

-- name: stored_series
select name, id, n, coalesce(first_period, %(never)s), coalesce(last_period, %(never)s), coalesce(newest_origin, %(never)s),
       coalesce(digest, 0), coalesce(digest_through, %(never)s), level is not null
from series where job_id = %(job)s

-- name: add_series
insert into series (job_id, name, keys)
select %(job)s, name, array(select json_array_elements_text(keys::json))
from unnest(%(names)s::text[], %(keys)s::text[]) given (name, keys)
returning name, id

-- name: create_pulled
-- For an actual, method_id and origin are 0.
create {staging} table pulled_{run} (
    value float8, line bigint, series_id integer, period integer, method_id integer, origin integer
)

-- name: create_merged
create {staging} table merged_{run} (
    value float8, series_id integer, period integer, method_id integer, origin integer, differs boolean, known boolean
)

-- name: drop_staging
drop table if exists pulled_{run}, merged_{run}, vanished_{run}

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
select coalesce(sum((select count(*) from actuals where series_id = s.id and period >= %(since)s)), 0)::bigint
from series s where job_id = %(job)s and level is null

-- name: restated_series
-- The largest of the series in which most actuals change, how many such series there are, and how many in all.
-- A zero that stays zero says nothing either way.
select s.name, m.before, m.after, count(*) over (),
       (select count(*) from series where job_id = %(job)s and n > 0 and level is null)
from (
    select series_id, count(*) as changed, count(*) filter (where a.value = 0) as from_zero,
           avg(a.value::numeric)::float8 as before, avg(m.value::numeric)::float8 as after
    from merged_{run} m join actuals a using (series_id, period)
    where m.known and abs(m.value - a.value) > %(change)s * abs(a.value)
    group by series_id having count(*) >= %(fewest)s
) m
join series s on s.id = m.series_id
where 2 * m.changed > m.from_zero + (select count(*) from actuals where series_id = s.id and value <> 0)
order by m.changed desc, s.name
limit 1

-- name: newest_actuals
-- The last few actuals of the series that reach furthest, newest first.
select s.name, a.period
from (
    select id, name from series where job_id = %(job)s and n > 0 and level is null
    order by last_period desc, id limit %(series)s
) s
cross join lateral (select period from actuals where series_id = s.id order by period desc limit 12) a
order by a.period desc, s.name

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
    digest = given.digest, digest_through = given.period,
    revised_run = case when m.first <= s.newest_origin then %(run)s else s.revised_run end,
    recombine_run = case when m.first <= s.newest_origin then %(run)s else s.recombine_run end,
    rescore_run = case when m.first <= s.newest_origin then %(run)s else s.rescore_run end,
    rescore_from = least(s.rescore_from, case when m.first <= s.newest_origin then m.first end)
from (
    select series_id, min(period) as first, max(period) as last, count(*) filter (where not known) as added
    from merged_{run} group by series_id
) m
join unnest(%(series)s::integer[], %(digests)s::bigint[], %(periods)s::integer[]) given (id, digest, period)
  on given.id = m.series_id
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

-- name: note_value_column
update jobs set value_column = %(name)s, series_in_columns = %(several)s
where id = %(job)s and (value_column, series_in_columns) is distinct from (%(name)s::text, %(several)s)

-- name: note_pull
update jobs j
set key_columns = %(key_columns)s, watermark = %(watermark)s, watermark_source = %(source)s, last_period = newest.period
from (select max(last_period) as period from series where job_id = %(job)s and level is null) newest
where j.id = %(job)s and newest.period is not null
  and (j.last_period, j.key_columns, j.watermark, j.watermark_source)
      is distinct from (newest.period, %(key_columns)s::text[], %(watermark)s::text, %(source)s::bigint)
