-- Sums of errors by period, for blocks of 128 series. A run appends to them; a revision outdates only its block.
-- `sums` is step × `PERIOD_SUMS` of engine/score.py.
create table block_sums (
    method_id integer not null,
    block integer not null,
    period integer not null,
    sums float8[] not null
);
create index block_sums_by_block on block_sums (method_id, block, period);

create table period_sums (
    method_id integer not null,
    period integer not null,
    sums float8[] not null,
    primary key (method_id, period)
);

create table outdated_sums (
    job_id integer not null,
    first_period integer not null,
    block integer
);

alter table series add column rescore_from integer;

-- What the scored series of one block add to `block_sums`, from a period on.
create function sum_block(job integer, block integer, since integer)
returns table (method_id integer, period integer, sums float8[])
language sql stable parallel safe
begin atomic
    with by_step as (
        select f.method_id, f.origin + v.step::integer as period, v.step,
               array[count(*), count(f.scale), coalesce(sum(abs(a.value - v.value) / f.scale), 0),
                     sum(abs(a.value - v.value)), sum(a.value - v.value), sum(abs(a.value))] as sums
        from jobs j
        join series s on s.job_id = j.id and s.id between block * 128 and block * 128 + 127
        left join progress p on p.series_id = s.id
        cross join lateral (
            -- The actuals as arrays by period, so that an error costs a subscript and no look-up.
            select min(period) as first, array_agg(value order by period) as actuals,
                   array_agg(scale order by period) as scales
            from (
                select period, value, first_value(scale) over (partition by known order by period) as scale
                from (
                    select period, value, scale, count(value) over (order by period) as known
                    from generate_series(s.first_period, coalesce(p.scored_through, s.newest_origin)) period
                    left join (select period, value, scale from scored_actuals where series_id = s.id) own using (period)
                    where period >= coalesce((
                        select max(period) from actuals
                        where series_id = s.id and period <= since::bigint - j.longest_horizon), s.first_period)
                ) counted
            ) dense
        ) history
        cross join lateral (select distinct method_id from accuracy where series_id = s.id) scored
        cross join lateral (
            select method_id, origin, first_value || later_values as steps, history.scales[origin - history.first + 1] as scale
            from forecasts
            where series_id = s.id and method_id = scored.method_id and origin >= since::bigint - j.longest_horizon
            offset 0
        ) f
        cross join unnest(f.steps) with ordinality v (value, step)
        cross join lateral (select history.actuals[f.origin + v.step - history.first + 1]) a (value)
        where j.id = job and v.value <> 'NaN' and a.value is not null and f.origin + v.step >= since
        group by 1, 2, 3
    )
    select method_id, period, array_agg(coalesce(sums, '{0,0,0,0,0,0}') order by step)
    from (select method_id, period, generate_series(1, max(step)) as step from by_step group by 1, 2) steps
    left join by_step using (method_id, period, step)
    group by 1, 2;
end;

-- The blocks' sums together, from a period on.
create function sum_periods(job integer, since integer)
returns table (method_id integer, period integer, sums float8[])
language sql stable parallel safe
begin atomic
    select method_id, period, array_agg(sums order by step)
    from (
        select method_id, period, step,
               array[sum(sums[step][1]), sum(sums[step][2]), sum(sums[step][3]),
                     sum(sums[step][4]), sum(sums[step][5]), sum(sums[step][6])] as sums
        from block_sums cross join generate_subscripts(sums, 1) step
        where method_id = any(array(select id from methods where job_id = job)) and period >= since
        group by 1, 2, 3
    ) by_step
    group by 1, 2;
end;

insert into block_sums (block, method_id, period, sums)
select block, summed.*
from (select distinct job_id, id / 128 as block from series) blocks
cross join sum_block(job_id, block, -2147483648) summed;
insert into period_sums select summed.* from jobs cross join sum_periods(id, -2147483648) summed;

create view forecomb.accuracy_by_period as
select j.name as job, m.name as method, period_start(j, p.period) as period, step, p.sums[step][1]::integer as n,
       p.sums[step][4] / nullif(p.sums[step][6], 0) as wape,
       p.sums[step][5] / p.sums[step][1] as bias,
       p.sums[step][3] / nullif(p.sums[step][2], 0) as mase,
       p.sums[step][5] / nullif(p.sums[step][6], 0) as bias_share,
       p.sums[step][4] / p.sums[step][1] as mae,
       p.sums[step][6] as volume, m.kind
from period_sums p
join methods m on m.id = p.method_id
join jobs j on j.id = m.job_id
cross join generate_subscripts(p.sums, 1) step
where p.sums[step][1] > 0;

create view forecomb.timeline as
select j.name as job, s.name as series, period_start(j, t.period) as period,
       coalesce(t.actual, case when j.missing_is_zero and t.period <= s.newest_origin then 0 end) as actual,
       t.forecast, t.lo_80, t.hi_80, t.lo_95, t.hi_95,
       coalesce(t.last_year, case when j.missing_is_zero
                                   and t.period - year.periods between s.first_period and s.newest_origin then 0 end)
           as last_year,
       series_level(j, s.level) as level,
       s.keys[1] as key_1, s.keys[2] as key_2, s.keys[3] as key_3, s.keys[4] as key_4,
       s.keys[5] as key_5, s.keys[6] as key_6, s.keys[7] as key_7, s.keys[8] as key_8,
       s.level is not null as is_total, t.step, t.period > s.newest_origin as future,
       coalesce(t.overridden, false) as overridden, coalesce(j.last_period - s.newest_origin >= 2, true) as stale
from series s
join jobs j on j.id = s.job_id
-- 52 weeks keep the weekday. With months of 30 days, that also rounds to 12 months or 4 quarters.
cross join lateral (
    select nullif(round(case j.frequency when 'business_daily' then 260 else 364 end * 86400
                        / extract(epoch from j.period_length)), 0)::integer
) year (periods)
-- Grouping a union leaves the planner no join to get wrong, however long the series.
cross join lateral (
    select period, max(actual) as actual, max(last_year) as last_year, max(step) as step, max(value) as forecast,
           max(lo_80) as lo_80, max(hi_80) as hi_80, max(lo_95) as lo_95, max(hi_95) as hi_95,
           bool_or(overridden) as overridden
    from (
        select origin + step as period, true as listed, null::float8 as actual, null::float8 as last_year,
               step, value, lo_80, hi_80, lo_95, hi_95, overridden
        from (select origin, lead(origin) over (order by origin) as next from published where series_id = s.id) origins
        cross join lateral (
            select step, value, lo_80, hi_80, lo_95, hi_95, overridden from published_steps
            where series_id = s.id and origin_number = origins.origin and not superseded
              and step <= coalesce(next - origins.origin, step)
            offset 0
        ) newest
        union all
        select period, true, value, null, null, null, null, null, null, null, null
        from actuals where series_id = s.id
        union all
        select period + year.periods, false, null, value, null, null, null, null, null, null, null
        from actuals where series_id = s.id
        union all
        select generate_series(s.first_period, s.newest_origin), true, null, null, null, null, null, null, null, null, null
        where s.newest_origin - s.first_period >= s.n
    ) parts
    group by period
    having bool_or(listed)
) t;
