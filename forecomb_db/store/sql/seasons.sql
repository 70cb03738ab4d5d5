-- name: calendar_effects
select wanted.place - 1, e.checksum, e.effects
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
join calendar_effects e on e.series_id = wanted.id

-- name: forget_calendar_effects
delete from calendar_effects where series_id = any(%(series)s::integer[])
