"""PostgreSQL as a source. Rows leave it by COPY, as CSV, and Arrow parses them in bulk."""

import hashlib
import os
import select
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import psycopg
from psycopg import pq

from forecomb_db.core.urls import KEEPALIVES, Url
from forecomb_db.errors import ForecombError
from forecomb_db.sources.warehouses import CONNECT_SECONDS, Batches, Result, Warehouse, batch_rows

MOST_BATCH_BYTES = 64 * 2**20
# All of it ends with the transaction, so nothing stays behind on a pooled connection.
# A parallel plan would shuffle the rows from one pull to the next.
_BEGIN = """
set transaction read only;
set local DateStyle = ISO;
set local extra_float_digits = 3;
select set_config('max_parallel_workers_per_gather', '0', true)
where current_setting('server_version_num')::int >= 90600
"""


class PostgreSQL(Warehouse):
    def __init__(self, url: Url, arguments: Mapping[str, Any]) -> None:
        # A SQL_ASCII database would otherwise give bytes for text.
        settings: dict[str, Any] = {
            "connect_timeout": CONNECT_SECONDS,
            "client_encoding": "utf8",
            **KEEPALIVES,
        }
        settings |= url.libpq_settings() | dict(arguments)
        # PgBouncer may hand each transaction another session, so nothing is prepared.
        settings |= {"prepare_threshold": None, "autocommit": False}
        self._connection = psycopg.connect(**settings)
        try:
            self._connection.execute(_BEGIN)
        except BaseException:
            self._connection.close()
            raise

    def quoted(self, name: str, always: bool) -> str:
        return '"' + name.replace('"', '""') + '"'

    def execute(self, sql: str, values: Sequence[object] = ()) -> Result:
        if values:
            sql = psycopg.ClientCursor(self._connection).mogrify(sql, values)  # COPY takes no parameters
        # DECLARE takes exactly one whole query, whatever the text holds. It gives the types, and runs nothing.
        with self._connection.cursor(name="forecomb_source") as cursor:
            columns = [(column.name, column.type_code) for column in cursor.execute(sql).description or ()]
        size = batch_rows(len(columns))
        chunks = self._chunks(sql, size)
        first, is_last = next(chunks)
        digest = None
        if is_last:
            digest = hashlib.sha256(repr((sql, columns)).encode() + first).hexdigest()
        zoned = {
            at for at, (_, oid) in enumerate(columns) if oid == psycopg.postgres.types["timestamptz"].oid
        }
        return Result(
            self._batches(chain([first], (data for data, _ in chunks if data)), columns), zoned, digest
        )

    def cancel(self) -> None:
        with suppress(psycopg.Error):
            self._connection.cancel_safe(timeout=2)
        # A server that has stopped answering takes no notice of that.
        with socket.socket(fileno=os.dup(self._connection.fileno())) as line:
            line.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with suppress(psycopg.Error):
            if self._connection.info.transaction_status == pq.TransactionStatus.ACTIVE:
                self._connection.cancel_safe(timeout=2)
            else:
                self._connection.rollback()
        self._connection.close()

    def _batches(self, chunks: Iterator[bytearray], columns: list[tuple[str, int]]) -> Batches:
        from forecomb_db.sources.postgresql_types import parse_copy

        for data in chunks:
            yield parse_copy(data, columns, self._connection)

    def _chunks(self, sql: str, size: int) -> Iterator[tuple[bytearray, bool]]:
        """Whole rows, and whether they are the last. psycopg's own `copy` is much slower over each row."""
        connection, data, rows = self._connection.pgconn, bytearray(), 0
        connection.send_query(
            f"copy (\n{sql}\n) to stdout (format csv)".encode(self._connection.info.encoding)
        )
        self._check(self._next_result())
        next_row = connection.get_copy_data
        while True:
            length, row = next_row(1)
            if length > 0:
                data += row
                rows += 1
                if rows < size:
                    continue
            elif length < 0:
                break
            elif len(data) < MOST_BATCH_BYTES:
                self._receive()
                continue
            yield data, False
            data, rows = bytearray(), 0
        while (outcome := self._next_result()) is not None:
            self._check(outcome)
        yield data, True

    def _next_result(self) -> pq.abc.PGresult | None:
        connection = self._connection.pgconn
        while connection.flush() or connection.is_busy():
            self._receive()
        return connection.get_result()

    def _receive(self) -> None:
        waiting = select.poll()
        waiting.register(self._connection.fileno(), select.POLLIN)
        waiting.poll(100)
        self._connection.pgconn.consume_input()

    def _check(self, outcome: pq.abc.PGresult | None) -> None:
        if outcome is None or outcome.status != pq.ExecStatus.FATAL_ERROR:
            return
        error = psycopg.errors.error_from_result(outcome, self._connection.info.encoding)
        if isinstance(error, psycopg.errors.CharacterNotInRepertoire):
            raise ForecombError(
                f"{error.diag.message_primary}. If the database is SQL_ASCII, name its text's real encoding in "
                "the URL, as in ?client_encoding=latin1"
            )
        raise error
