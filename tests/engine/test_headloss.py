"""Our head-loss formulas against EPANET 2.2's own."""

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import load

FLOWS = np.array([0.03, 0.07, 0.09, 0.12, 0.15, 0.17, 0.6, 3])  # L/s: laminar to turbulent


@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 120), ("D-W", 0.4), ("C-M", 0.011)])
def test_losses_are_epanets(tmp_path, formula, roughness):
    nodes = "".join(f"J{n} 0 {flow}\n" for n, flow in enumerate(FLOWS))
    pipes = "".join(f"P{n} R J{n} 9000 50 {roughness} 40\n" for n in range(len(FLOWS)))
    text = f"[JUNCTIONS]\n{nodes}[RESERVOIRS]\nR 5000\n[PIPES]\n{pipes}"
    text += f"[OPTIONS]\nUnits LPS\nHeadloss {formula}\n[END]\n"
    problem = load(tmp_path, text, catalog="diameter_mm,cost_per_m\n50,1\n")
    network, solved = problem.network, Epanet22(tmp_path / "network.inp")
    ours = problem.model.friction.loss(
        FLOWS / 1000, network.diameter, network.roughness, network.length, network.minor_loss
    )
    theirs = [5000 - solved.pressure[f"J{n}"][0] for n in range(len(FLOWS))]
    assert ours == pytest.approx(theirs, rel=2e-5)


@pytest.mark.parametrize(
    "unit", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD"]
)
def test_epanets_rounded_flow_units_are_allowed_for(tmp_path, unit):
    text = "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 5000\n[PIPES]\nP R J 9000 {} 100\n[OPTIONS]\nUnits {}\n"
    bore = 50 if unit in ("LPS", "LPM", "MLD", "CMH", "CMD") else 5
    problem = load(tmp_path, text.format(bore, unit), catalog="diameter_mm,cost_per_m\n50,1\n")
    network, units = problem.network, problem.network.units
    flow = np.array([units.flow * units.flow_rounding])
    ours = network.length * problem.model.friction.gradient(
        flow, network.diameter, network.roughness
    )
    theirs = 5000 - Epanet22(tmp_path / "network.inp").pressure["J"][0]
    assert ours[0] / units.length == pytest.approx(theirs, rel=1e-7)
