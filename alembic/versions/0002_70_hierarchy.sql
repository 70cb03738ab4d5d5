-- A total is a series that has a level. The other series of a job share one level.
alter table series add column level text;
alter table jobs add column item_level text, add column hierarchy jsonb;

-- The items that each total now sums.
create table hierarchy (
    series_id integer not null primary key,
    items integer[] not null
);

create function series_level(job jobs, level text) returns text
language sql stable parallel safe
return coalesce(level, job.item_level, nullif(array_to_string(job.key_columns, '/'), ''), 'series');

create or replace function fallback_text(code smallint) returns text
language sql immutable parallel safe
return (array[
    'mean: too little history', 'mean: no solution', 'median: too little history', 'median: the combination was absurd',
    'naive: no member gave a forecast', 'mean: the published method gave no forecast',
    'all members: too few errors to screen by', 'unreconciled: an item has no forecast at this origin'])[code];

create view forecomb.hierarchy as
select j.name as job, t.name as total, s.name as series, t.level
from hierarchy h
join series t on t.id = h.series_id
join jobs j on j.id = t.job_id
cross join unnest(h.items) item (id)
join series s on s.id = item.id;

-- Subscripts follow `Sum` in engine/score.py, from 1, and then come the two totals for quantiles.
create view forecomb.leaderboard_by_level as
select job, level, method, kind, series_count, n, mase, rmsse, wape, bias, relative_mase, quantile_loss,
       -- As reals, so that the order in which the sums were taken breaks no tie.
       rank() over (partition by job, level order by relative_mase::real, mase::real, wape::real)::integer as rank
from (
    select job, level, method, kind, count(*)::integer as series_count, sum(n)::bigint as n,
           sum(scaled) / nullif(sum(n_scaled), 0) as mase,
           avg(sqrt(squared / nullif(n_scaled, 0))) as rmsse,
           sum(absolute) / nullif(sum(actual), 0) as wape,
           sum(error) / sum(n) as bias,
           sum(shared) / nullif(sum(published), 0) as relative_mase,
           sum(loss) / nullif(sum(n_loss), 0) as quantile_loss
    from (
        select j.name as job, series_level(j, s.level) as level, m.name as method, m.kind, own.*
        from series s
        join jobs j on j.id = s.job_id
        cross join lateral (
            select method_id, sum(totals[1]) as n, sum(totals[2]) as n_scaled, sum(totals[3]) as scaled,
                   sum(totals[5]) as shared, sum(totals[6]) as published, sum(totals[7]) as absolute,
                   sum(totals[9]) as error, sum(totals[10]) as actual, sum(totals[11]) as squared,
                   sum(totals[14]) as n_loss, sum(totals[15]) as loss
            from accuracy where series_id = s.id and totals[1] > 0 group by method_id
        ) own
        join methods m on m.id = own.method_id
    ) by_series
    group by job, level, method, kind
) scored;

alter table runs add column reconcile_seconds float8 not null default 0;
