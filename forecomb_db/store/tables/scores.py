"""Accuracy, problems and alerts."""

from sqlalchemy import (
    ARRAY,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    PrimaryKeyConstraint,
    Table,
    Text,
)

from forecomb_db.store.tables.columns import metadata, optional, required

# Running sums, as `engine/score.py` orders them: for each step in `sums`, over all steps in `totals`.
accuracy = Table(
    "accuracy",
    metadata,
    *required(Integer, "series_id", "method_id"),
    *required(Boolean, "backfilled"),
    *required(ARRAY(Double), "totals", "sums"),
    Column("interval_sums", ARRAY(Double)),
    PrimaryKeyConstraint("series_id", "method_id", "backfilled"),
)

leaderboard = Table(
    "leaderboard",
    metadata,
    *required(Integer, "method_id"),
    *required(Boolean, "backfilled"),
    *required(ARRAY(Double), "totals"),
    PrimaryKeyConstraint("method_id", "backfilled"),
)

# Sums of errors by period; see `period_sums.py`. A block and period may have several rows, which add up.
block_sums = Table(
    "block_sums",
    metadata,
    *required(Integer, "method_id", "block", "period"),
    *required(ARRAY(Double), "sums"),
    Index("block_sums_by_block", "method_id", "block", "period"),
)

period_sums = Table(
    "period_sums",
    metadata,
    *required(Integer, "method_id", "period"),
    *required(ARRAY(Double), "sums"),
    PrimaryKeyConstraint("method_id", "period"),
)

# From this period on, `period_sums` must be totalled again; and first the block, if one is named, be summed again.
outdated_sums = Table(
    "outdated_sums",
    metadata,
    *required(Integer, "job_id", "first_period"),
    Column("block", Integer),
)

rankings = Table(
    "rankings",
    metadata,
    *required(Integer, "method_id"),
    *optional(Double, "typical_ratio", "rmsse"),
    *required(Boolean, "enough"),
    PrimaryKeyConstraint("method_id"),
)

# The zeros that `missing = "zero"` implies, from a series' first origin on, as they were last scored.
implied_zeros = Table(
    "implied_zeros",
    metadata,
    Column("scale", Double),
    *required(Integer, "series_id", "period"),
    PrimaryKeyConstraint("series_id", "period"),
)

problems = Table(
    "problems",
    metadata,
    *required(Integer, "series_id", "method_id", "origin", "run_id"),
    *required(Text, "kind", "message"),
    PrimaryKeyConstraint("series_id", "method_id", "origin", "run_id"),
)

alerts = Table(
    "alerts",
    metadata,
    *required(Integer, "series_id", "period"),
    *required(Text, "kind", "message"),
    PrimaryKeyConstraint("series_id", "kind", "period"),
)
