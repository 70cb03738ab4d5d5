-- What format 1 published has intervals, and no quantiles.
alter table published add column quantiles float8[], add column probabilities float8[];
alter table superseded_published add column quantiles float8[], add column probabilities float8[];

create table totals (
    series_id integer not null primary key,
    origin integer not null,
    run_id integer not null,
    quantiles float8[] not null
);

create view forecomb.quantiles as
select j.name as job, s.name as series, period_start(j, p.origin) as origin, period_start(j, p.origin + step) as period,
       step, q.quantile, p.quantiles[step][q.place] as value
from published p
join series s on s.id = p.series_id
join jobs j on j.id = s.job_id
cross join generate_subscripts(p.quantiles, 1) step
cross join unnest(coalesce(p.probabilities, '{0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9}')) with ordinality q (quantile, place);

-- The total of one step is that step, so `totals` starts at two.
create view forecomb.latest_totals as
select j.name as job, s.name as series, sums.steps, q.quantile,
       case when sums.steps = 1 then p.quantiles[1][q.place] else t.quantiles[sums.steps - 1][q.place] end as value,
       sums.mean, period_start(j, p.origin + sums.steps) as last_period
from series s
join jobs j on j.id = s.job_id
cross join lateral (select * from published where series_id = s.id order by origin desc limit 1) p
left join totals t on (t.series_id, t.origin, t.run_id) = (s.id, p.origin, p.run_id)
cross join lateral (
    select step, sum(p.numbers[step][1]) over (order by step) from generate_subscripts(p.quantiles, 1) step
) sums (steps, mean)
cross join unnest(coalesce(p.probabilities, '{0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9}')) with ordinality q (quantile, place)
where sums.steps = 1 or t.series_id is not null;
