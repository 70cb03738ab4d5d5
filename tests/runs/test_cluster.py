"""Shards on a real Dask cluster, and shards that run twice."""

import logging
from dataclasses import replace

import pytest

from benchmarks.dask_cluster import dask_cluster
from forecomb_db import ForecombError, InputError
from forecomb_db.runner import cluster
from forecomb_db.runner.workers import LocalWorkers
from forecomb_db.store.connection import parse_url
from tests.hierarchy.support import shop_job, shops
from tests.regressors import support as weekly
from tests.support import assert_same_numbers, file_job, monthly

ACROSS_SERIES = {
    "horizon": 2,
    "combine": {"combiners": ["var_12", {"method": "mean", "screen": {"top": 2, "by": "job"}}]},
}


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("dask")
    with dask_cluster(folder, workers=2) as (address, workers):
        yield address, workers, folder / "dask.log"


def test_a_cluster_that_loses_a_worker_stores_what_a_local_run_does(dask, new_store, tmp_path, caplog):
    address, workers, log = dask
    data = monthly(series=60, months=60)

    def kill_after_first_shard(record):
        if record.done and record.done < record.total:
            workers[0].kill()
        return True

    caplog.set_level(logging.DEBUG, "forecomb_db.core.progress")
    with new_store() as local, new_store() as clustered:
        local.run(file_job(tmp_path, data, **ACROSS_SERIES))
        logging.getLogger("forecomb_db.core.progress").addFilter(kill_after_first_shard)
        try:
            clustered.run(file_job(tmp_path, data, cluster=address, **ACROSS_SERIES))
        finally:
            logging.getLogger("forecomb_db.core.progress").removeFilter(kill_after_first_shard)
        assert workers[0].poll() == -9
        assert_same_numbers(local, clustered)
        assert parse_url(clustered.url).password not in log.read_text()


def test_a_hierarchy_is_reconciled_on_a_cluster_as_it_is_in_one_process(
    dask, new_store, tmp_path, monkeypatch
):
    with new_store() as local, new_store() as clustered:
        local.run(shop_job(tmp_path, shops()), workers=1)
        monkeypatch.setattr("forecomb_db.runner.reconcile.SHARD_SERIES", 5)
        clustered.run(shop_job(tmp_path, shops().iloc[::-1]), cluster=dask[0])
        assert_same_numbers(local, clustered, views=["forecasts", "published_forecasts", "quantiles"])


def test_regressors_and_overrides_on_a_cluster(dask, new_store, tmp_path):
    (tmp_path / "planned.csv").write_text("shop,week,units\na,2020-08-03,250")
    models = ["regression", {"method": "ses", "effects": True}]
    job = weekly.sales_job(
        tmp_path, weekly.shops(), models=models, holidays="DE", override={"file": tmp_path / "planned.csv"}
    )
    with new_store() as local, new_store() as clustered:
        local.run(job, workers=1)
        clustered.run(job, cluster=dask[0])
        assert_same_numbers(
            local, clustered, views=["forecasts", "published_forecasts", "effects", "overrides"]
        )
        assert clustered.read("latest_forecasts").value[0] == 250


def test_workers_that_cannot_reach_an_embedded_store_say_so(dask, store, tmp_path, monkeypatch):
    real = cluster.ClusterWorkers

    def seen_from_another_machine(address, run):
        return real(address, replace(run, url=f"postgresql://forecomb@/postgres?host={tmp_path}"))

    monkeypatch.setattr(cluster, "ClusterWorkers", seen_from_another_machine)
    with pytest.raises(InputError, match="cannot reach the store, which is embedded"):
        store.run(file_job(tmp_path, monthly()), cluster=dask[0])


def test_a_bad_cluster_address_fails_only_when_there_is_work(store, tmp_path):
    pytest.importorskip("distributed")
    job = file_job(tmp_path, monthly())
    with pytest.raises(ForecombError, match="cannot reach the Dask scheduler"):
        store.run(job, cluster="nonsense://x")
    store.run(job)
    assert store.run(job, cluster="nonsense://x")["status"] == "succeeded"


def test_a_shard_that_runs_twice_is_stored_once(new_store, tmp_path, monkeypatch):
    def twice(self, function, run, batches, shared):
        for batch in batches:
            yield batch, function(run, batch.content, shared)
            assert function(run, batch.content, shared) == {}

    job = file_job(tmp_path, monthly(), **ACROSS_SERIES)
    with new_store() as once, new_store() as repeated:
        once.run(job)
        monkeypatch.setattr(LocalWorkers, "map", twice)
        repeated.run(job)
        assert_same_numbers(once, repeated)
