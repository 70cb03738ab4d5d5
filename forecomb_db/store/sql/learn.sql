-- name: origins_due
-- Spans that hold every origin at which the model is due in these series. A backfill counts origins, so gaps
-- move its start back.
select distinct least(s.newest_origin, coalesce(
           m.origin + 1,
           greatest(
               s.first_period - 1 + greatest(%(min_train)s::integer, s.n - %(backfill)s::bigint),
               case when %(backfill)s::bigint < s.n and s.n <= s.newest_origin - s.first_period then (
                   select period from actuals where series_id = s.id and period <= s.newest_origin
                   order by period desc offset %(backfill)s::bigint limit 1
               ) end))),
       s.newest_origin
from series s
left join model_states m on m.series_id = s.id and m.method_id = %(method)s
where s.id = any(%(series)s::integer[])

-- name: learnt
select checkpoint, fingerprint, state from learnt
where method_id = %(method)s and checkpoint = any(%(checkpoints)s::integer[])

-- name: forget_learnt
delete from learnt where method_id = %(method)s and checkpoint <> all(%(kept)s::integer[])

-- name: save_learnt
insert into learnt (fingerprint, method_id, checkpoint, state)
values (%(fingerprint)s, %(method)s, %(checkpoint)s, %(state)s)
on conflict (method_id, checkpoint) do update set fingerprint = excluded.fingerprint, state = excluded.state

-- name: origins_shared
-- In a hierarchy, all the series that a model is new to start at one origin.
select distinct least(s.newest_origin, greatest(s.first_period, %(first)s)), s.newest_origin
from series s
where s.id = any(%(series)s::integer[])
  and not exists (select from model_states where series_id = s.id and method_id = %(method)s)
