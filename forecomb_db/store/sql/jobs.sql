-- Whole jobs: what they remember, and deleting, renaming and rebuilding them.

-- name: job_names
select name from jobs where name is not null

-- name: remembered_settings
select settings from jobs where name = %(name)s and settings is not null

-- name: remember_settings
-- An archived record that is run again is an ordinary job.
update jobs set settings = %(settings)s, archived = false
where id = %(job)s and (archived or settings is distinct from %(settings)s)

-- name: series_named
select id from series where job_id = %(job)s and name = %(name)s

-- name: series_names
select name from series where job_id = %(job)s

-- name: job_contents
select count(*), coalesce(sum(n), 0)::bigint,
       coalesce(sum((select count(*) from published where series_id = s.id)), 0)::bigint,
       (select count(*) from runs where job_id = %(job)s and %(series)s::integer is null)
from series s
where job_id = %(job)s and id = coalesce(%(series)s, id)

-- name: note_deleted_series
-- The next pull reads its sources in full, and so loads the series afresh if they still have it.
with forgotten as (update runs set receipt = null where job_id = %(job)s and receipt is not null)
update jobs
set watermark_source = null, last_period = (select max(last_period) from series where job_id = %(job)s and level is null)
where id = %(job)s

-- name: rename_job
update jobs set name = %(name)s, archived = %(archived)s where id = %(job)s

-- name: start_rebuild
-- A job without a name is in no view.
insert into jobs (rebuild_of) values (%(job)s) returning id

-- name: unfinished_rebuilds
select id from jobs where rebuild_of = %(job)s

-- name: finish_rebuild
update jobs j
set name = %(name)s, rebuild_of = null, reported_state = (select reported_state from jobs where id = j.rebuild_of)
where id = %(job)s

-- name: has_series
select exists (select from series where job_id = %(job)s)
