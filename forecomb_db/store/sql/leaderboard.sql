-- name: claim_leaderboard
update jobs j set leaderboard_run = %(run)s
where j.id = %(job)s and exists (
    select from series s join progress p on p.series_id = s.id
    where s.job_id = j.id and p.stage = %(stage)s and p.run_id > j.leaderboard_run)

-- name: forget_leaderboard
with ranks as (delete from rankings where method_id in (select id from methods where job_id = %(job)s))
delete from leaderboard where method_id in (select id from methods where job_id = %(job)s)

-- name: job_series
select id from series where job_id = %(job)s order by id

-- name: totals
select cardinality(totals),
       string_agg(int4send(series_id) || int4send(method_id) || boolsend(backfilled) || array_send(totals), '')
from accuracy where series_id = any(%(series)s::integer[])
group by 1

-- name: add_totals
insert into leaderboard (method_id, backfilled, totals) values (%(method)s, %(backfilled)s, %(totals)s::float8[])

-- name: add_ranking
insert into rankings (method_id, typical_ratio, rmsse, enough)
values (%(method)s, %(typical_ratio)s, %(rmsse)s, %(enough)s)
