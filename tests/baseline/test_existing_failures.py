"""`existing_failures = "hold"`: nobody gets worse off, and nothing else must be fixed."""

import pytest
from helpers import ENLARGE, LINE, fire, hazen_williams, load, solve, velocity

import inpdesign

HOLD = 'existing_failures = "hold"\n'
ESTATE = '[[cases]]\nname = "estate"\nextra_demand = { A = "20 L/s" }\n'


def pressure_at_b(first, second, at_a=0.0, at_b=0.03):
    lost = hazen_williams(at_a + at_b, first, 1000, 130 if first != 0.2 else 120)
    return 50 - lost - hazen_williams(at_b, second, 500, 130 if second != 0.15 else 120)


def test_a_development_pays_only_for_what_it_makes_worse(tmp_path):
    today = pressure_at_b(0.2, 0.15)
    assert pressure_at_b(0.2, 0.15, 0.02) < today < pressure_at_b(0.2, 0.2, 0.02) < 45
    problem = load(tmp_path, LINE, ENLARGE + ESTATE, limits=HOLD + 'min_pressure = "45 m"')
    assert "already missed today at 1 node, which will be held" in problem.warnings[0]
    assert not inpdesign.check(problem).feasible


def test_the_input_itself_is_feasible_also_below_zero_in_a_fire(tmp_path):
    assert pressure_at_b(0.2, 0.15, at_b=0.08) < 0
    limits = HOLD + 'min_pressure = "45 m"\nmax_velocity = "1 m/s"'
    result = solve(load(tmp_path, LINE, ENLARGE + fire("50 L/s"), limits=limits))
    assert (result.feasible, result.cost, result.exceptions) == (True, 0, ["B", "A"])


def test_the_cheapest_design_keeps_todays_pressure(tmp_path):
    limits = HOLD + 'min_pressure = "35 m"'
    result = solve(load(tmp_path, LINE, ENLARGE + ESTATE, limits=limits))
    assert pressure_at_b(0.2, 0.15) < 35
    assert (result.feasible, result.cost) == (True, 500 * 110)
    held = result.to_dict()["held_nodes"][0]
    assert held["held_at"] == pytest.approx(pressure_at_b(0.2, 0.15), abs=0.01)


def test_a_new_customer_gets_the_full_minimum(tmp_path):
    limits = HOLD + 'min_pressure = "55 m"\nhold_tolerance = "20 m"'
    result = solve(load(tmp_path, LINE, ENLARGE + ESTATE, limits=limits))
    assert result.exceptions == ["B"]
    assert result.nodes["min_pressure_m"][0] >= 55
    assert result.cost == 1000 * 150


@pytest.mark.parametrize("params", [{}, {"enumerate": False}])
def test_a_velocity_may_stay_too_high_but_not_rise(tmp_path, params):
    assert velocity(0.04, 0.25) < 0.9 < velocity(0.03, 0.2)
    limits = HOLD + 'min_pressure = "10 m"\nmax_velocity = "0.5 m/s"'
    spec = ENLARGE + ESTATE.replace("20", "10")
    result = solve(load(tmp_path, LINE, spec, limits=limits), params=params)
    assert result.feasible
    assert result.pipes["diameter_mm"].tolist() == [250, 150]
    assert "maximum velocity is already missed today at 2 pipes" in str(result.warnings)


def test_a_pressure_may_stay_too_high(tmp_path):
    limits = HOLD + 'min_pressure = "10 m"\nmax_pressure = "20 m"'
    assert inpdesign.check(load(tmp_path, LINE, ENLARGE + ESTATE, limits=limits)).feasible
