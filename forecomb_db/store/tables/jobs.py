"""Jobs, their runs, methods and series, and the actuals."""

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    Index,
    Integer,
    Interval,
    PrimaryKeyConstraint,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
)
from sqlalchemy.dialects.postgresql import JSONB

from forecomb_db.store.tables.columns import identity, job_id, metadata, optional, required, superseded

jobs = Table(
    "jobs",
    metadata,
    identity(),
    # NULL while a rebuild writes the record; no view shows such a job.
    Column("name", Text, unique=True),
    # The calendar is fixed by the first pull that stores something: period p starts at epoch + p * period_length.
    *optional(Text, "frequency", "watermark"),
    Column("epoch", DateTime),
    Column("period_length", Interval),
    *required(SmallInteger, "year_starts", default="1"),
    *required(Text, "dated_by", default="start"),
    # A fiscal calendar's periods start on these days instead, from period `first_listed` on.
    Column("first_days", ARRAY(Date)),
    *required(Integer, "first_listed", default="0"),
    Column("key_columns", ARRAY(Text)),
    Column("last_period", Integer),
    Column("watermark_source", BigInteger),
    *required(Integer, "longest_horizon", "leaderboard_run", default="0"),
    *required(Boolean, "missing_is_zero", default="false"),
    # The keys that the next run of a data file starts from.
    Column("settings", JSONB),
    # The job whose name this record takes once it is whole. The old record is then archived.
    Column("rebuild_of", Integer),
    *required(Boolean, "archived", default="false"),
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
    *required(Boolean, "series_in_columns", default="false"),
    # The last run that brought the job's adjustments up to date.
    *required(Integer, "overrides_run", default="0"),
)

heartbeats = Table(
    "heartbeats",
    metadata,
    Column("job", Text, primary_key=True),
    *required(DateTime(timezone=True), "beat_at"),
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
    identity(),
    job_id(),
    *required(DateTime(timezone=True), "started_at"),
    Column("finished_at", DateTime(timezone=True)),
    *required(Text, "status"),
    *optional(Text, "stage", "error", "warning"),
    *required(JSONB, "definition"),
    *required(BigInteger, *RUN_COUNTS, default="0"),
    *required(Double, *RUN_SECONDS, default="0"),
    # What its pull read and reported; see `runner/pull/unchanged.py`.
    Column("receipt", JSONB),
    Index("runs_by_job", "job_id", "id"),
)

methods = Table(
    "methods",
    metadata,
    identity(),
    job_id(),
    *required(Text, "name", "kind"),
    # A combiner's members when it was added. Its forecasts refer to this, so it never changes.
    Column("usual_members", ARRAY(Integer)),
    # An external method is retired when the source that last gave it leaves the job.
    Column("source", BigInteger),
    *required(Boolean, "retired", default="false"),
    UniqueConstraint("job_id", "name"),
)

series = Table(
    "series",
    metadata,
    identity(),
    job_id(),
    *required(Text, "name"),
    *required(ARRAY(Text), "keys"),
    *optional(Integer, "first_period", "last_period", "newest_origin", "pruned_before"),
    # The last run that changed: anything; the actuals behind the newest origin; anything that was combined
    # at the newest origin; errors already scored.
    *required(Integer, "n", "changed_run", "revised_run", "recombine_run", "rescore_run", default="0"),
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
    *required(Integer, "series_id"),
    *required(ARRAY(Integer), "items"),
    PrimaryKeyConstraint("series_id"),
)

actuals = Table(
    "actuals",
    metadata,
    *required(Double, "value"),
    # The MASE denominator up to this period, kept by the score stage for the periods that are origins.
    Column("scale", Double),
    *required(Integer, "series_id", "period", "run_id"),
    PrimaryKeyConstraint("series_id", "period"),
)
superseded_actuals = superseded(actuals)

# The superseded actuals that left the source, and the run that found them gone.
withdrawals = Table(
    "withdrawals",
    metadata,
    *required(Integer, "series_id", "period", "run_id", "withdrawn_run"),
    PrimaryKeyConstraint("series_id", "period", "run_id"),
)
