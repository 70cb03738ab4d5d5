"""What was issued, and what the engine keeps between runs."""

from sqlalchemy import (
    ARRAY,
    REAL,
    BigInteger,
    Boolean,
    Column,
    Double,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    SmallInteger,
    Table,
    Text,
)

from forecomb_db.store.tables.columns import job_id, metadata, optional, required, superseded

# One row for each series, method and origin. Step 1 stands apart from the later steps because an array
# costs 21 bytes however short it is. NaN marks a step without a value.
forecasts = Table(
    "forecasts",
    metadata,
    *required(Double, "first_value"),
    *required(REAL, "first_spread"),
    *required(Integer, "series_id", "method_id", "origin", "run_id"),
    *required(Boolean, "backfilled"),
    Column("later_values", ARRAY(Double)),
    Column("later_spreads", ARRAY(REAL)),
    # Combiners only. Each array runs over steps, and `weights` over steps and then `members`.
    # NULL `members` are the method's usual ones, and NULL `weights` are equal.
    Column("fallbacks", ARRAY(SmallInteger)),
    *optional(ARRAY(Integer), "members", "n_train"),
    *optional(ARRAY(Double), "weights", "intercepts", "parameters"),
    PrimaryKeyConstraint("series_id", "method_id", "origin"),
)
superseded_forecasts = superseded(forecasts)
# Pruned forecasts of the job's sample, which a series that lags still needs for its job-wide weights.
retained_forecasts = Table(
    "retained_forecasts",
    metadata,
    *(Column(column.name, column.type, nullable=column.nullable) for column in forecasts.columns),
    PrimaryKeyConstraint("series_id", "method_id", "origin"),
)

published = Table(
    "published",
    metadata,
    *required(Integer, "series_id", "origin", "method_id", "run_id"),
    *required(Boolean, "backfilled"),
    # For each step: the point, then the lower and the upper bound at each level. NULL levels are 80 and 95.
    *required(ARRAY(Double), "numbers"),
    Column("levels", ARRAY(Double)),
    Column("fallbacks", ARRAY(SmallInteger)),
    # For each step, the quantile at each probability. NULL probabilities are the deciles. Format 1 had neither.
    *optional(ARRAY(Double), "quantiles", "probabilities"),
    PrimaryKeyConstraint("series_id", "origin"),
)
superseded_published = superseded(published)

# For each series' last publication: the same quantiles of the total of two steps, of three, and so on.
totals = Table(
    "totals",
    metadata,
    *required(Integer, "series_id", "origin", "run_id"),
    *required(ARRAY(Double), "quantiles"),
    PrimaryKeyConstraint("series_id"),
)

# Every vintage of the planners' numbers. One holds at the origins from `known_from` to before `known_until`.
overrides = Table(
    "overrides",
    metadata,
    *required(Double, "value"),
    job_id(),
    *required(Integer, "period", "run_id"),
    # The first two are NULL while the job has no series of this name.
    *optional(Integer, "series_id", "known_from", "known_until", "ended_run"),
    # A total's override is in conflict if those within it leave no way to meet it.
    *required(Boolean, "withdrawn", "conflict", default="false"),
    *required(Text, "series"),
    *optional(Text, "reason", "author"),
    PrimaryKeyConstraint("job_id", "series", "period", "run_id"),
)

# What overrides make of a published forecast, by step, with NULL where they leave it. The limits are the series'.
adjustments = Table(
    "adjustments",
    metadata,
    *optional(Double, "lowest", "highest"),
    *required(Integer, "series_id", "origin"),
    *required(ARRAY(Double), "numbers"),
    PrimaryKeyConstraint("series_id", "origin"),
)

model_states = Table(
    "model_states",
    metadata,
    *required(BigInteger, "fingerprint"),
    *required(Integer, "series_id", "method_id", "first_origin", "origin", "run_id"),
    *optional(Integer, "searched", "refitted"),
    # A CRC-32, then little-endian doubles. NULL after a failure.
    Column("state", LargeBinary),
    # Which history the state describes; `models/replay.py` writes and reads it.
    Column("seen", LargeBinary),
    PrimaryKeyConstraint("series_id", "method_id"),
)

# The calendar effects of a series' latest checkpoint, packed like a model's state.
calendar_effects = Table(
    "calendar_effects",
    metadata,
    *required(Integer, "series_id"),
    # Of the history and the settings that they were estimated from.
    *required(LargeBinary, "checksum", "effects"),
    PrimaryKeyConstraint("series_id"),
)

# The periods that the models were not shown as they are, at a series' newest origin. NaN in `used`: left out.
cleanings = Table(
    "cleanings",
    metadata,
    *required(Integer, "series_id", "origin"),
    *required(ARRAY(Integer), "periods"),
    *required(ARRAY(SmallInteger), "reasons"),
    *required(ARRAY(Double), "used"),
    PrimaryKeyConstraint("series_id"),
)

# What a cross-series model learnt from the job's actuals up to a checkpoint, packed like a model's state.
learnt = Table(
    "learnt",
    metadata,
    *required(BigInteger, "fingerprint"),
    *required(Integer, "method_id", "checkpoint"),
    *required(LargeBinary, "state"),
    PrimaryKeyConstraint("method_id", "checkpoint"),
)

# How far each series has come. It has been through `stage` while this row carries its `changed_run` and the
# plan's fingerprint. `scored_through` is the last period in its accuracy sums; NULL if they must be rebuilt.
progress = Table(
    "progress",
    metadata,
    *required(BigInteger, "fingerprint"),
    *required(Integer, "series_id", "changed_run", "run_id"),
    Column("scored_through", Integer),
    *required(SmallInteger, "stage"),
    PrimaryKeyConstraint("series_id"),
)
