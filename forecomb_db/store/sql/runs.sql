-- name: add_job
insert into jobs (name)
select %(name)s where not exists (select from jobs where name = %(name)s)
on conflict do nothing

-- name: job_id
select id from jobs where name = %(name)s

-- name: lift_timeouts
-- The lock's transaction stays open and idle for the whole run.
select set_config(name, '0', true)
from pg_settings
where name in ('idle_in_transaction_session_timeout', 'transaction_timeout')

-- name: try_lock
select pg_try_advisory_xact_lock(%(space)s::integer, %(key)s::integer)

-- name: interrupt_runs
-- Waits for the shards that a dead runner's workers are committing; later ones see the new status.
update runs set status = 'interrupted', error = 'the runner was killed or lost its connection'
where job_id = %(job)s and status = 'running'

-- name: start_run
insert into runs (job_id, started_at, status, stage, definition)
values (%(job)s, %(started)s, 'running', %(stage)s, %(definition)s)
returning id

-- name: run_row
select * from forecomb.runs where run_id = %(run)s

-- name: holds_job
-- Getting the run's lock means that its runner no longer has it.
select status = 'running' and not pg_try_advisory_xact_lock_shared(%(space)s::integer, id)
from runs where id = %(run)s
for share

-- name: job_settings
select last_period, longest_horizon, watermark, watermark_source,
       coalesce(key_columns, '{}'), exists (select from jobs where rebuild_of = %(job)s)
from jobs where id = %(job)s

-- name: methods
select name, kind, id from methods where job_id = %(job)s order by name collate "C"

-- name: current_externals
select name from methods where job_id = %(job)s and kind = 'external' and not retired order by name collate "C"

-- name: add_methods
insert into methods (job_id, name, kind)
select %(job)s, * from unnest(%(names)s::text[], %(kinds)s::text[])

-- name: usual_members
select id, usual_members from methods where job_id = %(job)s and usual_members is not null

-- name: set_usual_members
update methods set usual_members = %(members)s where id = %(method)s

-- name: lengthen_horizon
update jobs set longest_horizon = %(horizon)s where id = %(job)s and longest_horizon < %(horizon)s

-- name: tables_due_for_upkeep
select relname, n_dead_tup > 1000 + n_live_tup / 5
from pg_stat_user_tables
where schemaname = current_schema() and pg_has_role((select relowner from pg_class where oid = relid), 'usage')
  and (n_dead_tup > 1000 + n_live_tup / 5 or n_mod_since_analyze > 100 + n_live_tup / 5)
