"""Power cuts, pumps out in turn, reserves and starts, against plain EPANET or a hand calculation."""

import math

import numpy as np
import pytest
from by_hand import HOUR, Model, Run
from helpers import solve
from towns import (
    BOOSTERS,
    DIRECT,
    ENERGY,
    HILL_AND_VALE,
    MODELS,
    PUMPED,
    REFILL,
    edited,
    holds,
    problem_of,
    written,
)

import inpdesign

GENERATORS = '[[pumps]]\nids = ["U"]\ngenerators = "generators.csv"\nmotor_kw = 35\n'


def power_cut(hours):
    return (
        f'[[cases]]\nname = "cut"\npower_cut = true\ntime = "each hour"\nduration = "{hours} h"\n'
    )


@pytest.mark.parametrize("hours", [3, 9])
def test_a_power_cut_at_each_hour_starts_from_the_levels_of_the_run(tmp_path, hours):
    run, factors = (
        Run(Model(PUMPED), tmp_path / "day.inp"),
        Model(PUMPED).named("PATTERNS")["DAY"][1:],
    )
    failing = []
    for start in range(24):
        stored = np.interp(start * HOUR, run.times, run.pressure["T"]) * math.pi * 9**2
        drawn = sum(72 * float(factors[hour // 2 % 12]) for hour in range(start, start + hours))
        failing += [f"cut from {start}:00"] * bool(drawn > stored)
    problem = problem_of(tmp_path, PUMPED, GENERATORS + power_cut(hours))
    cases = inpdesign.check(problem, workers=1).to_dict()["cases"]
    broken = [c["name"] for c in cases if c["failure"] or any(t["broken"] for t in c["tightest"])]
    assert broken == failing and bool(failing) == (hours == 9)


def test_generators_cover_the_motor(tmp_path):
    problem = problem_of(tmp_path, PUMPED, GENERATORS + power_cut(9))
    result = solve(problem)
    assert (result.feasible, result.cost) == (True, 9000 + 4000)  # 30 kW and 10 kW, for 35 kW
    design, case = result.save(tmp_path / "out", ["cut from 17:00"])[:2]
    assert "generator" in design.read_text() and holds(Model.read(case), tmp_path)
    assert inpdesign.check(problem, design, workers=1).cost == result.cost


@pytest.mark.parametrize(("motor", "cost"), [('"40 hp"', 9000), ('"40 kW"', 9000 + 4000)])
def test_a_motor_may_have_a_unit(tmp_path, motor, cost):
    """40 hp are 29.8 kW, which the generator of 30 kW covers alone."""
    problem = problem_of(tmp_path, PUMPED, GENERATORS.replace("35", motor) + power_cut(9))
    assert solve(problem).cost == cost


def test_firm_capacity_also_takes_each_new_unit_out(tmp_path):
    spec = '[[pumps]]\nids = ["U"]\ncatalog = "pumps.csv"\nadd = 2\n[[cases]]\nname = "out"\noutage.pumps = ["*"]'
    result = solve(problem_of(tmp_path, DIRECT, spec))
    model = written(result, tmp_path)
    assert result.feasible and result.cost == 2 * 9000
    for pump in ("U", "U_add1", "U_add2"):
        assert holds(
            edited((tmp_path / "out" / "optimized.inp").read_text(), STATUS=[f"{pump} Closed"]),
            tmp_path,
        )
    assert len(model.rows["PUMPS"]) == 3


@pytest.mark.parametrize(("reserve", "feasible"), [("47%", True), ("48%", False)])
def test_the_reserve_is_a_share_of_the_range(tmp_path, reserve, feasible):
    """The pump starts at 1.9 m of 4 m."""
    problem = problem_of(tmp_path, PUMPED, "", f'min_pressure = "20 m"\ntank_reserve = "{reserve}"')
    text = PUMPED.replace("[END]", "")
    assert Run(Model(text), tmp_path / "day.inp").pressure["T"].min() == pytest.approx(
        1.9, abs=1e-3
    )
    assert inpdesign.check(problem, (tmp_path / "network.inp"), workers=1).feasible == feasible


@pytest.mark.parametrize(("periods", "feasible"), [([(20, 8)], True), ([(0, 8), (19, 23)], False)])
def test_starts_are_counted_round_the_clock(tmp_path, periods, feasible):
    controls = [
        f"LINK U {word} AT CLOCKTIME {hour}:00"
        for pair in periods
        for word, hour in zip(("OPEN", "CLOSED"), pair, strict=True)
    ]
    design = edited(PUMPED, CONTROLS=controls).write(tmp_path / "mine.inp")
    spec = ENERGY + '[[operation]]\nlinks = ["U"]\nby = "hours"\nmax_starts = 1'
    result = inpdesign.check(
        problem_of(tmp_path, PUMPED, spec, 'min_pressure = "20 m"\ntank_rule = false'),
        design,
        workers=1,
    )
    broken = [t["limit"] for t in result.to_dict()["after"]["tightest"] if t["broken"]]
    assert ("max_starts" not in broken) == feasible


def test_triggers_follow_the_tariff_as_plain_rules(tmp_path):
    problem = problem_of(tmp_path, PUMPED, ENERGY + '[[operation]]\nlinks = ["U"]', REFILL)
    result = solve(problem, max_evaluations=300, params={"tasks": 1})
    assert result.feasible and holds(written(result, tmp_path), tmp_path, 20, refills=True)
    assert result.energy_cost < 0.9 * inpdesign.check(problem, workers=1).energy_cost


def test_a_node_that_a_booster_can_serve_is_not_held(tmp_path):
    limits = 'min_pressure = "25 m"\nunreachable = "hold"'
    assert solve(problem_of(tmp_path, HILL_AND_VALE, "", limits)).exceptions == ["TOP", "HILL"]
    result = solve(problem_of(tmp_path, HILL_AND_VALE, BOOSTERS, limits), max_evaluations=60)
    assert (result.feasible, result.exceptions, result.cost) == (True, [], 25000)


def test_an_offer_of_new_controls_does_not_raise_the_floor_of_a_junction(tmp_path):
    """OUT draws no water, and is below zero while the pump rests. It may fall 3 m more."""
    network = PUMPED.replace("OUT 0 0", "OUT 43 0")
    lowest = Run(Model(network), tmp_path / "day.inp").pressure["OUT"].min()
    problem = problem_of(tmp_path, network, '[[operation]]\nlinks = ["U"]\nby = "hours"', REFILL)
    nodes = inpdesign.check(problem, workers=1).nodes.set_index("node")
    assert lowest < 0 and nodes.loc["OUT", "required_m"] == pytest.approx(lowest - 3, abs=0.01)


def test_a_standby_pump_must_keep_the_tank_from_running_empty(tmp_path):
    spec = '[[pumps]]\nids = ["U"]\ncatalog = "pumps.csv"\nadd = 1\n[[cases]]\nname = "out"\noutage.pumps = ["*"]'

    def is_enough(name):
        curve = f"N {MODELS[name][0]} {MODELS[name][1]}"
        return holds(edited(PUMPED, PUMPS=["U R OUT HEAD N"], CURVES=[curve]), tmp_path, 20)

    least = min(MODELS[name][3] for name in MODELS if is_enough(name))
    result = solve(problem_of(tmp_path, PUMPED, spec, 'min_pressure = "20 m"'))
    assert (result.feasible, result.cost) == (True, least)


def test_generators_that_are_weaker_than_their_pump_get_a_warning(tmp_path):
    """45 L/s by 40 m at 75% take 24 kW."""
    problem = problem_of(tmp_path, PUMPED, GENERATORS.replace("35", "8") + power_cut(9))
    assert "give 10 kW, but EPANET has the pumping draw up to 24 kW" in " ".join(
        solve(problem).warnings
    )


def test_without_a_design_file_no_candidate_is_built(tmp_path):
    model = edited(DIRECT, RESERVOIRS=["W 45"], PIPES=["L W TOWN 300 100 130 0 Open"])
    text = model.write(tmp_path / "given.inp").read_text()
    problem = problem_of(tmp_path, text, '[[candidates]]\nlinks = ["L"]\ncost = 700')
    assert holds(model, tmp_path) and not holds(Model(DIRECT), tmp_path)
    result = inpdesign.check(problem, workers=1)
    assert (result.feasible, result.cost) == (False, 0)
