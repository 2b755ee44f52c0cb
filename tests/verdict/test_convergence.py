"""No pipes are bought to make EPANET converge."""

import pytest
from epanet22 import in_epanet22
from helpers import ENLARGE, LINE, LOOP, add, group, load, solve

import inpdesign

# The pump starts below 26 m and stops above 40 m, which it passes at once.
HUNTING = add(
    LINE.replace(" P2 A B 500 150 120", " P2 C B 500 150 120\n BY A C 5 200 120 0 CV").replace(
        " A 10 0", " A 10 0\n C 10 0"
    ),
    "[PUMPS]\n U A C HEAD K\n[CURVES]\n K 30 40\n[STATUS]\n U 0\n[CONTROLS]\n"
    "LINK U OPEN IF NODE B BELOW 35\nLINK U CLOSED IF NODE B ABOVE 40\n"
    "[OPTIONS]\n Trials 40\n Unbalanced Continue 10",
)


def test_an_unstable_solution_is_not_feasible_and_names_the_link(tmp_path):
    result = inpdesign.check(load(tmp_path, HUNTING, ENLARGE))
    assert not result.feasible
    assert "unstable solution at 0:00" in result.diagnosis[0] and " U" in result.diagnosis[0]
    limits = 'min_pressure = "25 m"\nallow_warnings = ["unstable"]'
    allowed = inpdesign.check(load(tmp_path, HUNTING, ENLARGE, limits=limits))
    assert allowed.feasible and "the solution is unstable" in "".join(allowed.warnings)


def test_a_new_network_is_sized_so_that_epanet_solves_it_cleanly(tmp_path):
    result = solve(load(tmp_path, HUNTING, group("size", ids=["P*"])))
    solved = in_epanet22(result, tmp_path / "out")
    assert result.feasible and solved.flow["U"][0] == 0 and solved.pressure["B"][0] > 35


@pytest.mark.parametrize("method", ["auto", "llso"])
def test_nothing_is_bought_for_a_model_that_keeps_its_limits_but_does_not_converge(
    tmp_path, method
):
    """Larger pipes would keep the pump from starting, and so end the trouble."""
    network = add(
        HUNTING.replace("B 20 30", "B 20 30 day"), "[PATTERNS]\nday 0.5 0.5 1\n[TIMES]\nDuration 4"
    )
    result = solve(load(tmp_path, network, ENLARGE), method)
    assert (result.feasible, result.cost, result.stop_reason) == (False, 0, "not_converged")
    assert "at 2:00" in result.diagnosis[0] and "No pipes are bought" in result.diagnosis[1]


def test_only_the_real_shortfall_is_paid_for_beside_such_a_case(tmp_path):
    network = add(
        HUNTING.replace("B 20 30", "B 20 30 day\n FAR 20 0"),
        "[PIPES]\n SPUR R FAR 300 50 120\n[PATTERNS]\nday 0.5 0.5 1\n[TIMES]\nDuration 4",
    )
    fire = '[[cases]]\nname = "fire"\ntime = "0:00"\nextra_demand = { FAR = "10 L/s" }'
    result = solve(load(tmp_path, network, ENLARGE + fire))
    assert not result.feasible and result.cost == 300 * 50
    assert [case["failure"] is None for case in result.to_dict()["cases"]] == [False, True]


def test_the_cure_that_is_given_works(tmp_path):
    network = LOOP.replace("LPS", "LPS\n Trials 2\n Accuracy 0.00001")
    limits = 'min_pressure = "1 m"'
    result = solve(load(tmp_path, network.replace("700  100", "700  200"), ENLARGE, limits=limits))
    assert result.cost == 0 and "EPANET runs to the end: Trials 200." in result.diagnosis[2]
    mended = add(network.replace("700  100", "700  200"), "[OPTIONS]\nTrials 200")
    assert inpdesign.check(load(tmp_path, mended, ENLARGE, limits=limits)).feasible


def test_a_run_that_halts_within_its_limits_is_one_failure(tmp_path):
    network = add(
        HUNTING.replace("B 20 30", "B 20 30 day"), "[PATTERNS]\nday 0.5 0.5 1\n[TIMES]\nDuration 4"
    )
    catalog = "diameter_mm,cost_per_m,roughness\n200,100,120\n"
    result = inpdesign.check(load(tmp_path, network, group("size", ids=["P1"]), catalog))
    assert repr(result.to_dict()["after"]["failures"]) == "1"
    assert list(result.projects["failures_left"]) == [1]
