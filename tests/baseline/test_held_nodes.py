"""`unreachable = "hold"` never passes a customer without water, and the verdict counts the held."""

import pytest
from epanet22 import Epanet22, in_epanet22
from helpers import (
    ENLARGE,
    LINE,
    LOOP,
    fire,
    load,
    solve,
)

import inpdesign

HOLD = 'min_pressure = "25 m"\nunreachable = "hold"'
HILL = LINE.replace("B 20 30", "B 55 8")  # 15 m below the reservoir


def test_a_held_customer_is_brought_above_zero(tmp_path):
    result = solve(load(tmp_path, HILL.replace("500 150", "500 50"), ENLARGE, limits=HOLD))
    pressure = in_epanet22(result, tmp_path / "out").pressure["B"][0]
    assert result.feasible and result.cost == 500 * 50 and 0 <= pressure < 15
    assert result.exceptions == result.to_dict()["exceptions"] == ["B"]
    words = f"except at 1 held node, the lowest B at {pressure:.1f} m"
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert words in repr(result).splitlines()[0] and f"<strong>Feasible, {words}</strong>" in page
    assert "Every limit is met" not in page


def test_a_customer_above_the_source_cannot_be_held(tmp_path):
    result = solve(load(tmp_path, LINE.replace("B 20 30", "B 75 8"), ENLARGE, limits=HOLD))
    assert result.stop_reason == "impossible" and "5.00 m short" in result.diagnosis[0]
    assert "at or above zero" in result.diagnosis[1]


def test_a_limit_table_can_allow_a_customer_below_zero(tmp_path):
    (tmp_path / "limits.csv").write_text("node,min_pressure_m\nB,-10\n")
    limits = f'{HOLD}\ntable = "limits.csv"'
    assert solve(load(tmp_path, LINE.replace("B 20 30", "B 75 8"), ENLARGE, limits=limits)).feasible


@pytest.mark.parametrize("demand", ["8", "1e-9"])
def test_a_held_customer_may_not_be_cut_off(tmp_path, demand):
    network = HILL.replace("55 8", f"55 {demand}").replace("150 120", "150 120 0 Closed")
    result = inpdesign.check(load(tmp_path, network, ENLARGE, limits=HOLD))
    assert not result.feasible and "B is cut off" in result.diagnosis[0]


def test_a_customer_with_no_minimum_stays_above_zero(tmp_path):
    (tmp_path / "limits.csv").write_text("node,min_pressure_m\nA,20\n")
    problem = load(
        tmp_path, LINE.replace("B 20 30", "B 71 8"), ENLARGE, limits='table = "limits.csv"'
    )
    assert not solve(problem).feasible


def test_unreachable_nodes_can_be_held_at_todays_pressure(tmp_path):
    problem = load(
        tmp_path,
        LOOP.replace("15    25", "40    25"),
        limits='min_pressure = "30 m"\nunreachable = "hold"',
    )
    result, today = solve(problem), Epanet22(tmp_path / "network.inp")
    solved = in_epanet22(result, tmp_path / "out")
    assert result.feasible and "today's pressure: C" in result.warnings[0]
    assert (
        solved.lowest("AB").min() >= 30 and solved.pressure["C"][0] >= today.pressure["C"][0] - 1e-3
    )


@pytest.mark.parametrize(("tolerance", "feasible"), [("", False), ("0.01", False), ("0.1", True)])
def test_a_held_node_may_fall_by_the_tolerance(tmp_path, tolerance, feasible):
    network = HILL.replace("[OPTIONS]", "[TIMES]\n Duration 2\n[OPTIONS]")
    limits = HOLD + (f'\nhold_tolerance = "{tolerance} m"' if tolerance else "")
    problem = load(tmp_path, network, ENLARGE, limits=limits)
    design = tmp_path / "rougher.inp"
    design.write_text(network.replace("150 120", "150 117"), encoding="utf-8")
    today, lower = (Epanet22(path).pressure["B"][0] for path in (tmp_path / "network.inp", design))
    assert 0.02 < today - lower < 0.09
    result = inpdesign.check(problem, design)
    assert result.feasible == feasible
    assert ('set hold_tolerance = "0.10 m"' in " ".join(result.diagnosis)) != feasible
    assert (f"pressure less {tolerance} m" in result.warnings[0]) == bool(tolerance)
    held_at = result.to_dict()["held_nodes"][0]["held_at"]
    assert held_at == pytest.approx(today - float(tolerance or 0), abs=0.002)


def test_a_tolerance_needs_held_nodes_and_cannot_be_negative(tmp_path):
    problem = load(tmp_path, HILL, ENLARGE, limits='min_pressure = "9 m"\nhold_tolerance = "1 m"')
    assert 'no effect without unreachable = "hold"' in problem.warnings[0]
    with pytest.raises(inpdesign.InpDesignError, match=r"hold_tolerance.*cannot be negative"):
        load(tmp_path, HILL, ENLARGE, limits=f'{HOLD}\nhold_tolerance = "-1 m"')


def test_in_a_fire_only_the_nodes_that_no_pipes_can_help_are_held(tmp_path):
    """B is too high in every fire. Large pipes can keep A at its minimum in the fire at A."""
    problem = load(tmp_path, HILL, ENLARGE + fire("85 L/s", '["A"]'), limits=HOLD)
    burning = tmp_path / "burning.inp"
    burning.write_text(HILL.replace("A 10 0", "A 10 85"), encoding="utf-8")
    assert Epanet22(burning).pressure["A"][0] < 25
    assert problem.held_nodes == ["B"]
