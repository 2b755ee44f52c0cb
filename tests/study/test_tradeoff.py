"""Curves, against enumeration and EPANET 2.2."""

import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from epanet22 import Epanet22
from helpers import (
    ENLARGE,
    EXAMPLES,
    LOOP,
    cli,
    command,
    example,
    fire,
    group,
    load,
    names,
    streets,
    wait_for,
    write_spec,
)
from random_trees import CATALOG, PRICES, RandomTree

import inpdesign

LEAST = 'min_pressure = "20 m"'


def curve(problem, against, designs=8, **keywords):
    return inpdesign.tradeoff(
        problem, against, designs, **{"workers": 1, "max_evaluations": 1500, **keywords}
    )


def test_the_curve_of_shortfall_runs_from_nothing_to_every_limit(tmp_path):
    problem = load(
        tmp_path, streets(300, 500, 400, hydrants={1: 3}), ENLARGE + fire("10 L/s", '"E*"')
    )
    found = curve(problem, "shortfall", 20, max_evaluations=300)
    pairs = found.front[["cost", "shortfall"]].to_numpy().tolist()
    assert pairs == [[0, 5], [15_000, 4], [25_000, 2], [40_000, 1], [60_000, 0]]
    assert found.knee == 2 and "has 5 designs, not 20" in found.warnings[-1]
    assert list(found.result(3).projects["failures_left"]) == [2, 1] and found.result(-1).feasible
    with pytest.raises(inpdesign.InpDesignError, match="no row 5"):
        found.result(5)


@pytest.mark.parametrize("seed", range(3))
def test_the_curve_of_resilience_lies_on_the_true_front(tmp_path, seed):
    tree = RandomTree(seed)
    designs = tree.every_design()
    designs = designs[(tree.solved(designs)[0] >= 20).all(axis=1)]
    index, costs = tree.resilience(designs), PRICES[designs] @ tree.length
    front = curve(
        load(tmp_path, tree.text, "", CATALOG, LEAST), "resilience", max_evaluations=40_000
    ).front
    assert len(front) == 8 and front["cost"][0] == costs.min()
    assert front["resilience"].max() == pytest.approx(index.max(), abs=1e-5)
    assert list(front["cost"]) == [costs[index >= own - 1e-5].min() for own in front["resilience"]]


@pytest.mark.parametrize("seed", range(3))
def test_each_standard_has_its_least_cost_and_holds_in_epanet(tmp_path, seed):
    tree = RandomTree(seed)
    designs = tree.every_design()
    lowest, costs = tree.solved(designs)[0].min(axis=1), PRICES[designs] @ tree.length
    found = curve(load(tmp_path, tree.text, "", CATALOG, LEAST), "min_pressure", 6)
    found.save(tmp_path / "out")
    assert len(found) == 6 and found.front["min_pressure"].max() > lowest.max() - 0.3
    for row in found.front.itertuples():
        assert row.cost == costs[lowest >= row.min_pressure - 0.002].min()
        kept = Epanet22(tmp_path / "out" / row.file).lowest(f"J{n}" for n in range(7)).min()
        assert 0 <= kept - row.min_pressure < 0.011
    assert f"at least {found.front['min_pressure'][2]:g} m" in str(
        found.result(2).to_dict()["criteria"]
    )


def test_a_fire_keeps_its_own_minimum_along_the_curve(tmp_path):
    spec = fire("20 L/s", '"C"', "limits.min_pressure = 14")
    found = curve(load(tmp_path, LOOP, spec), "min_pressure", 5)
    found.save(tmp_path / "out")
    for row in found.front.itertuples():
        problem = inpdesign.load(tmp_path / "design.toml", min_pressure=row.min_pressure)
        assert inpdesign.check(problem, tmp_path / "out" / row.file).feasible
    assert found.result(-1).nodes["min_pressure_m"].min() < found.front["min_pressure"].max()


@pytest.mark.parametrize("against", ["shortfall", "resilience", "min_pressure"])
def test_a_seed_gives_one_curve_on_any_number_of_workers(against):
    one, two = (
        curve(example("two-loop"), against, 4, workers=own, max_evaluations=500) for own in (1, 2)
    )
    assert one.front.equals(two.front) and one.evaluations == two.evaluations <= 500


@pytest.mark.windows
def test_the_command_writes_a_folder_that_can_be_replaced_and_carried_on_from(tmp_path):
    flags = write_spec(tmp_path), "--against", "resilience", "--max-evaluations", 500
    for count in (6, 3):
        assert cli("tradeoff", *flags, "--designs", count, cwd=tmp_path).returncode == 0
    front = pd.read_csv(tmp_path / "out" / "front.csv")
    assert names(tmp_path / "out") == {"front.csv", "report.html", "result.json", *front["file"]}
    assert list(front.columns[:3]) == ["cost", "resilience", "file"] and len(front) == 3
    assert (np.diff(front[["cost", "resilience"]], axis=0) > 0).all()
    again = cli("tradeoff", *flags, "--start-from", "out", "--out", "more", "--json", cwd=tmp_path)
    assert json.loads(again.stdout)["designs"][-1]["resilience"] >= front["resilience"].max()


def test_with_no_feasible_design_there_is_no_curve_of_resilience(tmp_path):
    spec = write_spec(tmp_path, limits="min_pressure = 70")
    done = cli("tradeoff", spec, "--against", "resilience", cwd=tmp_path)
    assert done.returncode == 3 and "Impossible" in done.stdout
    assert pd.read_csv(tmp_path / "out" / "front.csv").empty


@pytest.mark.parametrize(
    ("keywords", "said"), [({"against": "resiliance"}, "resilience"), ({"designs": 1}, "from 2 to")]
)
def test_wrong_arguments_are_refused(keywords, said):
    with pytest.raises(inpdesign.InpDesignError, match=said):
        inpdesign.tradeoff(example("two-loop"), **keywords)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_writes_the_curve_so_far(tmp_path):
    spec, out = EXAMPLES / "hanoi" / "design.toml", tmp_path / "out"
    line = command("tradeoff", spec, "--against", "resilience", "--time-limit", 30, "--out", out)
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        wait_for((out / "checkpoint-5.inp").exists)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert len(pd.read_csv(out / "front.csv")) >= 5 and not list(out.glob("checkpoint*"))


def test_a_network_that_holds_has_one_design_and_no_knee(tmp_path):
    found = curve(load(tmp_path, streets(300), ENLARGE), "shortfall")
    assert found.front[["cost", "shortfall"]].to_numpy().tolist() == [[0, 0]]
    assert "The input meets every limit" in found.warnings[-1]
    with pytest.raises(inpdesign.InpDesignError, match="There is no row None"):
        found.result(found.knee)


def test_fewer_designs_are_given_where_their_checks_would_take_the_time(monkeypatch):
    monkeypatch.setattr("inpdesign.study.tradeoff._PAGE_PER_LINK", 1e3)
    found = curve(example("two-loop"), "resilience", time_limit=40_000)
    assert len(found) == 2 and "time to check 2 designs in full, not 8" in found.warnings[-1]


def test_a_curve_that_is_carried_on_keeps_the_designs_that_it_started_from(tmp_path):
    problem = load(tmp_path)
    first = curve(problem, "resilience", 5, max_evaluations=500)
    first.save(tmp_path / "first")
    again = curve(problem, "resilience", 5, max_evaluations=3, start_from=tmp_path / "first")
    assert len(first) == 5 and again.front.equals(first.front)
    again.save(tmp_path / "again")
    assert "--start-from" in (tmp_path / "again" / "report.html").read_text(encoding="utf-8")


def test_a_curve_of_pressure_has_designs_though_the_specs_minimum_is_out_of_reach(tmp_path):
    """With no limit on the search, the 216 designs are enumerated for each standard."""
    spec = group("size", ids=["P1", "P2", "P3"])
    front = inpdesign.tradeoff(
        load(tmp_path, spec=spec, limits="min_pressure = 90"), "min_pressure", 3, workers=1
    ).front
    assert len(front) == 3 and (np.diff(front[["cost", "min_pressure"]], axis=0) > 0).all()
