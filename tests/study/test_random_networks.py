"""No design that is called feasible fails in EPANET 2.2, on seeded random networks."""

import re

import pytest
from by_hand import assert_holds_in_epanet22
from helpers import group, load, solve
from random_networks import RandomNetwork

import inpdesign

CATALOG = "diameter_mm,cost_per_m,roughness\n50,10,130\n80,16,130\n100,22,130\n150,38,130\n200,60,130\n300,110,130\n"


def feasible_and_sound(folder, seed):
    network = RandomNetwork(seed)
    actions = network.pick(("size",), ("keep", "size"), ("keep", "size", "duplicate"))
    limits = 'min_pressure = "20 m"' + '\nunreachable = "hold"' * network.chance(0.5)
    problem = load(folder, network.text(), group(*actions), CATALOG, limits)
    method = network.pick("auto", "auto", "auto", "slc", "sta", "llso", "cbo")
    splits = method in ("auto", "cbo") and network.chance(0.2)
    result = solve(problem, method, seed=seed, max_evaluations=120, split_pipes=splits)
    # Only EPANET or HiGHS may make the linear model fail: anything else is a fault of ours.
    assert not re.search(r"often failed \((?!EPANET|HiGHS)", "".join(result.warnings)), seed
    if result.feasible:
        assert_holds_in_epanet22(result, folder / "out", 20)
    else:
        assert result.diagnosis and result.save(folder / "out")[0].name == "closest.inp"
    return result.feasible


@pytest.mark.parametrize(
    "first",
    [0, 12, *(pytest.param(first, marks=pytest.mark.long) for first in range(24, 1200, 12))],
)
def test_a_feasible_design_holds_in_epanet_22(tmp_path, record_property, first):
    feasible = sum(
        feasible_and_sound(tmp_path / str(seed), seed) for seed in range(first, first + 12)
    )
    record_property("feasible", feasible)
    assert feasible >= 3, "too few designs to show anything"


@pytest.mark.parametrize("seed", range(20, 29))
def test_a_curve_has_sound_designs_or_says_why_it_has_none(tmp_path, seed):
    network = RandomNetwork(seed)
    actions = network.pick(("size",), ("keep", "size"), ("keep", "size", "duplicate"))
    problem = load(tmp_path, network.text(), group(*actions), CATALOG, 'min_pressure = "20 m"')
    curve = inpdesign.tradeoff(problem, "resilience", 3, seed=seed, max_evaluations=100, workers=1)
    assert bool(curve) != bool(curve.diagnosis)
    for row in range(len(curve)):
        assert_holds_in_epanet22(curve.result(row), tmp_path / str(row), 20)
