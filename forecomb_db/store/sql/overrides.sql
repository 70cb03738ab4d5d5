-- Planners' numbers, and what they make of the published forecasts.

-- name: has_overrides
select exists (select from methods where job_id = %(job)s and kind = 'override')

-- name: start_overrides
-- What was published before the job had overrides is settled.
update jobs set overrides_run = %(run)s - 1 where id = %(job)s

-- name: series_for_overrides
select name, id, newest_origin, level is not null, changed_run = %(run)s
from series where job_id = %(job)s and newest_origin is not null

-- name: rewind_overrides
-- Where actuals were withdrawn, what came during the periods that are gone is known at the newest origin.
with cleared as (
    delete from adjustments a using series s
    where s.job_id = %(job)s and a.series_id = s.id and (a.origin > s.newest_origin or s.newest_origin is null)
)
update overrides o
set known_from = least(known_from, s.newest_origin),
    known_until = case when known_until > s.newest_origin then s.newest_origin else known_until end
from series s
where o.job_id = %(job)s and s.id = o.series_id and greatest(known_from, known_until) > s.newest_origin

-- name: standing_overrides
select series, period, run_id, series_id, known_from, value, reason, author
from overrides where job_id = %(job)s and ended_run is null order by run_id

-- name: end_overrides
update overrides o
set ended_run = %(run)s, withdrawn = gone.withdrawn,
    known_until = coalesce((select newest_origin from series where id = o.series_id), o.known_from)
from unnest(%(series)s::text[], %(periods)s::integer[], %(runs)s::integer[], %(withdrawn)s::boolean[])
     gone (series, period, run_id, withdrawn)
where o.job_id = %(job)s and (o.series, o.period, o.run_id) = (gone.series, gone.period, gone.run_id)

-- name: actual_ranges
select id, min(value), max(value) from unnest(%(series)s::integer[]) id join actuals on series_id = id group by id

-- name: claim_overrides
update jobs j set overrides_run = %(run)s
from (select overrides_run as settled from jobs where id = %(job)s) before
where j.id = %(job)s and exists (
    select from series s join progress p on p.series_id = s.id where s.job_id = j.id and p.run_id > j.overrides_run)
returning before.settled

-- name: overrides_settled
select overrides_run from jobs where id = %(job)s

-- name: live_overrides
-- The vintages that may bear on a forecast which is not yet settled.
select o.series_id, o.period, o.known_from, coalesce(o.known_until, %(after_all)s), o.value
from overrides o
join series s on s.id = o.series_id and s.newest_origin is not null
where o.job_id = %(job)s and o.period > o.known_from and o.period > coalesce(
    (select max(origin) from published where series_id = s.id and run_id <= %(settled)s), %(before_all)s)
order by o.run_id

-- name: adjusted_series
select s.id from series s join adjustments a on (a.series_id, a.origin) = (s.id, s.newest_origin) where s.job_id = %(job)s

-- name: job_totals
select h.series_id, h.items from hierarchy h join series s on s.id = h.series_id
where s.job_id = %(job)s and s.newest_origin is not null order by s.name collate "C"

-- name: open_forecasts
-- Each series' newest origin, and those since its last settled one. The numbers are NULL until it is published.
select s.id, due.origin, due.origin = s.newest_origin,
       case when p.origin is not null then array(select unnest(p.numbers[:][1:1])) end,
       a.numbers, a.lowest, a.highest, case when f.origin is not null then f.first_value || f.later_values end
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
join series s using (id)
cross join lateral (
    select max(origin) filter (where run_id <= %(settled)s) as settled, max(origin) as last
    from published where series_id = s.id and origin >= %(first)s
) done
cross join generate_series(least(greatest(done.settled + 1, %(first)s, s.first_period), s.newest_origin), s.newest_origin)
    due (origin)
left join published p on (p.series_id, p.origin) = (s.id, due.origin)
left join adjustments a on (a.series_id, a.origin) = (s.id, due.origin)
left join forecasts f on (f.series_id, f.method_id, f.origin) = (s.id, %(method)s, due.origin)
where p.origin is not null or due.origin > coalesce(done.last, %(before_all)s)
order by wanted.place, due.origin

-- name: forget_adjustments
delete from adjustments
where (series_id, origin) in (select * from unnest(%(series)s::integer[], %(origins)s::integer[]))

-- name: mark_conflicts
update overrides o set conflict = not conflict
from series s
where o.job_id = %(job)s and s.id = o.series_id and o.ended_run is null and o.period > s.newest_origin
  and conflict <> ((o.series_id, o.period) in (select * from unnest(%(series)s::integer[], %(periods)s::integer[])))

-- name: override_conflicts
select o.series, o.period from overrides o join series s on s.id = o.series_id
where o.job_id = %(job)s and o.conflict and o.ended_run is null and o.period > s.newest_origin

-- name: forget_unseen_overrides
-- A run has one issue of each forecast.
delete from forecasts
where method_id = %(method)s and run_id = %(run)s
  and (series_id, origin) in (select * from unnest(%(series)s::integer[], %(origins)s::integer[]))
