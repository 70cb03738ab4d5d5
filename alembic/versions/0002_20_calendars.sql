alter table jobs
    add column year_starts smallint not null default 1,
    add column dated_by text not null default 'start',
    add column first_days date[],
    add column first_listed integer not null default 0;

alter table runs
    add column periods_filled bigint not null default 0,
    add column rows_dropped bigint not null default 0;

-- A fiscal calendar lists its periods. The list is an array, since a subquery would keep this from being inlined.
create or replace function period_start(job jobs, period integer) returns timestamp
language sql immutable parallel safe
return case
    when job.first_days is null then job.epoch + job.period_length
        * (period + case job.frequency when 'business_daily' then 2 * floor(period / 5.0::float8) else 0 end)
    else coalesce(
        job.first_days[period - job.first_listed + 1],
        case when period < job.first_listed then job.first_days[1] + job.period_length * (period - job.first_listed)
        else job.first_days[cardinality(job.first_days)]
            + job.period_length * (period - job.first_listed - cardinality(job.first_days) + 1) end)
end;

create view forecomb.fiscal_periods as
select j.name as job, j.first_days[at]::timestamp as period, j.first_days[at + 1] - 1 as last_day,
       j.first_days[at + 1] - j.first_days[at] as days
from jobs j
cross join generate_series(1, cardinality(j.first_days) - 1) at;
