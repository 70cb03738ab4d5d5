-- What the models were shown in place of a series' values, as of its newest origin.
create table cleanings (
    series_id integer not null primary key,
    origin integer not null,
    periods integer[] not null,
    reasons smallint[] not null,
    used float8[] not null
);

-- The keys `clean` and `ignore` as the last run had them, if it had either.
alter table jobs add column cleaning jsonb;
-- The key `missing` as the last run had it.
alter table jobs add column missing text;

alter table runs
    add column periods_doubted bigint not null default 0,
    add column periods_closed bigint not null default 0,
    add column periods_ignored bigint not null default 0;

-- The numbers are those of engine/clean/reasons.py.
create function cleaning_reason(reason smallint) returns text
language sql immutable parallel safe
return (array[
    'no row: interpolated', 'closed', 'ignored', 'outlier', 'stock-out', 'shock', 'before launch', 'ended',
    'before a change of level'])[reason];

create view forecomb.cleaned as
select job, series, period, actual, used, reason from (
    select distinct on (j.name, s.name, c.period)
           j.name as job, s.name as series, period_start(j, c.period) as period,
           (select value from actuals where series_id = s.id and period = c.period) as actual, c.used, c.reason
    from series s
    join jobs j on j.id = s.job_id
    cross join lateral (
        select period, nullif(one.used, 'NaN') as used, cleaning_reason(reason) as reason, 1 as precedence
        from cleanings cross join unnest(periods, reasons, used) one (period, reason, used)
        where series_id = s.id and origin <= s.newest_origin
        union all
        select period, used, reason, 2 from filled_periods where series_id = s.id
    ) c
    order by j.name, s.name, c.period, c.precedence
) listed;
