"""Regressors, attributes and holidays."""

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    Integer,
    PrimaryKeyConstraint,
    Table,
    Text,
    UniqueConstraint,
)

from forecomb_db.store.tables.columns import identity, job_id, metadata, optional, required

regressors = Table(
    "regressors",
    metadata,
    identity(),
    job_id(),
    *required(Text, "name", "kind"),
    *required(BigInteger, "source"),
    *required(Boolean, "absent_is_zero", "retired"),
    UniqueConstraint("job_id", "name"),
)

# The series that share a regressor's keys form a group, whose values are stored once. Its id is a hash of them.
series_regressors = Table(
    "series_regressors",
    metadata,
    *required(BigInteger, "group_id"),
    *required(Integer, "series_id", "regressor_id"),
    # At the origin `lagged_at`, the series knew what its group did at the later `lagged_behind`.
    *optional(Integer, "lagged_at", "lagged_behind"),
    PrimaryKeyConstraint("series_id", "regressor_id"),
)

# The latest vintages of consecutive periods, NaN in a gap. NULL `known_from` means that all were known ahead.
regressor_values = Table(
    "regressor_values",
    metadata,
    *required(BigInteger, "group_id"),
    *required(Integer, "job_id", "regressor_id", "block", "first_period"),
    *required(ARRAY(Double), "numbers"),
    Column("known_from", ARRAY(Integer)),
    PrimaryKeyConstraint("regressor_id", "group_id", "block"),
)

# The vintages that a run replaced.
superseded_regressor_values = Table(
    "superseded_regressor_values",
    metadata,
    *required(BigInteger, "group_id"),
    *required(Integer, "job_id", "regressor_id", "run_id"),
    *required(ARRAY(Integer), "periods", "known_from"),
    *required(ARRAY(Double), "numbers"),
    PrimaryKeyConstraint("regressor_id", "group_id", "run_id"),
)

regressor_labels = Table(
    "regressor_labels",
    metadata,
    *required(Double, "code"),
    *required(Integer, "job_id"),
    *required(Text, "label"),
    PrimaryKeyConstraint("job_id", "code"),
)

attributes = Table(
    "attributes",
    metadata,
    job_id(),
    *required(Text, "name", "kind"),
    PrimaryKeyConstraint("job_id", "name"),
)

series_attributes = Table(
    "series_attributes",
    metadata,
    *required(Double, "number"),
    *required(Integer, "series_id"),
    *required(Text, "name", "value"),
    PrimaryKeyConstraint("series_id", "name"),
)

# The years whose holidays are stored.
holiday_regions = Table(
    "holiday_regions",
    metadata,
    job_id(),
    *required(Text, "region"),
    *required(Integer, "first_year", "last_year"),
    PrimaryKeyConstraint("job_id", "region"),
)

holidays = Table(
    "holidays",
    metadata,
    *required(Integer, "job_id"),
    *required(Date, "day"),
    *required(Integer, "known_from", "known_until"),
    *required(Text, "region", "name"),
    PrimaryKeyConstraint("job_id", "region", "day", "name", "known_from"),
)

series_holidays = Table(
    "series_holidays",
    metadata,
    *required(Integer, "series_id"),
    *required(ARRAY(Text), "regions"),
    PrimaryKeyConstraint("series_id"),
)

# By step, for each series' newest origin only.
regressor_effects = Table(
    "regressor_effects",
    metadata,
    *required(Integer, "series_id", "origin"),
    *required(Text, "regressor"),
    *required(ARRAY(Double), "effects"),
    PrimaryKeyConstraint("series_id", "regressor"),
)

regressor_problems = Table(
    "regressor_problems",
    metadata,
    *required(Integer, "series_id", "origin", "run_id"),
    *required(Text, "regressor", "kind", "message"),
    PrimaryKeyConstraint("series_id", "origin", "run_id", "regressor", "kind"),
)
