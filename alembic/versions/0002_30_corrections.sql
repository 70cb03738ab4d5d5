alter table series add column digest bigint, add column digest_through integer;
alter table runs add column receipt jsonb;
alter table methods add column source bigint, add column retired boolean not null default false;
alter table jobs
    alter column name drop not null,
    add column settings jsonb,
    add column rebuild_of integer,
    add column archived boolean not null default false;

-- Of a job's keys, only its horizon could be given beside a data file.
update jobs j set settings = (
    select jsonb_build_object('horizon', definition -> 'horizon') from runs
    where job_id = j.id and status = 'succeeded' and definition -> 'horizon' <> '1'
      and id = (select max(id) from runs where job_id = j.id and status = 'succeeded'));

create table withdrawals (
    series_id integer not null,
    period integer not null,
    run_id integer not null,
    withdrawn_run integer not null,
    primary key (series_id, period, run_id)
);

create or replace view forecomb.actual_history as
select j.name as job, s.name as series, period_start(j, a.period) as period, a.value,
       r.started_at as recorded_at, a.run_id, a.superseded, withdrawing.started_at as withdrawn_at
from (select *, false as superseded from actuals union all select *, true from superseded_actuals) a
join series s on s.id = a.series_id
join jobs j on j.id = s.job_id
left join runs r on r.id = a.run_id
left join withdrawals w on (w.series_id, w.period, w.run_id) = (a.series_id, a.period, a.run_id)
left join runs withdrawing on withdrawing.id = w.withdrawn_run;
