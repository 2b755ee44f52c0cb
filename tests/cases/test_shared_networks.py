"""Steady cases share an open network, and no case's demands are left over for the next."""

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import KEEP, LOOP, fire, load

from inpdesign.engine.open_network import OpenNetwork
from inpdesign.simulation.simulator import Simulator

CASES = (
    "[[cases]]\ndemand_multiplier = 1.5\n"
    + fire("4 L/s", '["B", "C"]', "demand_multiplier = 0.5")
    + fire("4 L/s", '["C"]', "demand_multiplier = 1.2").replace('"fire"', '"peak fire"')
)
# For each case, its multiplier and its fire flows at A, B and C.
LOADS = [(1, 0), (1.5, 0), (0.5, [0, 4, 0]), (0.5, [0, 0, 4]), (1.2, [0, 0, 4])]


def network_with(demands, multiplier):
    a, b, c = demands
    text = LOOP.replace("10    5", f"10 {a}").replace("12    20", f"12 {b}")
    return text.replace("15    25", f"15 {c}").replace(
        "LPS", f"LPS\n Demand Multiplier {multiplier}"
    )


@pytest.mark.parametrize(("at_a", "opens"), [(5, 1), (-5, 4)], ids=["customer", "well"])
def test_cases_in_any_order_give_the_pressures_of_plain_epanet(tmp_path, monkeypatch, at_a, opens):
    base, handles = np.array([at_a, 20, 25]), set()
    problem = load(tmp_path, network_with(base, 0.8), KEEP + CASES)
    run = OpenNetwork.run

    def noting(opened, *arguments):
        handles.add(opened)
        return run(opened, *arguments)

    monkeypatch.setattr(OpenNetwork, "run", noting)
    monkeypatch.setattr(Simulator, "_most_open", 10)
    simulator = Simulator(problem, problem.model.today, 1.0)
    for number in (3, 4, 0, 2, 1, 4, 3, 0):
        factor, fires = LOADS[number]
        by_hand = tmp_path / "by-hand.inp"
        demands = 0.8 * np.where(base > 0, factor * base, base) + fires
        by_hand.write_text(network_with(demands, 1), encoding="utf-8")
        expected = [Epanet22(by_hand).lowest([node]).min() for node in "ABC"]
        solved = simulator.solve(problem.cases[number], warm=True)
        assert solved.pressure[0] == pytest.approx(expected, abs=0.01)
    assert len(handles) == opens
