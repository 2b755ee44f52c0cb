"""Batches on Dask."""

import ctypes
import json
import os
import subprocess
import sys
import threading

import psutil
import pytest
from helpers import EXAMPLES, summary, wait_for

import inpdesign

WINE = sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version")


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on loopback, in a folder that holds none of the inputs."""
    home = tmp_path / "cluster"
    home.mkdir()
    common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "scheduler.json"]
    common += ["--dashboard-address", "127.0.0.1:0"]

    def start(*arguments):
        line = [sys.executable, "-m", "dask", *arguments, *common]
        return psutil.Popen(line, cwd=home, stderr=subprocess.DEVNULL, env=os.environ)

    processes = [start("scheduler", "--port", "0")]
    try:
        wait_for(
            lambda: (
                (home / "scheduler.json").exists()
                and (home / "scheduler.json").read_text().endswith("}")
            )
        )
        processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        yield json.loads((home / "scheduler.json").read_text())["address"], processes[1:]
    finally:
        for process in processes:
            if process.poll() is None:
                process.kill()
            process.wait()


@pytest.mark.slow
@pytest.mark.skipif(WINE, reason="Dask's own scheduler does not start there")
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
