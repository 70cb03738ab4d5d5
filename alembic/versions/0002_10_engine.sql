alter table model_states add column seen bytea;
-- A state is rewritten at every origin, so compressing it would cost more than it saves.
alter table model_states set (toast_tuple_target = 8160);

-- One row for each series. It only spares work, so the next run finds what is pending from the other tables.
drop table progress;
create table progress (
    fingerprint bigint not null,
    series_id integer not null,
    changed_run integer not null,
    run_id integer not null,
    scored_through integer,
    stage smallint not null,
    primary key (series_id)
) with (fillfactor = 45);

create table retained_forecasts (like forecasts, primary key (series_id, method_id, origin));
