-- The sums for intervals get a column of their own, so that both kinds can grow. A sum that format 1 lacked reads
-- as NULL until the series is next scored.
alter table accuracy add column interval_sums float8[];
update accuracy set interval_sums = sums[:][10:15], sums = sums[:][1:9] where array_length(sums, 2) > 9;

create table rankings (
    method_id integer not null primary key,
    typical_ratio float8,
    rmsse float8,
    enough boolean not null
);

create table implied_zeros (
    scale float8,
    series_id integer not null,
    period integer not null,
    primary key (series_id, period)
);

alter table jobs add column missing_is_zero boolean not null default false;
update jobs j set missing_is_zero = true where 'zero' = (
    select definition #>> '{source,missing}' from runs
    where job_id = j.id and status = 'succeeded' order by id desc limit 1);

-- What forecasts are scored against. A pull may have brought the actual for a zero that is not yet scored again.
create view scored_actuals as
select series_id, period, value, scale from actuals
union all
select series_id, period, 0::float8, scale from implied_zeros z
where not exists (select from actuals where series_id = z.series_id and period = z.period);

-- Each period without an actual, up to its series' newest origin, with the value that the job's `missing` gives it.
create view filled_periods as
select s.id as series_id, gap.period, gap.used,
       case when j.missing_is_zero then 'no row: counted as zero' else 'no row: interpolated' end as reason
from series s
join jobs j on j.id = s.job_id
cross join lateral (
    select period, value, lead(period, 1, s.newest_origin + 1) over onward as next_period,
           lead(value) over onward as next_value
    from actuals where series_id = s.id and s.newest_origin - s.first_period >= s.n
    window onward as (order by period)
) a
cross join lateral (
    select period, case when j.missing_is_zero then 0
                        else a.value + (a.next_value - a.value) * (period - a.period) / (a.next_period - a.period) end
    from generate_series(a.period + 1, a.next_period - 1) period
) gap (period, used);

create or replace view forecomb.errors as
select j.name as job, s.name as series, m.name as method, m.kind,
       period_start(j, f.origin) as origin, period_start(j, f.origin + v.step::integer) as period,
       v.step::integer as step,
       a.value as actual, v.value as forecast, a.value - v.value as error,
       abs(a.value - v.value) / (
           select o.scale from (
               (select period, scale from actuals where series_id = f.series_id and period <= f.origin
                order by period desc limit 1)
               union all
               select period, scale from implied_zeros where series_id = f.series_id and period = f.origin
           ) o order by o.period desc limit 1
       ) as scaled_error,
       coalesce(200 * abs(a.value - v.value) / nullif(abs(a.value) + abs(v.value), 0), 0) as smape,
       f.backfilled
from forecasts f
join series s on s.id = f.series_id
join jobs j on j.id = s.job_id
join methods m on m.id = f.method_id
cross join unnest(f.first_value || f.later_values) with ordinality v (value, step)
-- As a join, the planner may pair each forecast with every actual of its series.
cross join lateral (
    select value from scored_actuals where series_id = f.series_id and period = f.origin + v.step::integer limit 1
) a
where v.value <> 'NaN';

-- Subscripts follow `Sum` and `IntervalSum` in engine/score.py, from 1.
create or replace view forecomb.accuracy as
select j.name as job, s.name as series, m.name as method, step, sum(a.sums[step][1])::integer as n,
       sum(a.sums[step][3]) / nullif(sum(a.sums[step][2]), 0) as mase,
       sum(a.sums[step][4]) / sum(a.sums[step][1]) as smape,
       sum(a.sums[step][7]) / sum(a.sums[step][1]) as mae,
       sqrt(sum(a.sums[step][8]) / sum(a.sums[step][1])) as rmse,
       sum(a.sums[step][9]) / sum(a.sums[step][1]) as bias,
       sum(a.interval_sums[step][2]) / nullif(sum(a.interval_sums[step][1]), 0) as coverage_80,
       sum(a.interval_sums[step][4]) / nullif(sum(a.interval_sums[step][3]), 0) as coverage_95,
       sum(a.interval_sums[step][6]) / nullif(sum(a.interval_sums[step][5]), 0) as msis,
       sum(a.sums[step][7]) / nullif(sum(a.sums[step][10]), 0) as wape,
       sqrt(sum(a.sums[step][11]) / nullif(sum(a.sums[step][2]), 0)) as rmsse,
       sum(a.interval_sums[step][8]) / nullif(sum(a.interval_sums[step][7]), 0) as quantile_loss
from accuracy a
join series s on s.id = a.series_id
join jobs j on j.id = s.job_id
join methods m on m.id = a.method_id
cross join generate_subscripts(a.sums, 1) step
where a.sums[step][1] > 0
group by j.name, s.name, m.name, step;

create or replace view forecomb.leaderboard as
select job, method, kind, n, mase, smape, relative_mase,
       rank() over (partition by job order by enough desc nulls last, typical_ratio, relative_mase, mase, smape)::integer
           as rank,
       live_n, live_mase, replayed_mase, typical_ratio, wape, bias, bias_share, rmsse, quantile_loss
from (
    select j.name as job, m.name as method, m.kind, sum(totals[1])::bigint as n,
           sum(totals[3]) / nullif(sum(totals[2]), 0) as mase,
           sum(totals[4]) / sum(totals[1]) as smape,
           sum(totals[5]) / nullif(sum(totals[6]), 0) as relative_mase,
           coalesce(sum(totals[1]) filter (where not backfilled), 0)::bigint as live_n,
           sum(totals[3] / nullif(totals[2], 0)) filter (where not backfilled) as live_mase,
           sum(totals[3] / nullif(totals[2], 0)) filter (where backfilled) as replayed_mase,
           sum(totals[7]) / nullif(sum(totals[10]), 0) as wape,
           sum(totals[9]) / sum(totals[1]) as bias,
           sum(totals[9]) / nullif(sum(totals[10]), 0) as bias_share,
           sum(totals[15]) / nullif(sum(totals[14]), 0) as quantile_loss,
           r.enough, case when r.enough then r.typical_ratio end as typical_ratio, r.rmsse
    from leaderboard l
    join methods m on m.id = l.method_id
    join jobs j on j.id = m.job_id
    left join rankings r on r.method_id = m.id
    where totals[1] > 0
    group by j.name, m.name, m.kind, r.method_id
) scored;
