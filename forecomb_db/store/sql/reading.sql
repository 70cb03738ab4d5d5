-- Reads go series by series through the primary keys, so their cost does not grow with the store. Numbers come
-- back as strings of bytes, which numpy reads in place. A `place` is a position in the given arrays, from 0.

-- name: unfinished
-- The series that have not been through a stage under this plan since they last changed.
select s.id, s.first_period, s.newest_origin,
       case when (p.changed_run, p.fingerprint) = (s.changed_run, %(fingerprint)s::bigint) then p.stage else 0 end,
       coalesce(case when p.fingerprint = %(fingerprint)s then p.scored_through end, %(before_all)s),
       s.rescore_run > coalesce(p.changed_run, 0),
       -- No earlier origin is published. A backfill counts origins, so gaps move its start back.
       least(s.newest_origin, coalesce(
           case when p.fingerprint = %(fingerprint)s and s.rescore_run <= p.changed_run then p.scored_through end,
           (select max(origin) from published where series_id = s.id),
           greatest(s.first_period, least(
               s.first_period - 1 + greatest(%(min_train)s::integer, s.n - %(backfill)s::bigint),
               (select min(first_origin) from model_states where series_id = s.id),
               (select min(origin) from forecasts where series_id = s.id and method_id = any(%(externals)s))))
       ))::integer
from series s
left join progress p on p.series_id = s.id
where s.job_id = %(job)s and s.newest_origin is not null
  and ((p.changed_run, p.fingerprint) is distinct from (s.changed_run, %(fingerprint)s::bigint) or p.stage < %(stage)s)
order by s.id

-- name: has_work
-- A series is unfinished, or was scored after the leaderboard was last totalled.
select exists (
    select from series s
    left join progress p on p.series_id = s.id
    where s.job_id = j.id and s.newest_origin is not null
      and ((p.changed_run, p.fingerprint) is distinct from (s.changed_run, %(fingerprint)s::bigint) or p.stage < %(stage)s)
) or exists (
    select from series s join progress p on p.series_id = s.id where s.job_id = j.id and p.run_id > j.leaderboard_run)
from jobs j where j.id = %(job)s

-- name: series_starts
select id, name, first_period, newest_origin, level is not null from series
where job_id = %(job)s and newest_origin is not null

-- name: panel
select s.name, s.first_period, least(s.newest_origin, s.last_period + %(zero_run)s), s.level is not null,
       (select string_agg(int4send(period) || float8send(value), '') from actuals where series_id = s.id)
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
join series s using (id)
order by place

-- name: marks
select s.changed_run, s.revised_run, s.recombine_run, coalesce(s.pruned_before, %(before_all)s),
       coalesce(case when p.fingerprint = %(fingerprint)s and s.rescore_run <= p.changed_run then p.scored_through end,
                %(before_all)s),
       coalesce((select min((select min(origin) from forecasts where series_id = s.id and method_id = method))
                 from unnest(%(externals)s::integer[]) method), %(after_all)s)
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
join series s using (id)
left join progress p on p.series_id = s.id
order by place

-- name: model_states
select wanted.place - 1, m.method_id, m.origin, m.run_id,
       coalesce(case when m.origin = wanted.newest then (
           select 1 + coalesce(cardinality(later_values), 0) from forecasts
           where series_id = m.series_id and method_id = m.method_id and origin = m.origin
       ) end, 0),
       m.first_origin, m.fingerprint, m.searched, m.refitted, m.state, m.seen
from unnest(%(series)s::integer[], %(newest)s::integer[]) with ordinality wanted (id, newest, place)
cross join lateral (select * from model_states where series_id = wanted.id offset 0) m
where m.method_id = any(%(methods)s::integer[])

-- name: last_issues
-- Of each combiner, and then the last publication, which also says whether it followed this plan.
select wanted.place - 1, last.at, last.origin, last.run_id, last.steps,
       cardinality(%(externals)s::integer[]) > 0 and exists (
           select from forecasts
           where series_id = wanted.id and method_id = any(%(externals)s::integer[]) and origin = last.origin
             and run_id > last.run_id and not backfilled),
       last.otherwise, last.outside
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
cross join lateral (
    select combiner.place - 1 as at, found.*, false as otherwise, false as outside
    from unnest(%(combiners)s::integer[]) with ordinality combiner (id, place)
    cross join lateral (
        select origin, run_id, 1 + coalesce(cardinality(later_values), 0) as steps from forecasts
        where series_id = wanted.id and method_id = combiner.id
        order by origin desc limit 1
    ) found
    union all (
        select cardinality(%(combiners)s::integer[]), origin, run_id, array_length(numbers, 1),
               (method_id, coalesce(levels, '{80,95}')) <> (%(published)s::integer, %(levels)s::float8[])
                   or probabilities is distinct from %(probabilities)s::float8[],
               coalesce(%(floor)s::float8 > any(numbers) or %(ceiling)s::float8 < any(numbers), false)
        from published where series_id = wanted.id
        order by origin desc limit 1
    )
) last

-- name: forecasts
-- Each place is one series and method.
select 1 + coalesce(cardinality(later_values), 0),
       string_agg(record_send((wanted.place::integer - 1, origin, backfilled, first_value, first_spread,
                               later_values, later_spreads)), '')
from unnest(%(series)s::integer[], %(methods)s::integer[], %(firsts)s::integer[])
     with ordinality wanted (series, method, first, place)
cross join lateral (
    select * from (select * from forecasts union all select * from retained_forecasts where %(retained)s) every
    where series_id = wanted.series and method_id = wanted.method and origin between wanted.first and %(last)s
    offset 0
) own
group by 1

-- name: fallbacks
select wanted.place - 1, found.*
from unnest(%(series)s::integer[], %(firsts)s::integer[]) with ordinality wanted (id, first, place)
cross join lateral (
    select origin, fallbacks from forecasts
    where series_id = wanted.id and method_id = %(method)s and origin >= wanted.first and fallbacks is not null
    offset 0
) found

-- name: published
select levels, probabilities, quantiles is not null, array_length(numbers, 1),
       string_agg(int4send(wanted.place::integer - 1) || int4send(origin) || int4send(method_id) || array_send(numbers)
                  || coalesce(array_send(quantiles), ''), '')
from unnest(%(series)s::integer[], %(firsts)s::integer[]) with ordinality wanted (id, first, place)
cross join lateral (select * from published where series_id = wanted.id and origin >= wanted.first offset 0) found
group by 1, 2, 3, 4

-- name: published_points
-- The one-step values alone, which is all that alerts read.
select string_agg(int4send(wanted.place::integer - 1) || int4send(origin) || float8send(numbers[1][1]), '')
from unnest(%(series)s::integer[], %(firsts)s::integer[], %(ends)s::integer[])
     with ordinality wanted (id, first, until, place)
cross join lateral (
    select * from published where series_id = wanted.id and origin >= wanted.first and origin < wanted.until offset 0
) found

-- name: accuracy
select array_length(sums, 1), interval_sums is not null,
       string_agg(int4send(wanted.place::integer - 1) || int4send(method_id) || boolsend(backfilled) || array_send(sums)
                  || coalesce(array_send(interval_sums), ''), '')
from unnest(%(series)s::integer[]) with ordinality wanted (id, place)
cross join lateral (select * from accuracy where series_id = wanted.id offset 0) found
group by 1, 2
