"""Real connections that are reused, as behind a pooler, and through which a runner can be killed."""

from contextlib import contextmanager
from unittest.mock import patch

import psycopg

from forecomb_db.store import connection as store_connection

HAS_WRITTEN = "select pg_current_xact_id_if_assigned() is not null"
PLAN_ONCE = "set plan_cache_mode = force_generic_plan; set jit = off"


class Killed(BaseException):
    pass


class Pool:
    def __init__(self, url):
        self.idle, self.commits_left = [], None
        self.reader = store_connection.connect(url)
        self.reader.autocommit, self.reader.prepare_threshold = True, 0
        self.reader.execute(PLAN_ONCE, prepare=False)

    def read(self, statement, parameters=None):
        return self.reader.execute(statement, parameters).fetchall()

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
def pooled_connections(url):
    """Starting a server process for each transaction, and planning, would take most of a tiny run's time."""
    pool = Pool(url)

    class Pooled(psycopg.Connection):
        def commit(self):
            if pool.commits_left is not None and self.execute(HAS_WRITTEN).fetchone()[0]:
                pool.commits_left -= 1
                if pool.commits_left < 0:
                    self.close()
                    raise Killed
            super().commit()

        def rollback(self):
            # psycopg's own would forget the prepared statements.
            if self.info.transaction_status != psycopg.pq.TransactionStatus.IDLE:
                self.pgconn.exec_(b"rollback")

        def close(self):
            if self not in pool.idle:
                self.rollback()
                self.autocommit = False
                pool.idle.append(self)

    def connect(**settings):
        if pool.idle:
            return pool.idle.pop()
        connection = Pooled.connect(**settings | {"prepare_threshold": 1})
        connection.prepared_max = None
        connection.pgconn.exec_(PLAN_ONCE.encode())
        return connection

    try:
        with patch("psycopg.connect", connect):
            yield pool
    finally:
        for connection in (*pool.idle, pool.reader):
            psycopg.Connection.close(connection)
