-- name: has_regressors
select exists (select from regressors where job_id = %(job)s and not retired)
    or exists (select from attributes where job_id = %(job)s)
    or exists (select from holiday_regions where job_id = %(job)s)

-- name: series_with_keys
select id, name, keys, first_period, newest_origin from series
where job_id = %(job)s and n > 0 and level is null order by id

-- name: note_regressors
update series set changed_run = %(run)s, revised_run = %(run)s, recombine_run = %(run)s
where id = any(%(series)s::integer[]) and revised_run < %(run)s

-- name: job_regressors
select id, name, kind, source, absent_is_zero, retired from regressors where job_id = %(job)s

-- name: save_regressor
insert into regressors (job_id, name, kind, source, absent_is_zero, retired)
values (%(job)s, %(name)s, %(kind)s, %(source)s, %(absent_is_zero)s, %(retired)s)
on conflict (job_id, name) do update
set kind = excluded.kind, source = excluded.source, absent_is_zero = excluded.absent_is_zero,
    retired = excluded.retired
returning id

-- name: first_regressor_period
select min(first_period) from regressor_values where regressor_id = %(regressor)s

-- name: regressor_groups
select wanted.place - 1, own.group_id, coalesce(own.lagged_at, %(never)s), coalesce(own.lagged_behind, %(never)s)
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
cross join lateral (
    select * from series_regressors where series_id = wanted.id and regressor_id = %(regressor)s offset 0
) own

-- name: set_regressor_groups
insert into series_regressors (series_id, regressor_id, group_id)
select id, %(regressor)s, group_id from unnest(%(series)s::integer[], %(groups)s::bigint[]) given (id, group_id)
on conflict (series_id, regressor_id) do update set group_id = excluded.group_id, lagged_at = null, lagged_behind = null

-- name: note_lags
update series_regressors own set lagged_at = given.origin, lagged_behind = given.behind
from unnest(%(series)s::integer[], %(origins)s::integer[], %(behind)s::integer[]) given (id, origin, behind)
where own.series_id = given.id and own.regressor_id = %(regressor)s

-- name: forget_regressor_groups
delete from series_regressors
where regressor_id = %(regressor)s and series_id = any(array(select id from series where job_id = %(job)s))

-- name: forget_unused_regressor_values
with used as (
    select own.regressor_id, own.group_id from series s join series_regressors own on own.series_id = s.id
    where s.job_id = %(job)s
), ids as (
    select array(select id from regressors where job_id = %(job)s) as own
), latest as (
    delete from regressor_values v using ids where v.regressor_id = any(ids.own)
    and not exists (select from used where (used.regressor_id, used.group_id) = (v.regressor_id, v.group_id))
)
delete from superseded_regressor_values v using ids where v.regressor_id = any(ids.own)
and not exists (select from used where (used.regressor_id, used.group_id) = (v.regressor_id, v.group_id))

-- name: regressor_blocks
-- An array's numbers start after its head of 20 bytes.
select wanted.place - 1, found.first_period, substr(array_send(found.numbers), 21),
       substr(array_send(found.known_from), 21)
from unnest(%(groups)s::bigint[]) with ordinality wanted (id, place)
cross join lateral (
    select * from regressor_values
    where regressor_id = %(regressor)s and group_id = wanted.id and block >= %(first_block)s
    offset 0
) found

-- name: superseded_regressor_values
select wanted.place - 1, found.run_id, substr(array_send(found.periods), 21),
       substr(array_send(found.known_from), 21), substr(array_send(found.numbers), 21)
from unnest(%(groups)s::bigint[]) with ordinality wanted (id, place)
cross join lateral (
    select * from superseded_regressor_values where regressor_id = %(regressor)s and group_id = wanted.id offset 0
) found

-- name: forget_regressor_blocks
delete from regressor_values v
using unnest(%(groups)s::bigint[], %(blocks)s::integer[]) given (group_id, block)
cross join lateral (
    select ctid from regressor_values
    where (regressor_id, group_id, block) = (%(regressor)s, given.group_id, given.block) offset 0
) found
where v.ctid = found.ctid

-- name: add_regressor_labels
insert into regressor_labels (job_id, code, label)
select %(job)s, * from unnest(%(codes)s::float8[], %(labels)s::text[])
on conflict do nothing

-- name: regressor_labels
select code, label from regressor_labels where job_id = %(job)s and code = any(%(codes)s::float8[])

-- name: job_attributes
select name, kind from attributes where job_id = %(job)s

-- name: series_attributes
select wanted.place - 1, found.name, found.value, found.number
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
cross join lateral (select * from series_attributes where series_id = wanted.id offset 0) found

-- name: set_series_attributes
insert into series_attributes (series_id, name, value, number)
select id, %(name)s, value, number
from unnest(%(series)s::integer[], %(values)s::text[], %(numbers)s::float8[]) given (id, value, number)
on conflict (series_id, name) do update set value = excluded.value, number = excluded.number

-- name: set_attribute
insert into attributes (job_id, name, kind) values (%(job)s, %(name)s, %(kind)s)
on conflict (job_id, name) do update set kind = excluded.kind

-- name: forget_attribute
with own as (delete from attributes where job_id = %(job)s and name = %(name)s)
delete from series_attributes
where name = %(name)s and series_id = any(array(select id from series where job_id = %(job)s))

-- name: holiday_regions
select region, first_year, last_year from holiday_regions where job_id = %(job)s

-- name: set_holiday_years
insert into holiday_regions (job_id, region, first_year, last_year) values (%(job)s, %(region)s, %(first)s, %(last)s)
on conflict (job_id, region) do update set first_year = excluded.first_year, last_year = excluded.last_year

-- name: forget_holiday_regions
with own as (delete from holiday_regions where job_id = %(job)s and region = any(%(regions)s::text[]))
delete from holidays where job_id = %(job)s and region = any(%(regions)s::text[])

-- name: holidays
select region, day, name, known_from, known_until from holidays
where job_id = %(job)s and region = any(%(regions)s::text[])

-- name: add_holidays
insert into holidays (job_id, region, day, name, known_from, known_until)
select %(job)s, %(region)s, day, name, %(origin)s, %(never)s
from unnest(%(days)s::date[], %(names)s::text[]) given (day, name)
on conflict (job_id, region, day, name, known_from) do update set known_until = excluded.known_until

-- name: end_holidays
update holidays set known_until = %(origin)s
where job_id = %(job)s and region = %(region)s and known_until = %(never)s
  and (day, name) in (select * from unnest(%(days)s::date[], %(names)s::text[]))

-- name: series_holidays
select coalesce((select regions from series_holidays where series_id = wanted.id), '{}')
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
order by place

-- name: set_series_holidays
insert into series_holidays (series_id, regions)
select id, %(regions)s::text[] from unnest(%(series)s::integer[]) id
on conflict (series_id) do update set regions = excluded.regions

-- name: forget_regressor_effects
delete from regressor_effects where series_id = any(%(series)s::integer[])
