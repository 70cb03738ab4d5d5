-- name: forget_cleanings
delete from cleanings where series_id = any(%(series)s)

-- name: note_cleaning_keys
-- Once they change, the newest origin of each series is issued again, as after a revised actual.
with changed as (
    update jobs set cleaning = %(keys)s::jsonb
    where id = %(job)s and cleaning is distinct from %(keys)s::jsonb
    returning id
)
update series set changed_run = %(run)s, revised_run = %(run)s, recombine_run = %(run)s
where job_id in (select id from changed)

-- name: note_missing_key
-- The same for the series that have a gap. Subqueries see the job as it was before the update.
with changed as (
    update jobs set missing = %(missing)s where id = %(job)s and missing is distinct from %(missing)s
)
update series set changed_run = %(run)s, revised_run = %(run)s, recombine_run = %(run)s
where job_id = (select id from jobs where id = %(job)s and missing <> %(missing)s)
  and n <= newest_origin - first_period

-- name: unknown_series
select name from unnest(%(names)s::text[]) name
except select name from series where job_id = %(job)s and name = any(%(names)s)
order by 1
