-- What format 1 published has intervals, and no quantiles.
alter table published add column quantiles float8[], add column probabilities float8[];
alter table superseded_published add column quantiles float8[], add column probabilities float8[];

create table totals (
    series_id integer not null primary key,
    origin integer not null,
    run_id integer not null,
    quantiles float8[] not null
);
