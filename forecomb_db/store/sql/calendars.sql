-- name: job_calendar
select frequency, extract(epoch from epoch)::bigint, year_starts, dated_by, coalesce(first_days, '{}'), first_listed
from jobs where id = %(job)s

-- name: note_calendar
-- Only a fiscal calendar changes after the first pull, and only outside the stored periods.
update jobs
set frequency = %(frequency)s, epoch = %(epoch)s, period_length = make_interval(months => %(months)s, secs => %(seconds)s),
    year_starts = %(year_starts)s, dated_by = %(dated_by)s, first_days = %(first_days)s::date[], first_listed = %(first_listed)s
where id = %(job)s and last_period is not null
  and (frequency, year_starts, dated_by, first_days)
      is distinct from (%(frequency)s::text, %(year_starts)s::smallint, %(dated_by)s::text, %(first_days)s::date[])

-- name: count_repeated_rows
select count(*) - (select count(*) from (select from pulled_{run} group by series_id, period) single) from pulled_{run}

-- name: series_with_gaps
select name, id, newest_origin - first_period + 1 - n
from series
where job_id = %(job)s and changed_run = %(run)s and newest_origin - first_period >= n

-- name: actuals_since
select a.periods, a.values
from unnest(%(series)s::integer[], %(since)s::integer[]) with ordinality given (id, since, place)
cross join lateral (
    select string_agg(int4send(period), '' order by period) as periods,
           string_agg(float8send(value), '' order by period) as values
    from actuals where series_id = given.id and period >= given.since
) a
order by given.place

-- name: count_ended_series
select count(*) from series s join jobs j on j.id = s.job_id
where j.id = %(job)s and s.level is null and s.newest_origin < j.last_period - 1
