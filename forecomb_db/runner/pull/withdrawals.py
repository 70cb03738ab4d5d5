"""Withdraw actuals that have left the source, and take back what was issued at origins that went with them."""

import logging

from forecomb_db.core.arrays import Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.runner.pull.series import NEVER
from forecomb_db.runner.pull.stage import Pull
from forecomb_db.store.connection import Connection
from forecomb_db.store.leaderboard import total_leaderboard
from forecomb_db.store.period_sums import drop_from_period_sums
from forecomb_db.store.queries import query, row

log = logging.getLogger(__name__)


def count_vanished(
    connection: Connection, pull: Pull, ids: Ints, seen_through: Ints, since: int | None, end: int
) -> int:
    """List the stored actuals from `since` up to `end` that were neither staged nor seen by their digest."""
    query(connection, "create_vanished", **pull.ids)
    return query(
        connection,
        "find_vanished",
        series=ids,
        seen=seen_through,
        since=NEVER if since is None else since,
        end=end,
        **pull.ids,
    ).rowcount


def withdraw(connection: Connection, pull: Pull, calendar: Calendar) -> int:
    """Withdraw the listed actuals. Each stays in `actual_history`, and its series is issued again."""
    count = query(connection, "withdraw_actuals", **pull.ids).rowcount
    query(connection, "note_withdrawals", **pull.ids)
    name, period = row(connection, "first_withdrawn", **pull.ids)
    log.info(
        "Withdrew %s, which the source no longer has%s %r at %s.",
        "1 actual" if count == 1 else f"{count:,} actuals",
        ":" if count == 1 else ", such as",
        name,
        calendar.label(period),
    )
    return count


def move_newest_origins(connection: Connection, pull: Pull, zero_run: int, *, totals: bool = False) -> None:
    """Put each series' newest origin where its actuals and implied zeros end. It may move back, or go."""
    moved = query(connection, "move_newest_origins", zero_run=zero_run, totals=totals, **pull.ids)
    if series := [series_id for (series_id,) in moved]:
        for statement in ("supersede_later_forecasts", "supersede_later_published", "rewind_series"):
            query(connection, statement, series=series)
        if emptied := [each for (each,) in query(connection, "forget_withdrawn_scores", series=series)]:
            total_leaderboard(connection, pull.job_id)
            drop_from_period_sums(connection, pull.job_id, emptied)
