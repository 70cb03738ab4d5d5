"""The tables as they are today. The migrations build them, and a test compares the two.

Periods and origins are whole numbers on the job's calendar (see `periods.py`); the views turn them into
timestamps. The large tables have no foreign keys, whose checks would halve the speed of COPY.
"""

from typing import Any

from sqlalchemy import (
    ARRAY,
    REAL,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Interval,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
)
from sqlalchemy.dialects.postgresql import JSONB

from forecomb_db.store.schemas import SCHEMA

metadata = MetaData(schema=SCHEMA)


def _required(kind: Any, *names: str, default: str | None = None) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False, server_default=default) for name in names]


def _optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


def _identity() -> Column[int]:
    return Column("id", Integer, Identity(), primary_key=True)


def _job_id() -> Column[int]:
    return Column("job_id", Integer, ForeignKey("jobs.id"), nullable=False)


def _superseded(table: Table) -> Table:
    """Where a row goes when a later run replaces it."""
    columns = [Column(column.name, column.type, nullable=column.nullable) for column in table.columns]
    key = PrimaryKeyConstraint(*table.primary_key.columns.keys(), "run_id")
    return Table(f"superseded_{table.name}", metadata, *columns, key)


jobs = Table(
    "jobs",
    metadata,
    _identity(),
    # NULL while a rebuild writes the record; no view shows such a job.
    Column("name", Text, unique=True),
    # The calendar is fixed by the first pull that stores something: period p starts at epoch + p * period_length.
    *_optional(Text, "frequency", "watermark"),
    Column("epoch", DateTime),
    Column("period_length", Interval),
    *_required(SmallInteger, "year_starts", default="1"),
    *_required(Text, "dated_by", default="start"),
    # A fiscal calendar's periods start on these days instead, from period `first_listed` on.
    Column("first_days", ARRAY(Date)),
    *_required(Integer, "first_listed", default="0"),
    Column("key_columns", ARRAY(Text)),
    Column("last_period", Integer),
    Column("watermark_source", BigInteger),
    *_required(Integer, "longest_horizon", "leaderboard_run", default="0"),
    *_required(Boolean, "missing_is_zero", default="false"),
    # The keys that the next run of a data file starts from.
    Column("settings", JSONB),
    # The job whose name this record takes once it is whole. The old record is then archived.
    Column("rebuild_of", Integer),
    *_required(Boolean, "archived", default="false"),
    Column("query_notes", JSONB),
    # The keys `clean` and `ignore` as the last run had them, if it had either.
    Column("cleaning", JSONB),
    # The key `missing` as the last run had it.
    Column("missing", Text),
    # What the job's webhook was last told: "failing", "frozen" or "ok".
    Column("reported_state", Text),
    # In a hierarchy: the level of the items, and the terms on which the stored totals were added up.
    Column("item_level", Text),
    Column("hierarchy", JSONB),
    # The source's column of values. Where it has several, each series' last key names its own.
    Column("value_column", Text),
    *_required(Boolean, "series_in_columns", default="false"),
    # The last run that brought the job's adjustments up to date.
    *_required(Integer, "overrides_run", default="0"),
)

heartbeats = Table(
    "heartbeats",
    metadata,
    Column("job", Text, primary_key=True),
    *_required(DateTime(timezone=True), "beat_at"),
)

RUN_COUNTS = (
    "rows_read",
    "rows_held_back",
    "actuals_new",
    "actuals_revised",
    "external_forecasts",
    "model_forecasts",
    "combined_forecasts",
    "published_forecasts",
    "series_scored",
    "problems",
    "periods_filled",
    "rows_dropped",
    "periods_doubted",
    "periods_closed",
    "periods_ignored",
    "overrides_changed",
)
RUN_SECONDS = (
    "pull_seconds",
    "forecast_seconds",
    "combine_seconds",
    "score_seconds",
    "model_cpu_seconds",
    "combiner_cpu_seconds",
    "reconcile_seconds",
)
runs = Table(
    "runs",
    metadata,
    _identity(),
    _job_id(),
    *_required(DateTime(timezone=True), "started_at"),
    Column("finished_at", DateTime(timezone=True)),
    *_required(Text, "status"),
    *_optional(Text, "stage", "error", "warning"),
    *_required(JSONB, "definition"),
    *_required(BigInteger, *RUN_COUNTS, default="0"),
    *_required(Double, *RUN_SECONDS, default="0"),
    # What its pull read and reported; see `runner/pull/unchanged.py`.
    Column("receipt", JSONB),
    Index("runs_by_job", "job_id", "id"),
)

methods = Table(
    "methods",
    metadata,
    _identity(),
    _job_id(),
    *_required(Text, "name", "kind"),
    # A combiner's members when it was added. Its forecasts refer to this, so it never changes.
    Column("usual_members", ARRAY(Integer)),
    # An external method is retired when the source that last gave it leaves the job.
    Column("source", BigInteger),
    *_required(Boolean, "retired", default="false"),
    UniqueConstraint("job_id", "name"),
)

series = Table(
    "series",
    metadata,
    _identity(),
    _job_id(),
    *_required(Text, "name"),
    *_required(ARRAY(Text), "keys"),
    *_optional(Integer, "first_period", "last_period", "newest_origin", "pruned_before"),
    # The last run that changed: anything; the actuals behind the newest origin; anything that was combined
    # at the newest origin; errors already scored.
    *_required(Integer, "n", "changed_run", "revised_run", "recombine_run", "rescore_run", default="0"),
    # A hash of the source's rows up to a period; see `runner/pull/digests.py`.
    Column("digest", BigInteger),
    Column("digest_through", Integer),
    # NULL unless the series is a total.
    Column("level", Text),
    # With `rescore_run`: no error of an earlier period has changed. NULL if any may have.
    Column("rescore_from", Integer),
    UniqueConstraint("name", "job_id"),
    Index("series_by_job", "job_id"),
)

# The items that each total now sums, in the order of their names.
hierarchy = Table(
    "hierarchy",
    metadata,
    *_required(Integer, "series_id"),
    *_required(ARRAY(Integer), "items"),
    PrimaryKeyConstraint("series_id"),
)

actuals = Table(
    "actuals",
    metadata,
    *_required(Double, "value"),
    # The MASE denominator up to this period, kept by the score stage for the periods that are origins.
    Column("scale", Double),
    *_required(Integer, "series_id", "period", "run_id"),
    PrimaryKeyConstraint("series_id", "period"),
)
superseded_actuals = _superseded(actuals)

# The superseded actuals that left the source, and the run that found them gone.
withdrawals = Table(
    "withdrawals",
    metadata,
    *_required(Integer, "series_id", "period", "run_id", "withdrawn_run"),
    PrimaryKeyConstraint("series_id", "period", "run_id"),
)

# One row for each series, method and origin. Step 1 stands apart from the later steps because an array
# costs 21 bytes however short it is. NaN marks a step without a value.
forecasts = Table(
    "forecasts",
    metadata,
    *_required(Double, "first_value"),
    *_required(REAL, "first_spread"),
    *_required(Integer, "series_id", "method_id", "origin", "run_id"),
    *_required(Boolean, "backfilled"),
    Column("later_values", ARRAY(Double)),
    Column("later_spreads", ARRAY(REAL)),
    # Combiners only. Each array runs over steps, and `weights` over steps and then `members`.
    # NULL `members` are the method's usual ones, and NULL `weights` are equal.
    Column("fallbacks", ARRAY(SmallInteger)),
    *_optional(ARRAY(Integer), "members", "n_train"),
    *_optional(ARRAY(Double), "weights", "intercepts", "parameters"),
    PrimaryKeyConstraint("series_id", "method_id", "origin"),
)
superseded_forecasts = _superseded(forecasts)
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
    *_required(Integer, "series_id", "origin", "method_id", "run_id"),
    *_required(Boolean, "backfilled"),
    # For each step: the point, then the lower and the upper bound at each level. NULL levels are 80 and 95.
    *_required(ARRAY(Double), "numbers"),
    Column("levels", ARRAY(Double)),
    Column("fallbacks", ARRAY(SmallInteger)),
    # For each step, the quantile at each probability. NULL probabilities are the deciles. Format 1 had neither.
    *_optional(ARRAY(Double), "quantiles", "probabilities"),
    PrimaryKeyConstraint("series_id", "origin"),
)
superseded_published = _superseded(published)

# For each series' last publication: the same quantiles of the total of two steps, of three, and so on.
totals = Table(
    "totals",
    metadata,
    *_required(Integer, "series_id", "origin", "run_id"),
    *_required(ARRAY(Double), "quantiles"),
    PrimaryKeyConstraint("series_id"),
)

# Every vintage of the planners' numbers. One holds at the origins from `known_from` to before `known_until`.
overrides = Table(
    "overrides",
    metadata,
    *_required(Double, "value"),
    _job_id(),
    *_required(Integer, "period", "run_id"),
    # The first two are NULL while the job has no series of this name.
    *_optional(Integer, "series_id", "known_from", "known_until", "ended_run"),
    # A total's override is in conflict if those within it leave no way to meet it.
    *_required(Boolean, "withdrawn", "conflict", default="false"),
    *_required(Text, "series"),
    *_optional(Text, "reason", "author"),
    PrimaryKeyConstraint("job_id", "series", "period", "run_id"),
)

# What overrides make of a published forecast, by step, with NULL where they leave it. The limits are the series'.
adjustments = Table(
    "adjustments",
    metadata,
    *_optional(Double, "lowest", "highest"),
    *_required(Integer, "series_id", "origin"),
    *_required(ARRAY(Double), "numbers"),
    PrimaryKeyConstraint("series_id", "origin"),
)

model_states = Table(
    "model_states",
    metadata,
    *_required(BigInteger, "fingerprint"),
    *_required(Integer, "series_id", "method_id", "first_origin", "origin", "run_id"),
    *_optional(Integer, "searched", "refitted"),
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
    *_required(Integer, "series_id"),
    # Of the history and the settings that they were estimated from.
    *_required(LargeBinary, "checksum", "effects"),
    PrimaryKeyConstraint("series_id"),
)

# The periods that the models were not shown as they are, at a series' newest origin. NaN in `used`: left out.
cleanings = Table(
    "cleanings",
    metadata,
    *_required(Integer, "series_id", "origin"),
    *_required(ARRAY(Integer), "periods"),
    *_required(ARRAY(SmallInteger), "reasons"),
    *_required(ARRAY(Double), "used"),
    PrimaryKeyConstraint("series_id"),
)

# What a cross-series model learnt from the job's actuals up to a checkpoint, packed like a model's state.
learnt = Table(
    "learnt",
    metadata,
    *_required(BigInteger, "fingerprint"),
    *_required(Integer, "method_id", "checkpoint"),
    *_required(LargeBinary, "state"),
    PrimaryKeyConstraint("method_id", "checkpoint"),
)

# How far each series has come. It has been through `stage` while this row carries its `changed_run` and the
# plan's fingerprint. `scored_through` is the last period in its accuracy sums; NULL if they must be rebuilt.
progress = Table(
    "progress",
    metadata,
    *_required(BigInteger, "fingerprint"),
    *_required(Integer, "series_id", "changed_run", "run_id"),
    Column("scored_through", Integer),
    *_required(SmallInteger, "stage"),
    PrimaryKeyConstraint("series_id"),
)

# Running sums, as `engine/score.py` orders them: for each step in `sums`, over all steps in `totals`.
accuracy = Table(
    "accuracy",
    metadata,
    *_required(Integer, "series_id", "method_id"),
    *_required(Boolean, "backfilled"),
    *_required(ARRAY(Double), "totals", "sums"),
    Column("interval_sums", ARRAY(Double)),
    PrimaryKeyConstraint("series_id", "method_id", "backfilled"),
)

leaderboard = Table(
    "leaderboard",
    metadata,
    *_required(Integer, "method_id"),
    *_required(Boolean, "backfilled"),
    *_required(ARRAY(Double), "totals"),
    PrimaryKeyConstraint("method_id", "backfilled"),
)

# Sums of errors by period; see `period_sums.py`. A block and period may have several rows, which add up.
block_sums = Table(
    "block_sums",
    metadata,
    *_required(Integer, "method_id", "block", "period"),
    *_required(ARRAY(Double), "sums"),
    Index("block_sums_by_block", "method_id", "block", "period"),
)

period_sums = Table(
    "period_sums",
    metadata,
    *_required(Integer, "method_id", "period"),
    *_required(ARRAY(Double), "sums"),
    PrimaryKeyConstraint("method_id", "period"),
)

# From this period on, `period_sums` must be totalled again; and first the block, if one is named, be summed again.
outdated_sums = Table(
    "outdated_sums",
    metadata,
    *_required(Integer, "job_id", "first_period"),
    Column("block", Integer),
)

rankings = Table(
    "rankings",
    metadata,
    *_required(Integer, "method_id"),
    *_optional(Double, "typical_ratio", "rmsse"),
    *_required(Boolean, "enough"),
    PrimaryKeyConstraint("method_id"),
)

# The zeros that `missing = "zero"` implies, from a series' first origin on, as they were last scored.
implied_zeros = Table(
    "implied_zeros",
    metadata,
    Column("scale", Double),
    *_required(Integer, "series_id", "period"),
    PrimaryKeyConstraint("series_id", "period"),
)

problems = Table(
    "problems",
    metadata,
    *_required(Integer, "series_id", "method_id", "origin", "run_id"),
    *_required(Text, "kind", "message"),
    PrimaryKeyConstraint("series_id", "method_id", "origin", "run_id"),
)

alerts = Table(
    "alerts",
    metadata,
    *_required(Integer, "series_id", "period"),
    *_required(Text, "kind", "message"),
    PrimaryKeyConstraint("series_id", "kind", "period"),
)

regressors = Table(
    "regressors",
    metadata,
    _identity(),
    _job_id(),
    *_required(Text, "name", "kind"),
    *_required(BigInteger, "source"),
    *_required(Boolean, "absent_is_zero", "retired"),
    UniqueConstraint("job_id", "name"),
)

# The series that share a regressor's keys form a group, whose values are stored once. Its id is a hash of them.
series_regressors = Table(
    "series_regressors",
    metadata,
    *_required(BigInteger, "group_id"),
    *_required(Integer, "series_id", "regressor_id"),
    # At the origin `lagged_at`, the series knew what its group did at the later `lagged_behind`.
    *_optional(Integer, "lagged_at", "lagged_behind"),
    PrimaryKeyConstraint("series_id", "regressor_id"),
)

# The latest vintages of consecutive periods, NaN in a gap. NULL `known_from` means that all were known ahead.
regressor_values = Table(
    "regressor_values",
    metadata,
    *_required(BigInteger, "group_id"),
    *_required(Integer, "job_id", "regressor_id", "block", "first_period"),
    *_required(ARRAY(Double), "numbers"),
    Column("known_from", ARRAY(Integer)),
    PrimaryKeyConstraint("regressor_id", "group_id", "block"),
)

# The vintages that a run replaced.
superseded_regressor_values = Table(
    "superseded_regressor_values",
    metadata,
    *_required(BigInteger, "group_id"),
    *_required(Integer, "job_id", "regressor_id", "run_id"),
    *_required(ARRAY(Integer), "periods", "known_from"),
    *_required(ARRAY(Double), "numbers"),
    PrimaryKeyConstraint("regressor_id", "group_id", "run_id"),
)

regressor_labels = Table(
    "regressor_labels",
    metadata,
    *_required(Double, "code"),
    *_required(Integer, "job_id"),
    *_required(Text, "label"),
    PrimaryKeyConstraint("job_id", "code"),
)

attributes = Table(
    "attributes",
    metadata,
    _job_id(),
    *_required(Text, "name", "kind"),
    PrimaryKeyConstraint("job_id", "name"),
)

series_attributes = Table(
    "series_attributes",
    metadata,
    *_required(Double, "number"),
    *_required(Integer, "series_id"),
    *_required(Text, "name", "value"),
    PrimaryKeyConstraint("series_id", "name"),
)

# The years whose holidays are stored.
holiday_regions = Table(
    "holiday_regions",
    metadata,
    _job_id(),
    *_required(Text, "region"),
    *_required(Integer, "first_year", "last_year"),
    PrimaryKeyConstraint("job_id", "region"),
)

holidays = Table(
    "holidays",
    metadata,
    *_required(Integer, "job_id"),
    *_required(Date, "day"),
    *_required(Integer, "known_from", "known_until"),
    *_required(Text, "region", "name"),
    PrimaryKeyConstraint("job_id", "region", "day", "name", "known_from"),
)

series_holidays = Table(
    "series_holidays",
    metadata,
    *_required(Integer, "series_id"),
    *_required(ARRAY(Text), "regions"),
    PrimaryKeyConstraint("series_id"),
)

# By step, for each series' newest origin only.
regressor_effects = Table(
    "regressor_effects",
    metadata,
    *_required(Integer, "series_id", "origin"),
    *_required(Text, "regressor"),
    *_required(ARRAY(Double), "effects"),
    PrimaryKeyConstraint("series_id", "regressor"),
)

regressor_problems = Table(
    "regressor_problems",
    metadata,
    *_required(Integer, "series_id", "origin", "run_id"),
    *_required(Text, "regressor", "kind", "message"),
    PrimaryKeyConstraint("series_id", "origin", "run_id", "regressor", "kind"),
)
