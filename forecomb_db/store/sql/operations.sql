-- name: shut_out
select exists (select from pg_namespace where nspname = %(schema)s and not has_schema_privilege(oid, 'usage'))

-- name: store_owner
select pg_get_userbyid(relowner), current_database() from pg_class where oid = 'alembic_version'::regclass

-- name: local_cluster_name
select case when inet_server_addr() is null then current_setting('cluster_name') end

-- name: role
-- Whether the role, or one that it can become, has powers beyond the views; and its comment.
select exists (
           select from pg_roles held
           where pg_has_role(r.oid, held.oid, 'member')
             and (held.rolsuper or held.rolcreaterole or held.rolcreatedb or held.rolreplication
                  or held.rolname in ('pg_write_server_files', 'pg_execute_server_program')
                  or has_schema_privilege(held.oid, to_regnamespace(%(schema)s), 'usage'))),
       shobj_description(r.oid, 'pg_authid')
from pg_roles r where rolname = %(name)s

-- name: reader_rights
select has_database_privilege(r.oid, current_database(), 'connect'), has_schema_privilege(r.oid, %(views)s, 'usage'),
       concat_ws(' and ',
           case when has_database_privilege(r.oid, current_database(), 'temporary') then 'temporary tables' end,
           case when has_database_privilege(r.oid, current_database(), 'create') then 'schemas' end,
           (select 'tables in ' || string_agg(nspname, ', ') from pg_namespace n
            where nspname !~ '^pg_' and has_schema_privilege(r.oid, n.oid, 'create')))
from pg_roles r where rolname = %(name)s

-- name: stored_tables
-- Each table with its columns, and the tables that its foreign keys point to.
select c.relname::text,
       array(select attname::text from pg_attribute
             where attrelid = c.oid and attnum > 0 and not attisdropped and attgenerated = '' order by attnum),
       array(select parent.relname::text from pg_constraint k join pg_class parent on parent.oid = k.confrelid
             where k.conrelid = c.oid and parent.oid <> c.oid)
from pg_class c
where c.relnamespace = %(schema)s::regnamespace and c.relkind in ('r', 'p') and not c.relispartition
  and c.relname <> 'alembic_version'
order by 1

-- name: used_sequences
select sequencename::text, last_value from pg_sequences where schemaname = %(schema)s and last_value is not null

-- name: drop_statements
-- Empties the schemas but keeps them, with their owners and their readers' privileges.
select format('drop %%s %%s', kind, string_agg(name, ', '))
from (
    select case relkind when 'v' then 'view' else 'table' end as kind, oid::regclass::text as name, relnamespace as home
    from pg_class where relkind in ('v', 'r', 'p')
    union all
    select 'routine', oid::regprocedure::text, pronamespace from pg_proc
) objects
where home = any(%(schemas)s::text[]::regnamespace[])
group by kind, case when kind <> 'table' then name end
order by array_position(array['view', 'routine', 'table'], kind), min(name)

-- name: open_runs
-- Only a job's last run can be marked as running. It is alive while its runner holds the run's lock.
select j.name, r.id, exists (
    select from pg_locks l join pg_database d on d.oid = l.database and d.datname = current_database()
    where l.locktype = 'advisory' and l.mode = 'ExclusiveLock' and l.granted
      and (l.classid, l.objid, l.objsubid) = (%(space)s::integer::oid, r.id::oid, 2))
from jobs j
cross join lateral (select id, status from runs where job_id = j.id order by id desc limit 1) r
where r.status = 'running' and j.name is not null

-- name: last_served
-- A run whose clock was set to the future does not count.
select started_at, definition #>> '{schedule,cron}', definition ->> 'timezone'
from runs
where job_id = (select id from jobs where name = %(name)s) and status = 'succeeded' and stage is null
  and started_at < %(now)s + interval '5 minutes'
order by id desc limit 1

-- name: job_health
-- For those who run stage by stage, the score stage completes a run, and each stage mends its own failure.
select j.id, j.name as job, period_start(j, j.last_period) as last_period,
       period_start(j, j.last_period + 1) as last_period_end, j.period_length, last.definition,
       (select started_at from runs where job_id = j.id and status = 'succeeded' and coalesce(stage, 'pull') = 'pull'
        order by id desc limit 1) as last_pull_at,
       (select beat_at from heartbeats where job = j.name) as beat_at, now() as read_at,
       last.id as run_id, last.status, last.stage, last.started_at, last.finished_at, last.error,
       last.definition #>> '{schedule,cron}' as cron, last.definition ->> 'timezone' as timezone,
       complete.started_at as complete_started_at, complete.finished_at as complete_finished_at,
       (select started_at from runs where job_id = j.id order by id limit 1) as first_started_at,
       (select started_at from runs where job_id = j.id and actuals_new + actuals_revised > 0
        order by id desc limit 1) as last_data_at,
       (select warning from runs where job_id = j.id and status = 'succeeded' and coalesce(stage, 'pull') = 'pull'
        order by id desc limit 1) as warning,
       (select coalesce(sum(problems), 0)::bigint from runs
        where job_id = j.id and id >= coalesce((
            select id from runs where job_id = j.id and actuals_new + actuals_revised > 0 order by id desc limit 1), 0)
       ) as problems,
       (select f.error from runs f
        where f.job_id = j.id and f.status = 'failed' and f.id > coalesce(
            (select id from runs where job_id = j.id and status = 'succeeded' and stage is null order by id desc limit 1), 0)
          and not exists (
            select from runs
            where job_id = j.id and id > f.id and status = 'succeeded' and stage = coalesce(f.stage, 'score'))
        order by f.id desc limit 1) as failure
from jobs j
cross join lateral (select * from runs where job_id = j.id order by id desc limit 1) last
left join lateral (
    select * from runs where job_id = j.id and status = 'succeeded' and coalesce(stage, 'score') = 'score'
    order by id desc limit 1
) complete on true
where j.name = coalesce(%(name)s, j.name) and not j.archived
order by j.name

-- name: series_counts
select job_id, count(*) from series where n > 0 group by job_id

-- name: alert_counts
select job, count(*) from forecomb.alerts group by job

-- name: finished_series
-- The series that have been through the last stage, under the plan that each job last worked to.
select distinct on (s.job_id) s.job_id, count(*) filter (where p.changed_run = s.changed_run and p.stage = 4)
from progress p
join series s on s.id = p.series_id
group by s.job_id, p.fingerprint
order by s.job_id, max(p.run_id) desc

-- name: query_notes
select query_notes from jobs where id = %(job)s

-- name: save_query_notes
update jobs set query_notes = %(notes)s where id = %(job)s and query_notes is distinct from %(notes)s

-- name: reported_state
select reported_state from jobs where name = %(name)s

-- name: set_reported_state
update jobs set reported_state = %(state)s where name = %(name)s and coalesce(reported_state, 'ok') <> %(state)s

-- name: beat
insert into heartbeats select unnest(%(jobs)s::text[]), now()
on conflict (job) do update set beat_at = excluded.beat_at

-- name: forget_heartbeats
delete from heartbeats where job = any(%(jobs)s)

-- name: fail_run
update runs set status = 'failed', error = %(error)s, finished_at = started_at + %(lasted)s
where id = %(run)s and status = 'running'

-- name: end_lock_holder
select pg_terminate_backend(l.pid)
from pg_locks l join pg_database d on d.oid = l.database and d.datname = current_database()
where l.locktype = 'advisory' and l.mode = 'ExclusiveLock' and l.granted
  and (l.classid, l.objid, l.objsubid) = (%(space)s::integer::oid, %(run)s::integer::oid, 2)
