"""The exact method for branched networks, against enumeration by hand and the search."""

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import KEEP, LINE, LOOP, add, group, hazen_williams, load, solve
from random_trees import BORES, CATALOG, PRICES, RandomTree

import inpdesign

EXACT = {"params": {"enumerate": False}, "max_evaluations": 20}


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_agree_with_enumeration(tmp_path, seed):
    tree, limits, spec = RandomTree(seed), 'min_pressure = "20 m"', ""
    designs = tree.every_design()
    pressure, speed = tree.solved(designs)
    holds = (pressure >= 20).all(axis=1)
    if seed % 2:
        limits += '\nmax_velocity = "1.2 m/s"'
        holds &= (speed <= 1.2).all(axis=1)
    if seed % 3 == 1:
        spec = (
            '[[cases]]\nfire = { flow = "6 L/s", nodes = ["J*"] }\nlimits.min_pressure = "10 m"\n'
        )
        spec += 'limits.max_velocity = "none"'
        for extra in 6 * np.eye(7):
            holds &= (tree.solved(designs, extra)[0] >= 10).all(axis=1)
    if seed % 3 == 2:  # a cap that the least-cost design breaks
        cost = np.where(holds, PRICES[designs] @ tree.length, np.inf)
        most = max(pressure[cost.argmin()].max() - 1, pressure[holds].max(axis=1).min() + 0.01)
        limits += f'\nmax_pressure = "{most} m"'
        holds &= (pressure <= most).all(axis=1)
    result = solve(load(tmp_path, tree.text, spec, CATALOG, limits), **EXACT)
    assert (result.stop_reason, result.cost) == ("optimal", tree.least(designs[holds]))
    assert result.feasible


@pytest.mark.parametrize("seed", range(4))
def test_it_is_never_dearer_than_the_search_whole_or_split(tmp_path, seed):
    problem = load(tmp_path, RandomTree(seed, 40).text, "", CATALOG, 'min_pressure = "20 m"')
    costs = []
    for split in (False, True):
        exact = solve(problem, split_pipes=split, **EXACT)
        searched = solve(problem, split_pipes=split, params={"exact": False}, max_evaluations=150)
        assert exact.feasible and exact.stop_reason == "optimal" != searched.stop_reason
        assert exact.cost <= searched.cost * (1 + 1e-5 * split)
        costs.append(exact.cost)
    assert costs[1] < costs[0]


@pytest.mark.parametrize("shortest", [1, 300])
def test_a_split_main_has_the_lengths_that_use_up_its_head(tmp_path, shortest):
    main = "[JUNCTIONS]\nJ 0 10\n[RESERVOIRS]\nR 37\n[PIPES]\nP R J 1000 100 130\n"
    top = f'min_segment_length = "{shortest} m"'
    problem = load(tmp_path, f"{main}[OPTIONS]\nUnits LPS\n[END]\n", "", CATALOG, top=top)
    narrow, wide = hazen_williams(0.01, BORES[2:4] / 1000, 1, 130)
    length = (12 - 1000 * wide) / (narrow - wide)
    assert 300 < length < 700
    result = solve(problem, split_pipes=True)
    assert result.stop_reason == "optimal"
    assert result.cost == pytest.approx(26 * length + 47 * (1000 - length), abs=1)


VALVED = """[JUNCTIONS]
 IN 0 0
 A 0 0
 B 40 3
 C 20 0
 D 10 5
 E 0 4
 F 45 2
 G 44 1
[RESERVOIRS]
 R 5
[PIPES]
 S R IN 50 200 130
 P1 A B 900 100 100
 P2 B C 700 80 100 3
 P3 D E 800 100 100 0 CV
 P4 B F 600 80 100
 L1 F G 300 80 100
 L2 F G 500 80 100
[PUMPS]
 U IN A HEAD 1
[VALVES]
 V C D 80 PRV 30 5
[CURVES]
 1 15 85
[PATTERNS]
 1 0.5 1.2 0.8
[TIMES]
 Duration 2:00
[OPTIONS]
 Units LPS
[END]
"""


@pytest.mark.parametrize("pressure", [15, 22, 28])
@pytest.mark.parametrize(
    "spec",
    [
        group("size", ids=["P*"]),
        group("keep", "size", ids=["P2"]) + group("keep", "size", "duplicate", ids=["P1", "P4"]),
        group("size", ids=["P1", "P2"], more="same_size = true") + group("size", ids=["P*"]),
    ],
    ids=["new", "existing", "same size"],
)
def test_with_a_pump_a_valve_and_a_kept_loop_it_agrees_with_trying_all(tmp_path, spec, pressure):
    problem = load(tmp_path, VALVED, spec, CATALOG, f'min_pressure = "{pressure} m"')
    exact, tried = solve(problem, **EXACT), solve(problem, max_evaluations=100_000)
    assert (exact.stop_reason, exact.cost) == (tried.stop_reason, tried.cost)
    assert exact.stop_reason == "optimal"
    assert Epanet22(exact.save(tmp_path / "out")[0]).lowest("BDEFG").min() >= pressure


@pytest.mark.parametrize(
    "network",
    [
        LOOP,
        add(LINE, "[EMITTERS]\nB 1"),
        add(LINE, "[RESERVOIRS]\nS 60\n[PIPES]\nP3 S B 900 100 120"),
        add(LINE, "[CONTROLS]\nLINK P2 CLOSED IF NODE A BELOW 1"),
    ],
    ids=["loop", "emitter", "two sources", "control"],
)
def test_no_optimum_is_claimed_where_a_design_can_change_the_flows(tmp_path, network):
    problem = load(tmp_path, network, KEEP, limits='min_pressure = "38 m"')
    result = inpdesign.optimize(problem, params={"enumerate": False}, max_evaluations=60, workers=1)
    assert result.cost and result.stop_reason != "optimal"
