"""Solving, against hand calculations, EPANET 2.2 and epyt."""

import math

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import KEEP, LINE, LOOP, add, example, group, hazen_williams, load, solve

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.engine import bulk, open_network, toolkit
from inpdesign.engine.network import FLOW_UNITS
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.simulation.measurement import TOTAL


def pressures(folder, network):
    nodes = inpdesign.check(
        load(folder, network, KEEP, catalog="diameter_mm,cost_per_m\n150,1\n")
    ).nodes
    return dict(zip(nodes["node"], nodes.iloc[:, 2], strict=True))


@pytest.mark.parametrize(
    "unit", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS"]
)
def test_every_flow_unit_gives_the_hand_calculation(tmp_path, unit):
    thirty_litres = {
        "CFS": 1.059440, "GPM": 475.5097, "MGD": 0.684734, "IMGD": 0.570160, "AFD": 2.101369,
        "LPS": 30, "LPM": 1800, "MLD": 2.592, "CMH": 108, "CMD": 2592, "CMS": 0.03,
    }  # fmt: skip
    us = list(thirty_litres).index(unit) < 5
    metre, millimetre = (1 / 0.3048, 1 / 25.4) if us else (1, 1)
    network = (
        f"[JUNCTIONS]\nB {20 * metre} {thirty_litres[unit]}\n[RESERVOIRS]\nR {70 * metre}\n"
        f"[PIPES]\nP R B {500 * metre} {150 * millimetre} 120\n[OPTIONS]\nUnits {unit}\n"
    )
    expected = (50 - hazen_williams(0.03, 0.15, 500, 120)) * (0.4333 / 0.3048 if us else 1)
    assert pressures(tmp_path, network)["B"] == pytest.approx(expected, abs=0.005)
    factor = list(FLOW_UNITS.values())[list(thirty_litres).index(unit)]
    assert factor * thirty_litres[unit] == pytest.approx(0.03, rel=1e-5)


@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 120), ("D-W", 0.26), ("C-M", 0.012)])
def test_our_head_loss_formulas_are_epanets(tmp_path, formula, roughness):
    network = LINE.replace(" 120\n", f" {roughness} 4\n").replace(
        "LPS", f"LPS\n Headloss {formula}"
    )
    problem = load(tmp_path, network, catalog="diameter_mm,cost_per_m\n150,1\n")
    theirs = Epanet22(tmp_path / "network.inp").pressure
    ours = problem.model.friction.loss(*map(np.array, (0.03, 0.15, roughness, 500, 4)))
    assert ours == pytest.approx(10 + theirs["A"][0] - 20 - theirs["B"][0], rel=1e-3)


@pytest.mark.parametrize("pump", ["POWER 4.52", "4.52", "power 4.52 speed 1"])
def test_si_pump_power_is_as_in_epanet_22(tmp_path, pump):
    network = example("goyang").model.document.to_bytes().decode().replace("POWER 4.52", pump)
    assert pressures(tmp_path, network)["1"] == pytest.approx(15.62, abs=0.005)


def test_a_mended_engine_needs_no_power_correction(monkeypatch):
    """The probe is given the power that a mended EPANET would really use."""
    fault = 1 / open_network.si_power_scale("2.3")
    monkeypatch.setattr(
        open_network,
        "Handle",
        lambda text, engine: toolkit.Handle(
            text.replace("POWER 10", f"POWER {10 / fault}"), engine
        ),
    )
    assert open_network.si_power_scale.__wrapped__("2.3") == pytest.approx(1, abs=2e-5)


@pytest.mark.parametrize("numbers", ["40 30", "55 40 30 15 60"])
def test_old_pump_curves_are_as_in_epanet_22(tmp_path, numbers):
    network = add(LINE.replace(" P1 R A 1000 200 120\n", ""), f"[PUMPS]\n U R A {numbers}")
    assert pressures(tmp_path, network)["B"] == pytest.approx(
        Epanet22(tmp_path / "network.inp").pressure["B"][0], abs=1e-3
    )


@pytest.mark.parametrize("name", ["minor losses", "hillside", "split"])
def test_a_result_does_not_depend_on_what_came_before(tmp_path, name):
    network = LOOP.replace("100  0  Open", "100  5  Open").replace(
        "100  5  Open\n[OPT", "100  5  CV\n[OPT"
    )
    spec = group("keep", "size", "duplicate", "clean", "omit")
    problem = example(name) if name == "hillside" else load(tmp_path, network, spec)
    rng, counts = np.random.default_rng(3), problem.decisions.counts
    designs = Design(rng.integers(counts, size=(40, len(counts))))
    if name == "split":
        designs = problem.decisions.split(
            designs.options,
            np.maximum(designs.options - 2, 0),
            rng.random(designs.options.shape),
        )
    forward, evaluator = Evaluator(problem).scores(designs), Evaluator(problem)
    assert forward[:, TOTAL].any()
    for row in rng.permutation(40):
        assert np.array_equal(evaluator.scores(designs.take(np.array([row])))[0], forward[row])


def test_the_compiled_loop_sets_what_the_plain_one_does(monkeypatch):
    problem, breaches = example("hillside"), []
    designs = Design(np.random.default_rng(0).integers(problem.decisions.counts, size=(20, 14)))
    for after in (math.inf, -1):
        monkeypatch.setattr(bulk, "COMPILE_AFTER", after)
        breaches.append(Evaluator(problem).scores(designs))
    assert bulk._compiled() and breaches[0].any() and np.array_equal(*breaches)


def test_nothing_is_written_beside_the_input_or_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = load(tmp_path, LOOP.replace("LPS", "LPS\n Hydraulics Save stored.hyd"))
    (tmp_path / "network.txt").write_text("the user's notes")
    before = sorted(tmp_path.iterdir())
    assert solve(problem).feasible
    assert sorted(tmp_path.iterdir()) == before
