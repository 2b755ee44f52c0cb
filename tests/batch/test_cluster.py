"""Batches on Dask."""

import threading

import pytest
from helpers import EXAMPLES, summary, wait_for

import inpdesign


@pytest.mark.slow
def test_a_cluster_gives_the_same_designs_though_a_worker_is_killed(tmp_path, cluster, monkeypatch):
    address, workers = cluster
    monkeypatch.chdir(EXAMPLES)
    settings = {"methods": "sta,llso", "seeds": 6, "max_evaluations": 15_000}

    def kill_one_at_work():
        wait_for(lambda: any(sum(child.cpu_times()[:2]) > 0.8 for child in workers[0].children()))
        workers[0].kill()

    killer = threading.Thread(target=kill_one_at_work)
    killer.start()
    runs = inpdesign.run_batch(
        "hanoi/design.toml", tmp_path / "dask", scheduler=address, **settings
    )
    assert workers[0].poll() is not None and runs["feasible"].all()
    killer.join()
    inpdesign.run_batch("hanoi/design.toml", tmp_path / "local", **settings)
    assert summary(tmp_path / "dask").equals(summary(tmp_path / "local"))
