"""Tell without parsing them that a job's files are as the last pull found them.

Each pull leaves a receipt in its own row of `runs`, so that a run with nothing new writes nothing else.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from psycopg.types.json import Jsonb

from forecomb_db.job.spec import JobSpec
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

_CHANGES = ("actuals_new", "actuals_revised", "external_forecasts", "periods_filled", "overrides_changed")
_LARGEST_HASHED = 2**33


@dataclass(frozen=True)
class Receipt:
    """What another pull of the same files would report."""

    checksum: str | None
    open_period: int | None
    tally: dict[str, int]
    warnings: list[str]
    notes: list[str]

    def repeatable(self) -> Self:
        """Without the changes. A warning that came with changes may not come again, so that pull is repeated."""
        tally = {column: count for column, count in self.tally.items() if column not in _CHANGES}
        if self.warnings and any(map(self.tally.get, _CHANGES)):
            return type(self)(None, None, {}, [], [])
        return type(self)(self.checksum, self.open_period, tally, self.warnings, self.notes)


def checksum(job: JobSpec) -> str | None:
    """Of the job's keys and the bytes of its files. None if anything but `[source]` is no ordinary file.

    A receipt adds the digest of a source query's result: see `QuerySource`.
    """
    keys = job.model_dump(mode="json", exclude_unset=True)
    digest = hashlib.sha256(json.dumps(keys, sort_keys=True).encode())
    for source in _sources(keys | {"source": None} if job.source.is_query else keys):
        try:
            if source.get("file") is None or not (path := Path(source["file"])).is_file():
                return None
            if path.stat().st_size > _LARGEST_HASHED:
                return None
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        except OSError:  # the reader will name the cause
            return None
    return digest.hexdigest()


def _sources(keys: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    for value in keys.values():
        for table in value if isinstance(value, list) else [value]:
            if isinstance(table, Mapping) and table.keys() & {"file", "query", "table", "frame"}:
                yield table


def last_receipt(connection: Connection, job_id: int) -> Receipt | None:
    found = query(connection, "last_receipt", job=job_id).fetchone()
    return None if found is None else Receipt(**found[0])


def save_receipt(connection: Connection, run_id: int, receipt: Receipt) -> None:
    query(connection, "save_receipt", run=run_id, receipt=Jsonb(asdict(receipt)))
