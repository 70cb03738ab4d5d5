-- The sums behind `accuracy_by_period`. See store/period_sums.py.

-- name: rescored_from
-- Of series that are scored afresh: those already in the sums, and the first period whose errors may have changed.
with forgotten as (
    update series set rescore_from = null where id = any(%(series)s::integer[]) and rescore_from is not null
)
select s.id, coalesce(
    case when p.fingerprint = %(fingerprint)s and p.scored_through is not null and s.rescore_from is not null
         and not %(pruned)s then least(s.rescore_from, p.scored_through + 1) end,
    %(before_all)s)
from series s
left join progress p on p.series_id = s.id
where s.id = any(%(series)s::integer[]) and exists (select from accuracy where series_id = s.id)

-- name: whole_blocks
-- The blocks that have no series but these.
select block from unnest(%(blocks)s::integer[]) block
where not exists (
    select from series
    where id between block * %(size)s and (block + 1) * %(size)s - 1 and job_id = %(job)s
      and id <> all(%(series)s::integer[]))

-- name: outdate_sums
insert into outdated_sums (job_id, block, first_period)
select %(job)s, * from unnest(%(blocks)s::integer[], %(periods)s::integer[])

-- name: take_outdated_sums
with taken as (delete from outdated_sums where job_id = %(job)s returning *)
select block, min(first_period) from taken group by block order by block

-- name: forget_block_sums
delete from block_sums
where method_id = any(array(select id from methods where job_id = %(job)s))
  and block = any(%(blocks)s::integer[]) and period >= %(since)s

-- name: sum_block
insert into block_sums (block, method_id, period, sums)
select %(block)s, * from sum_block(%(job)s, %(block)s, %(since)s)

-- name: forget_period_sums
delete from period_sums where method_id in (select id from methods where job_id = %(job)s) and period >= %(since)s

-- name: sum_periods
insert into period_sums select * from sum_periods(%(job)s, %(since)s)
