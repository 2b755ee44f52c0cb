"""`unreachable = "hold"` never passes a customer without water, and the verdict counts the held."""

import pytest
from epanet22 import Epanet22, in_epanet22
from helpers import (
    ENLARGE,
    LINE,
    LOOP,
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
    assert result.feasible and "today: C" in result.warnings[0]
    assert (
        solved.lowest("AB").min() >= 30 and solved.pressure["C"][0] >= today.pressure["C"][0] - 1e-3
    )
