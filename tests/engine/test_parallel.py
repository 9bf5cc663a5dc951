"""Workers that die and clients that are closed: the work is finished, or an error says why not."""

import os
import threading

import pytest
from distributed import Client, LocalCluster

from pysae import InputError, PysaeWarning
from pysae.engine.numerics import parallel
from pysae.engine.numerics.parallel import batch_lengths, batch_size, batches, run_tasks

LOCAL = {
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": None,
    "threads_per_worker": 1,
}
TASKS = [(-number,) for number in range(20)]


def test_a_killed_process_is_named_and_the_next_call_works():
    with pytest.raises(InputError, match="was killed.*lower n_jobs"):
        list(run_tasks(os._exit, [(9,)], 2))
    assert list(run_tasks(abs, TASKS, 2)) == list(range(20))


@pytest.mark.parametrize("done_before", [0, 1])
def test_a_closed_client_is_named(done_before):
    with LocalCluster(n_workers=1, processes=False, **LOCAL) as cluster:
        with Client(cluster) as client:
            results = run_tasks(abs, TASKS, client)
            assert [next(results) for _ in range(done_before)] == [0] * done_before
        with pytest.raises(InputError, match="client is closed"):
            list(results)


def test_a_cluster_that_closes_during_the_work_is_named():
    with LocalCluster(n_workers=0, processes=False, **LOCAL) as cluster, Client(cluster) as client:
        closing = threading.Timer(0.3, cluster.close)
        closing.start()
        with pytest.raises(InputError, match="lost its cluster"):
            list(run_tasks(abs, TASKS, client))
        closing.join()


def test_waiting_for_workers_is_announced(monkeypatch):
    monkeypatch.setattr(parallel, "_PATIENCE", 0.01)
    with LocalCluster(n_workers=0, processes=False, **LOCAL) as cluster, Client(cluster) as client:
        with pytest.raises(PysaeWarning, match="has no workers"):
            list(run_tasks(abs, TASKS, client))
        cluster.scale(1)
        client.wait_for_workers(1)
        assert list(run_tasks(abs, TASKS, client)) == list(range(20))


@pytest.mark.slow
def test_a_killed_dask_worker_is_replaced_or_named(tmp_path):
    def die_once(mark):
        if not mark.exists():
            mark.touch()
            os._exit(9)
        return "finished"

    patience = {"allowed_failures": 1}
    with (
        LocalCluster(n_workers=1, scheduler_kwargs=patience, **LOCAL) as cluster,
        Client(cluster) as client,
    ):
        assert list(run_tasks(die_once, [(tmp_path / "died",)], client)) == ["finished"]
        with pytest.raises(InputError, match="was killed.*memory_limit"):
            list(run_tasks(os._exit, [(9,)], client))


@pytest.mark.parametrize(
    ("count", "size", "lengths"), [(7, 3, [3, 3, 1]), (6, 3, [3, 3]), (2, 5, [2]), (0, 5, [])]
)
def test_batches_cover_every_item_once_and_in_order(count, size, lengths):
    items = list(range(count))
    assert [item for batch in batches(count, size) for item in items[batch]] == items
    assert list(batch_lengths(count, size)) == lengths


def test_a_batch_keeps_within_its_budget_but_is_never_empty():
    assert [batch_size(floats, 100) for floats in (0, 30, 100, 101)] == [100, 3, 1, 1]
