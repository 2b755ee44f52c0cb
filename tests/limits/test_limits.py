"""Each kind of limit, at every step."""

import math

import pytest
from epanet22 import Epanet22, in_epanet22
from helpers import DAY, KEEP, LINE, LOOP, add, group, hazen_williams, load, solve

import inpdesign


def test_velocity_limits_hold_in_epanet_22(tmp_path):
    limits = 'min_pressure = "10 m"\nmax_velocity = "1.1 m/s"\nmin_velocity = "0.3 m/s"'
    solved = in_epanet22(solve(load(tmp_path, limits=limits)), tmp_path / "out")
    assert all(0.3 <= speeds[0] <= 1.1 for speeds in solved.velocity.values())
    assert round(solved.diameter["P1"]) == 250 > 1000 * math.sqrt(0.05 / 1.1 * 4 / math.pi) > 200


def test_an_emitter_is_a_demand(tmp_path):
    result = solve(load(tmp_path, add(LINE.replace("B 20 30", "B 20 0"), "[EMITTERS]\nB 6")))
    assert in_epanet22(result, tmp_path / "out").pressure["B"][0] >= 25
    assert result.cost > 1500 * 50


def test_a_model_that_meets_its_limits_comes_back_unchanged(tmp_path):
    spec = group("omit", "keep", "size", "duplicate")
    result = solve(load(tmp_path, LOOP, spec, limits='min_pressure = "-20 m"'), "slc")
    assert (result.cost, result.stop_reason) == (0, "optimal")
    assert result.save(tmp_path / "out")[0].read_text() == LOOP


def test_a_node_exactly_at_its_limit_needs_no_work(tmp_path):
    network = add(LINE.replace(" P2 A B 500 150 120\n", ""), "[VALVES]\n V A B 150 PRV 25")
    assert solve(load(tmp_path, network, KEEP)).cost == 0


def test_a_long_fire_sweep_holds_at_every_node(tmp_path):
    from generate import generate

    spec = generate(tmp_path, pipes=40, loops=0.3)
    with spec.open("a") as file:
        file.write('[[cases]]\nname = "fire"\nfire = { flow = "30 L/s", nodes = ["J*"] }\n')
    result = solve(inpdesign.load(spec), max_evaluations=150)
    paths = [
        path for path in result.save(tmp_path / "out", ["fire"]) if path.name.startswith("case")
    ]
    lowest = [Epanet22(path).lowest(result.nodes["node"]).min() for path in paths]
    assert len(paths) == len(result.nodes) == 31 and 20 <= min(lowest) < 21


def test_head_loss_limit(tmp_path):
    limits = 'min_pressure = "5 m"\nmax_unit_headloss = "5 m/km"'
    assert hazen_williams(0.03, 0.2, 1000, 130) < 5 < hazen_williams(0.03, 0.15, 1000, 130)
    for params in ({}, {"enumerate": False}):
        assert solve(load(tmp_path, LINE, limits=limits), params=params).pipes[
            "diameter_mm"
        ].tolist() == [200, 200]


def test_velocity_limits_spare_kept_pipes_unless_widened(tmp_path):
    limits, spec = 'min_pressure = "5 m"\nmax_velocity = "1 m/s"', group("size", ids=["P1"])
    assert solve(load(tmp_path, LINE, spec, limits=limits)).feasible
    result = solve(load(tmp_path, LINE, spec, limits=limits + '\npipes = "all"'))
    assert result.stop_reason == "impossible" and "P2" in result.diagnosis[0]


@pytest.mark.parametrize(
    ("elevation", "limits", "size", "floor"),
    [
        (10, "", 150, 0),
        (55, "", 200, 0),
        (66, "", 250, -0.68),
        (30, 'nodes = "all"', 200, 25),
    ],
)
def test_a_junction_without_demand_keeps_its_floor(tmp_path, elevation, limits, size, floor):
    """A has a head of 64.5 m today; 50.6 m with 150 mm, 65.2 m with 200 and 68.3 m with 250."""
    network = LINE.replace(" A 10 0", f" A {elevation} 0").replace("B 20", "B 0")
    problem = load(
        tmp_path, network, group("size", ids=["P1"]), limits=f'min_pressure = "25 m"\n{limits}'
    )
    result = solve(problem)
    assert result.pipes["diameter_mm"][0] == size
    assert result.nodes["required_m"][0] == pytest.approx(floor, abs=0.05)


def test_millimetres_at_a_pumps_inlet_buy_nothing(tmp_path):
    """The inlet stands 2 m above its well, and falls a little further in a fire."""
    network = """[JUNCTIONS]\nIN 2 0\nOUT 2 10\n[RESERVOIRS]\nR 0\n[PIPES]\nP R IN 50 150 130
[PUMPS]\nU IN OUT HEAD 1\n[CURVES]\n1 30 50\n[OPTIONS]\nUnits LPS\n"""
    result = solve(load(tmp_path, network, KEEP + '[[cases]]\nextra_demand = { OUT = "10 L/s" }'))
    assert (result.feasible, result.cost) == (True, 0)
    best = -2 - hazen_williams(0.01, 0.25, 50, 130)
    assert result.nodes["required_m"][0] == pytest.approx(best - 3, abs=1e-3)


def test_limits_hold_at_every_step(tmp_path):
    result = solve(load(tmp_path, add(LOOP, DAY)))
    assert result.cost > solve(load(tmp_path / "steady")).cost
    assert in_epanet22(result, tmp_path / "out").lowest("ABC").min() >= 25
    assert set(result.nodes["worst_time"]) == {"1:00"}
