-- Each series' calendar effects, which save a run from estimating them again.
CREATE TABLE forecomb_store.calendar_effects (
    series_id INTEGER NOT NULL,
    checksum BYTEA NOT NULL,
    effects BYTEA NOT NULL,
    PRIMARY KEY (series_id)
);
