"""Stores for the scale benchmark: a small one that is really fitted, and copies of it under new names."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.datasets import thesis_series
from benchmarks.measure import Usage, run_forecomb
from forecomb_db.store.connection import connect, parse_url, transaction
from forecomb_db.store.tables import SCHEMA, metadata

LAST_MONTH = "2025-06-01"
FITTED, MONTHS = 1000, 6


def real_series(data: Path, count: int, shortest: int = 100) -> dict[str, np.ndarray]:
    long = [(name, y) for name, y in thesis_series(data).items() if len(y) >= shortest]
    return dict(long[at] for at in np.linspace(0, len(long) - 1, count).astype(int))


@dataclass(frozen=True)
class Database:
    """A store that also holds its warehouse table, `sales`, and the months still to come, `arriving`."""

    server: str
    name: str
    job: Path
    forecomb: Callable[..., Usage] = run_forecomb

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
        """Every series is dated to end in the same month. The last few are kept back."""
        self.create()
        self.execute("create table sales (series text, period date, value float8)")
        self.execute(
            """insert into sales
               select key, %s::date - (json_array_length(s.value) - place) * interval '1 month', y::float8
               from json_each(%s) s, json_array_elements_text(s.value) with ordinality v (y, place)""",
            [LAST_MONTH, json.dumps({name: y.tolist() for name, y in values.items()})],
        )
        kept_back = f"period > '{LAST_MONTH}'::date - interval '{MONTHS} months'"
        self.execute(f"create table arriving as select * from sales where {kept_back}")
        self.execute(f"delete from sales where {kept_back}")
        self.job.write_text(
            f'name = "scale"\n{job_keys}\n[source]\ntable = "sales"\n[forecast]\n{forecast_keys}\n'
        )

    def run(self, *flags: object) -> Usage:
        return self.forecomb("run", self.job, "--db", self.url, *flags)

    def deliver_month(self, series: str = "series") -> None:
        self.execute(
            f"""with due as (delete from arriving where period = (select min(period) from arriving)
                             and series = {series} returning *)
                insert into sales select * from due"""
        )

    def new_month(self, *flags: object) -> Usage:
        self.deliver_month()
        return self.run(*flags)

    @contextmanager
    def copy(self, times: int = 1) -> Iterator["Database"]:
        """A database with each series `times` over."""
        other = replace(self, name=f"{self.name}_x{times}")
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
            # From the database itself, since the store may be another commit's.
            tables = connection.execute(
                """select table_name, array_agg(column_name::text)
                   from information_schema.columns join information_schema.tables using (table_schema, table_name)
                   where table_schema = %s and table_type = 'BASE TABLE' and is_generated = 'NEVER' group by 1
                   having table_name = 'series' or bool_or(column_name = 'series_id')
                   order by table_name <> 'series'""",
                [SCHEMA],
            ).fetchall()
            for table, names in tables:
                own = "id" if table == "series" else "series_id"
                changes = changed if table == "series" else {own: changed[own]}
                columns = ", ".join(changes.get(name, name) for name in names)
                connection.execute(f"create temporary table original as select * from {table} order by {own}")
                for copy in range(1, times):
                    connection.execute(
                        f"insert into {table} ({', '.join(names)}) "
                        f"select {columns} from original, (select {copy}) c (copy)"
                    )
                connection.execute("drop table original")
            connection.execute(f"alter table series alter id restart with {count * times + 1}")
            for name in ("sales", "arriving"):
                connection.execute(
                    f"insert into public.{name} select series || '#' || copy, period, value "
                    f"from generate_series(1, {times - 1}) copy, public.{name}"
                )
        # `pooled` learns again in a job that has grown. One early series makes that happen here, untimed.
        self.deliver_month("(select min(series) from arriving)")
        self.run()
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
