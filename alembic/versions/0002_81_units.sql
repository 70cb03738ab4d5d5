alter table jobs add column value_column text, add column series_in_columns boolean not null default false;

create or replace view forecomb.series as
select j.name as job, s.name as series, array_to_string(j.key_columns, ', ') as key_columns,
       s.keys[1] as key_1, s.keys[2] as key_2, s.keys[3] as key_3, s.keys[4] as key_4,
       s.keys[5] as key_5, s.keys[6] as key_6, s.keys[7] as key_7, s.keys[8] as key_8,
       j.frequency, period_start(j, s.first_period) as first_period,
       period_start(j, s.last_period) as last_period, s.n,
       series_level(j, s.level) as level, s.level is not null as is_total,
       case when j.series_in_columns then s.keys[cardinality(s.keys)] else j.value_column end as value_column
from series s
join jobs j on j.id = s.job_id;
