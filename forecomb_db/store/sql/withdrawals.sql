-- name: create_vanished
create {staging} table vanished_{run} (series_id integer, period integer)

-- name: find_vanished
insert into vanished_{run}
select s.id, a.period
from series s
left join unnest(%(series)s::integer[], %(seen)s::integer[]) digest (id, seen_through) on digest.id = s.id
cross join lateral (
    select period from actuals
    where series_id = s.id and period >= greatest(%(since)s, digest.seen_through + 1) and period < %(end)s
    offset 0
) a
where s.job_id = %(job)s and s.level is null
  and not exists (select from pulled_{run} p where p.series_id = s.id and p.period = a.period)

-- name: withdraw_actuals
with old as (
    delete from actuals a using vanished_{run} v
    where a.series_id = v.series_id and a.period = v.period
    returning a.*
), kept as (
    insert into superseded_actuals select * from old
)
insert into withdrawals (series_id, period, run_id, withdrawn_run) select series_id, period, run_id, %(run)s from old

-- name: first_withdrawn
select s.name, v.period from vanished_{run} v join series s on s.id = v.series_id order by 1, 2 limit 1

-- name: note_withdrawals
update series s
set (first_period, last_period, n) = (select min(period), max(period), count(*) from actuals where series_id = s.id),
    digest = null, digest_through = null, rescore_from = least(s.rescore_from, s.first_period),
    changed_run = %(run)s, revised_run = %(run)s, recombine_run = %(run)s, rescore_run = %(run)s
where s.id in (select series_id from vanished_{run})

-- name: move_newest_origins
-- Where an absent row means zero, a series keeps up with its job until it has been silent for too long.
-- One that moves back into what was pruned is backfilled again. Returns the series that moved back.
with wanted as (
    select s.id, s.newest_origin as before,
           case when s.n > 0 then least(j.last_period, s.last_period + %(zero_run)s) end as origin
    from series s join jobs j on j.id = s.job_id
    where j.id = %(job)s and (s.level is not null) = %(totals)s
), moved as (
    select *, coalesce(origin < before, origin is null) as back from wanted where origin is distinct from before
), stamped as (
    update series s
    set newest_origin = m.origin, changed_run = %(run)s,
        pruned_before = case when s.pruned_before <= m.origin then s.pruned_before end,
        revised_run = case when m.back then %(run)s else s.revised_run end,
        recombine_run = case when m.back then %(run)s else s.recombine_run end,
        rescore_run = case when m.back then %(run)s else s.rescore_run end,
        rescore_from = least(s.rescore_from, case when m.back then m.origin end)
    from moved m
    where s.id = m.id
)
select id from moved where back

-- name: supersede_later_forecasts
-- External forecasts may be dated ahead, so they stay.
with old as (
    delete from forecasts f using series s, methods m
    where s.id = any(%(series)s) and f.series_id = s.id and (f.origin > s.newest_origin or s.newest_origin is null)
      and m.id = f.method_id and m.kind <> 'external'
    returning f.*
)
insert into superseded_forecasts select * from old

-- name: supersede_later_published
with old as (
    delete from published p using series s
    where s.id = any(%(series)s) and p.series_id = s.id and (p.origin > s.newest_origin or s.newest_origin is null)
    returning p.*
)
insert into superseded_published select * from old

-- name: rewind_series
-- A model goes on from its last forecast that stands, with a fresh fit. One that has none starts again.
with ahead as (
    select m.series_id, m.method_id,
           (select max(origin) from forecasts where series_id = m.series_id and method_id = m.method_id) as origin
    from model_states m join series s on s.id = m.series_id
    where s.id = any(%(series)s) and (m.origin > s.newest_origin or s.newest_origin is null)
), restarted as (
    delete from model_states m using ahead
    where (m.series_id, m.method_id) = (ahead.series_id, ahead.method_id) and ahead.origin is null
)
update model_states m set origin = ahead.origin, state = null, seen = null, searched = null, refitted = null
from ahead
where (m.series_id, m.method_id) = (ahead.series_id, ahead.method_id) and ahead.origin is not null

-- name: forget_withdrawn_scores
-- No run scores a series that has no actuals. Returns those series.
with empty as (select id from series where id = any(%(series)s) and n = 0),
sums as (delete from accuracy where series_id in (select id from empty)),
alerts as (delete from alerts where series_id in (select id from empty)),
progress as (delete from progress where series_id in (select id from empty)),
retained as (
    delete from retained_forecasts
    where series_id in (select id from series where id = any(%(series)s) and pruned_before is null)
)
select id from empty
