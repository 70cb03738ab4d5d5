"""Stores for the scale benchmark: a small one that is really fitted, and copies of it under new names."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.datasets import thesis_series
from forecomb_db import Store
from forecomb_db.store.connection import connect, parse_url, transaction
from forecomb_db.store.tables import SCHEMA, metadata, series

NEW_MONTH = "2025-06-01"


def real_series(data: Path, count: int, shortest: int = 100) -> dict[str, np.ndarray]:
    long = [(name, y) for name, y in thesis_series(data).items() if len(y) >= shortest]
    return dict(long[at] for at in np.linspace(0, len(long) - 1, count).astype(int))


@dataclass(frozen=True)
class Database:
    """A store that also holds its warehouse table, `sales`, and the month still to come, `arriving`."""

    server: str
    name: str
    job: Path

    @property
    def url(self) -> str:
        return parse_url(self.server).set(database=self.name).render_as_string(hide_password=False)

    def execute(self, statement: str, parameters: Any = None, *, on_server: bool = False) -> list[Any]:
        with connect(self.server if on_server else self.url) as connection:
            connection.autocommit = True
            cursor = connection.execute(statement, parameters)
            return cursor.fetchall() if cursor.description else []

    def create(self, template: str = "template0") -> None:
        self.drop()
        self.execute(f"create database {self.name} template {template} strategy file_copy", on_server=True)

    def drop(self) -> None:
        self.execute(f"drop database if exists {self.name} with (force)", on_server=True)

    def fill_warehouse(
        self, values: dict[str, np.ndarray], job_keys: str = "", forecast_keys: str = ""
    ) -> None:
        """Every series is dated to end at the new month, which is kept back."""
        self.create()
        self.execute("create table sales (series text, period date, value float8)")
        self.execute(
            """insert into sales
               select key, %s::date - (json_array_length(s.value) - place) * interval '1 month', y::float8
               from json_each(%s) s, json_array_elements_text(s.value) with ordinality v (y, place)""",
            [NEW_MONTH, json.dumps({name: y.tolist() for name, y in values.items()})],
        )
        self.execute(f"create table arriving as select * from sales where period = '{NEW_MONTH}'")
        self.execute(f"delete from sales where period = '{NEW_MONTH}'")
        self.job.write_text(
            f'name = "scale"\n{job_keys}\n[source]\ntable = "sales"\n[forecast]\n{forecast_keys}\n'
        )

    def deliver_month(self) -> None:
        self.execute("insert into sales select * from arriving")

    @contextmanager
    def copy(self, times: int = 1) -> Iterator["Database"]:
        """A database with each series `times` over."""
        other = Database(self.server, f"{self.name}_x{times}", self.job)
        other.create(self.name)
        try:
            if times > 1:
                other._multiply(times)
            yield other
        finally:
            other.drop()

    def _multiply(self, times: int) -> None:
        with transaction(self.url) as connection:
            [(count,)] = connection.execute("select max(id) from series").fetchall()
            changed = {
                "id": f"id + copy * {count}",
                "series_id": f"series_id + copy * {count}",
                "name": "name || '#' || copy",
                "keys": "array[name || '#' || copy]",
            }
            for table in (
                table for table in metadata.sorted_tables if table is series or "series_id" in table.c
            ):
                columns = ", ".join(changed.get(name, name) for name in table.c.keys())  # noqa: SIM118
                own = "id" if table is series else "series_id"
                connection.execute(
                    f"create temporary table original as select * from {table.name} order by {own}"
                )
                for copy in range(1, times):
                    connection.execute(
                        f"insert into {table.name} select {columns} from original, (select {copy}) c (copy)"
                    )
                connection.execute("drop table original")
            connection.execute(f"alter table series alter id restart with {count * times + 1}")
            for name in ("sales", "arriving"):
                connection.execute(
                    f"insert into public.{name} select series || '#' || copy, period, value "
                    f"from generate_series(1, {times - 1}) copy, public.{name}"
                )
        # `pooled` learns again in a job that has grown. One early series makes that happen here, untimed.
        self.execute(
            "with early as (delete from arriving where series = (select min(series) from arriving) returning *) "
            "insert into sales select * from early"
        )
        Store(self.url).run(self.job)
        self.execute("vacuum analyze")
        self.execute("checkpoint")

    def bytes_per_forecast(self) -> float:
        """Every table but actuals and model states, with its indexes, over the rows of the `forecasts` view."""
        left_out = ("actuals", "model_states", "learnt")
        names = [f"{SCHEMA}.{table.name}" for table in metadata.sorted_tables if table.name not in left_out]
        [(size,)] = self.execute(
            "select sum(pg_total_relation_size(name)) from unnest(%s::text[]) name", [names]
        )
        return float(size) / self.execute("select count(*) from forecomb.forecasts")[0][0]
