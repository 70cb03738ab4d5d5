"""The speed of reconciling, on generated monthly sales of stores in regions, crossed with products in brands."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
from scipy import sparse

from benchmarks.measure import print_markdown, run_forecomb
from forecomb_db import Store
from forecomb_db.core.arrays import Floats
from forecomb_db.engine.reconcile.methods import reconciled_items
from forecomb_db.engine.reconcile.problem import Problem
from forecomb_db.job.hierarchy import WINDOW, HierarchySpec
from forecomb_db.runner.run import STAGES
from forecomb_db.sources.hierarchy import group
from forecomb_db.sources.regressors.joins import Catalogue
from forecomb_db.store.connection import connect
from forecomb_db.store.embedded import EmbeddedServer
from tests.conftest import temporary_home

LEVELS = [["region", "store"], ["brand", "sku"]]
HIERARCHY = f"[hierarchy]\nlevels = {LEVELS}\n"
STORES, STORES_IN_REGION, PRODUCTS_IN_BRAND = 100, 10, 20
MONTHS, HORIZON, BACKFILL = 40, 12, 36
# In place of a backfill, which would take hours: one-step forecasts that are the previous actual, give or take.
PAST_FORECASTS = """
insert into forecomb_store.forecasts (series_id, method_id, origin, run_id, backfilled, first_value, first_spread)
select a.series_id, m.id, a.period, a.run_id, true, a.value * (0.98 + 0.04 * random()), 1
from forecomb_store.actuals a, forecomb_store.jobs j, forecomb_store.methods m
where m.name = 'naive' and a.period between j.last_period - %s and j.last_period - 1
order by 1, 3"""


def items_of(count: int, stores: int = STORES) -> pd.DataFrame:
    store, sku = np.divmod(np.arange(count), count // stores)
    codes = {
        "region": store // STORES_IN_REGION,
        "store": store,
        "brand": sku // PRODUCTS_IN_BRAND,
        "sku": sku,
    }
    return pd.DataFrame({name: np.char.add(name[:2], own.astype(str)) for name, own in codes.items()})


def sales_of(items: pd.DataFrame, months: int) -> Floats:
    """Item × month. Items of one store, or of one product, have a size and shocks in common."""
    random = np.random.default_rng(0)
    logs = 4 + 0.2 * np.sin(np.arange(months) * np.pi / 6) + random.normal(0, 0.15, (len(items), months))
    for column in items:
        codes = pd.factorize(items[column])[0]
        shared = random.normal(0, 0.5, (codes.max() + 1, 1)) + random.normal(
            0, 0.04, (codes.max() + 1, months)
        )
        logs += shared[codes]
    return np.exp(logs).round(1)


def peer(counts: list[int]) -> None:
    """One origin, with the same forecasts and errors. Their sparse MinT has diagonal weights only, as `wls` has."""
    from hierarchicalforecast.methods import MinTraceSparse

    header = ["items", "method", "CPU seconds", "theirs", "faster by", "their sum of squares over ours"]
    for count in counts:
        items, random = items_of(count), np.random.default_rng(1)
        names = [f"{at:07}" for at in range(count)]
        catalogue = Catalogue(list(items), names, items.to_numpy().tolist(), {})
        matrix = group(HierarchySpec.model_validate({"levels": LEVELS}), catalogue, "").tree.matrix
        actuals = sales_of(items, WINDOW + HORIZON + 1)
        actuals = np.vstack([actuals, matrix @ actuals])
        forecasts = actuals[:, :-1] * random.normal(1, 0.02, actuals[:, 1:].shape)
        # Their variances are about the mean error, and ours about zero.
        errors, values = (actuals[:, 1:] - forecasts)[:, :WINDOW], forecasts[:, WINDOW:]
        errors -= errors.mean(axis=1, keepdims=True) - 1e-5  # they refuse errors that sum to zero
        limits, scales = np.full(count, np.inf), (np.diff(actuals) ** 2).mean(axis=1)
        problem = Problem(matrix, values, np.zeros(values.shape, bool), errors, scales, -limits, limits)
        summing = sparse.csr_matrix(sparse.vstack([matrix, sparse.eye(count)]))
        given = {"S": summing, "y_hat": np.roll(values, -count, 0), "y_insample": np.roll(errors, -count, 0)}
        given["y_hat_insample"] = np.zeros_like(errors)
        for ours, theirs in (("auto", None), ("mint", None), ("ols", "ols"), ("wls", "wls_var")):
            seconds, found = _timed(reconciled_items, ours, problem)
            row = [f"{count:,}", ours, f"{seconds:.2f}", "", "", ""]
            if theirs:
                other, expected = _timed(MinTraceSparse(theirs), **given)
                weights = 1 / errors.var(axis=1, keepdims=True) if ours == "wls" else 1
                least, reached = (
                    (weights * (np.vstack([own, matrix @ own]) - values) ** 2).sum()
                    for own in (found, expected["mean"][-count:])
                )
                row[3:] = f"{other:.2f}", f"{other / seconds:.1f}×", f"{reached / least:.4f}"
            print_markdown(header, [row])


def _timed(function: Callable[..., Any], *arguments: Any, **keys: Any) -> tuple[float, Any]:
    """The quicker of two calls, unless the first is slow."""
    seconds: list[float] = []
    while len(seconds) < 2 and sum(seconds) < 5:
        started = time.process_time()
        result = function(*arguments, **keys)
        seconds.append(time.process_time() - started)
    return min(seconds), result


@contextmanager
def _store() -> Iterator[tuple[str, Path]]:
    with temporary_home() as home, TemporaryDirectory() as folder:
        server = EmbeddedServer(home)
        server.acquire()
        try:
            yield server.url, Path(folder)
        finally:
            server.release()


class Timed(NamedTuple):
    cpu_seconds: float
    """Of the runner and the database together."""
    peak_bytes: int
    row: Any
    """Of the `runs` view."""

    @property
    def share(self) -> float:
        """Of reconciling in the stages' time, which leaves out start-up."""
        return float(self.row.reconcile_seconds / sum(self.row[f"{stage}_seconds"] for stage in STAGES))


def _run(url: str, folder: Path, name: str, data: pd.DataFrame, keys: str, horizon: int = HORIZON) -> Timed:
    """A whole `forecomb run` in one process."""
    data.to_parquet(folder / f"{name}.parquet")
    series = [column for column in data if column not in ("period", "value")]
    source = f'[source]\nfile = "{name}.parquet"\nseries = {series}\n'
    (folder / f"{name}.toml").write_text(f"horizon = {horizon}\n{source}{keys}")
    with connect(url) as connection:
        parents = [psutil.Process(), psutil.Process(connection.info.backend_pid).parent()]

    def used() -> float:
        return float(sum(own.cpu_times().children_user + own.cpu_times().children_system for own in parents))

    before = used()
    usage = run_forecomb("run", folder / f"{name}.toml", "--db", url, "--workers", 1)
    row = Store(url).read("runs", job=name).iloc[-1]
    return Timed(used() - before, usage.peak_bytes, row)


def _frame(items: pd.DataFrame, sales: Floats) -> pd.DataFrame:
    periods = pd.date_range("2015-03-01", periods=sales.shape[1], freq="MS").date
    rows = items.astype("category").loc[items.index.repeat(len(periods))]
    return rows.assign(period=np.tile(periods, len(items)), value=sales.ravel()).reset_index(drop=True)


def share(count: int = 500, months: int = 3) -> None:
    """The default job, really fitted, beside a job with no hierarchy that is given the same items and totals."""
    items, keys = items_of(count, stores=20), "[forecast]\nbackfill = 12\n"
    sales, rows = sales_of(items, 62 + months), []
    with _store() as (url, folder):
        for length in range(62, sales.shape[1] + 1):
            tree = _run(url, folder, "tree", _frame(items, sales[:, :length]), keys + HIERARCHY)
            every = Store(url).read("actuals", job="tree").drop(columns="job")
            flat = _run(url, folder, "flat", every, keys + '[combine]\npoint = "mean"\n')
            label = f"{'new month' if rows else 'first run'}, {every.series.nunique():,} series"
            rows.append([label, f"{tree.share:.1%}", f"{tree.cpu_seconds:.1f}", f"{flat.cpu_seconds:.1f}"])
    print_markdown(["run", "share of reconciling", "CPU seconds", "with no hierarchy"], rows)


def sizes(counts: list[int]) -> None:
    """A new month with one trivial model, so the rest of the run is as cheap as it can be."""
    keys = f'[forecast]\nmodels = ["naive"]\nbackfill = 0\n[combine]\ncombiners = []\n{HIERARCHY}'
    header = [
        "items",
        "series",
        "CPU seconds",
        "ms a series",
        "share of reconciling",
        "its seconds",
        "peak GB",
    ]
    for count in counts:
        items = items_of(count)
        sales = sales_of(items, MONTHS + 1)
        with _store() as (url, folder):
            _run(url, folder, "sizes", _frame(items, sales[:, :-1]), keys, horizon=1)
            with connect(url) as connection:
                connection.autocommit = True
                connection.execute(PAST_FORECASTS, [BACKFILL])
                connection.execute("analyze")
            month = _run(url, folder, "sizes", _frame(items, sales), keys)
        series, seconds = month.row.series_scored, month.cpu_seconds
        row = [
            f"{count:,}",
            f"{series:,}",
            f"{seconds:.1f}",
            f"{1000 * seconds / series:.2f}",
            f"{month.share:.1%}",
        ]
        print_markdown(
            header, [[*row, f"{month.row.reconcile_seconds:.1f}", f"{month.peak_bytes / 1e9:.2f}"]]
        )
