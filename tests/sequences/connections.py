"""Real connections that are reused, as behind a pooler, and through which a runner can be killed."""

from contextlib import contextmanager
from unittest.mock import patch

import psycopg

HAS_WRITTEN = "select pg_current_xact_id_if_assigned() is not null"


class Killed(BaseException):
    pass


class Pool:
    def __init__(self):
        self.idle, self.commits_left = [], None

    @contextmanager
    def killing_after(self, commits):
        """The runner may commit this many changes. Nothing that it does afterwards reaches the store."""
        self.commits_left = commits
        try:
            yield
        except Killed:
            pass
        finally:
            self.commits_left = None


@contextmanager
def pooled_connections():
    """Starting a server process for each transaction would take most of a tiny run's time."""
    pool = Pool()

    class Pooled(psycopg.Connection):
        def commit(self):
            if pool.commits_left is not None and self.execute(HAS_WRITTEN).fetchone()[0]:
                pool.commits_left -= 1
                if pool.commits_left < 0:
                    self.close()
                    raise Killed
            super().commit()

        def close(self):
            if self not in pool.idle:
                self.rollback()
                self.autocommit = False
                pool.idle.append(self)

    def connect(**settings):
        return pool.idle.pop() if pool.idle else Pooled.connect(**settings)

    try:
        with patch("psycopg.connect", connect):
            yield pool
    finally:
        for connection in pool.idle:
            psycopg.Connection.close(connection)
