"""A job's accuracy sums, totalled over its series."""

from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query


def total_leaderboard(connection: Connection, job_id: int) -> None:
    query(connection, "forget_leaderboard", job=job_id)
    query(connection, "sum_leaderboard", job=job_id)
