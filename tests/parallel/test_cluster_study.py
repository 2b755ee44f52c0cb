"""One study on a Dask cluster."""

import json

import psutil
import pytest
from helpers import ENLARGE, EXAMPLES, cli, example, fire, load, solve, streets, wait_for

import inpdesign

pytestmark = pytest.mark.slow


def test_a_search_gives_the_same_design_though_a_worker_is_lost(cluster):
    address, workers = cluster
    problem = example("triple-hanoi")

    def kill_one(progress):
        if progress.evaluations > 100 and workers[0].poll() is None and workers[0].children():
            workers[0].kill()

    result = solve(problem, max_evaluations=2000, scheduler=address, progress=kill_one)
    assert workers[0].poll() is not None and result.feasible
    assert result.pipes.equals(solve(problem, max_evaluations=2000).pipes)
    wait_for(lambda: not workers[1].children())


def test_a_search_is_finished_on_this_computer_if_the_scheduler_is_lost(cluster):
    (address, workers), problem = cluster, example("triple-hanoi")
    scheduler = next(p for p in psutil.Process().children() if "scheduler" in p.cmdline())

    def kill_it(progress):
        if progress.evaluations > 100 and workers[0].children() and scheduler.is_running():
            scheduler.kill()

    result = solve(problem, max_evaluations=2000, scheduler=address, progress=kill_it)
    assert any("The Dask scheduler was lost" in warning for warning in result.warnings)
    assert result.pipes.equals(solve(problem, max_evaluations=2000).pipes)


def test_the_sweeps_of_a_check_give_the_same_tables(tmp_path, cluster, workers_do_every_sweep):
    network = streets(300, 500, 400, 90, hydrants={1: 60, 3: 50})
    problem = load(tmp_path, network, ENLARGE + fire("10 L/s", '"E*"'))
    local = solve(problem, max_evaluations=60)
    remote = inpdesign.check(problem, local.save(tmp_path / "out")[0], scheduler=cluster[0])
    assert remote.feasible and remote.cost == local.cost
    assert remote.projects.equals(local.projects) and remote.fire_flows.equals(local.fire_flows)


def test_the_commands_take_a_scheduler(tmp_path, cluster):
    spec, flags = EXAMPLES / "hanoi" / "design.toml", ("--scheduler", cluster[0], "--json")
    done = cli("optimize", spec, "--max-evaluations", 500, "--out", tmp_path / "out", *flags)
    checked = cli("check", spec, tmp_path / "out" / "optimized.inp", *flags)
    costs = {json.loads(each.stdout)["cost"] for each in (done, checked)}
    assert costs == {solve(example("hanoi"), max_evaluations=500).cost}


def test_a_cluster_without_workers_is_refused_with_the_cure(cluster, monkeypatch):
    address, workers = cluster
    for worker in workers:
        worker.kill()
    monkeypatch.setattr("inpdesign.parallel.cluster._CONNECT_SECONDS", 3)
    with pytest.raises(inpdesign.InpDesignError, match="Start one with: dask worker"):
        inpdesign.check(example("hanoi"), scheduler=address)
