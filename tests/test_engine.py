"""The evaluator against hand calculations, EPANET 2.2 and epyt."""

import contextlib
import io
import math
import warnings

import numpy as np
import pytest
from helpers import (
    LINE,
    LOOP,
    Epanet22,
    add,
    example,
    group,
    hazen_williams,
    in_epanet22,
    load,
    solve,
)

import inpdesign
from inpdesign.engine import bulk, project, toolkit
from inpdesign.engine.network import FLOW_UNITS
from inpdesign.evaluation.evaluator import TOTAL, Evaluator
from inpdesign.problem.decisions import Design
from inpdesign.search import pool

KEEP = group("keep", "size")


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
    ours = problem.friction.loss(*map(np.array, (0.03, 0.15, roughness, 500, 4)))
    assert ours == pytest.approx(10 + theirs["A"][0] - 20 - theirs["B"][0], rel=1e-3)


@pytest.mark.parametrize("pump", ["POWER 4.52", "4.52", "power 4.52 speed 1"])
def test_si_pump_power_is_as_in_epanet_22(tmp_path, pump):
    network = example("goyang").document.to_bytes().decode().replace("POWER 4.52", pump)
    assert pressures(tmp_path, network)["1"] == pytest.approx(15.62, abs=0.005)


def test_a_mended_engine_needs_no_power_correction(monkeypatch):
    """The probe is given the power that a mended EPANET would really use."""
    fault = 1 / project.si_power_scale("2.3")
    monkeypatch.setattr(
        project,
        "Handle",
        lambda text, engine: toolkit.Handle(
            text.replace("POWER 10", f"POWER {10 / fault}"), engine
        ),
    )
    assert project.si_power_scale.__wrapped__("2.3") == pytest.approx(1, abs=2e-5)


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
        from inpdesign.problem.construction import split

        designs = split(
            problem,
            designs.options,
            np.maximum(designs.options - 2, 0),
            rng.random(designs.options.shape),
        )
    forward, evaluator = Evaluator(problem).breaches(designs), Evaluator(problem)
    assert forward[:, TOTAL].any()
    for row in rng.permutation(40):
        assert np.array_equal(evaluator.breaches(designs.take(np.array([row])))[0], forward[row])


def test_the_compiled_loop_sets_what_the_plain_one_does(monkeypatch):
    problem, breaches = example("hillside"), []
    designs = Design(np.random.default_rng(0).integers(problem.decisions.counts, size=(20, 14)))
    for after in (math.inf, -1):
        monkeypatch.setattr(bulk, "COMPILE_AFTER", after)
        breaches.append(Evaluator(problem).breaches(designs))
    assert bulk._compiled() and breaches[0].any() and np.array_equal(*breaches)


def test_an_unconverged_solution_is_not_feasible(tmp_path):
    network = LOOP.replace("LPS", "LPS\n Trials 1\n Accuracy 0.00001\n Unbalanced Continue")
    result = solve(load(tmp_path, network, limits='min_pressure = "1 m"'), "sta")
    assert not result.feasible
    assert "did not converge" in result.diagnosis[0]


def test_a_node_cut_off_by_a_control_is_not_feasible_however_small_its_demand(tmp_path):
    network = add(
        LINE.replace("B 20 30", "B 20 1e-9"),
        "[CONTROLS]\nLINK P2 CLOSED AT TIME 1\n[TIMES]\nDuration 2",
    )
    result = inpdesign.check(load(tmp_path, network, KEEP))
    assert not result.feasible
    assert "cut off B at 1:00" in result.diagnosis[0]


def test_a_pressure_driven_model_is_designed_for_its_full_demand(tmp_path):
    network = LOOP.replace("LPS", "LPS\n Demand Model PDA\n Required Pressure 60")
    result = solve(load(tmp_path / "pda", network))
    assert result.cost == solve(load(tmp_path / "plain")).cost
    assert any("full demand" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["hanoi", "new-york", "hillside"])
def test_the_output_gives_our_pressures_in_both_versions(tmp_path, name):
    from epyt import epanet

    result = solve(example(name), max_evaluations=150)
    paths = result.save(tmp_path, cases=["*"])
    nodes, scale = result.nodes, 0.3048 / 0.4333 / 0.3048 if name == "new-york" else 1
    cases = [
        Epanet22(path, runs=7 if name == "hillside" and "fire" not in path.name else 1).lowest(
            nodes["node"]
        )
        for path in paths
        if path.name.startswith("case")
    ]
    assert np.min(cases, axis=0) == pytest.approx(nodes.iloc[:, 2].to_numpy() * scale, abs=2e-3)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(record=True):
        model = epanet(str(paths[0]))
        heads = model.getComputedHydraulicTimeSeries().Head.min(axis=0) - model.getNodeElevations()
        model.unload()
    assert np.ravel(heads)[: len(nodes)] == pytest.approx(
        Epanet22(paths[0]).lowest(nodes["node"]), abs=2e-3
    )


def test_nothing_is_written_beside_the_input_or_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = load(tmp_path, LOOP.replace("LPS", "LPS\n Hydraulics Save stored.hyd"))
    (tmp_path / "network.txt").write_text("the user's notes")
    before = sorted(tmp_path.iterdir())
    assert solve(problem).feasible
    assert sorted(tmp_path.iterdir()) == before


def test_the_cache_is_bounded_and_answers_repeats(monkeypatch):
    monkeypatch.setattr(pool, "CACHE_ENTRIES", 50)
    cache = pool.Cache(lambda designs: np.tile(designs.options[:, :1] * 1.0, 3))
    for first in range(0, 250, 10):
        values = np.r_[first : first + 10, first]
        assert cache.breaches(Design(values[:, None]))[:, 0].tolist() == values.tolist()
    assert cache.solved == 250
    assert len(cache._young) + len(cache._old) <= 2 * 60


def test_another_hazen_williams_constant_scales_every_loss(tmp_path):
    problem = load(
        tmp_path, LINE, group("keep", "size", ids=["P1"]), top="hazen_williams_constant = 10.5088"
    )
    record = inpdesign.check(problem).to_dict()
    loss = hazen_williams(0.03, 0.2, 1000, 120) + hazen_williams(0.03, 0.15, 500, 120)
    assert record["after"]["tightest"][0]["margin"] == pytest.approx(25 - loss, abs=2e-3)
    assert record["hazen_williams"]["tightest"][0]["margin"] == pytest.approx(
        25 - loss * 10.5088 / 10.6668, abs=2e-3
    )


@pytest.mark.parametrize(
    ("engine", "variable"),
    [("2.3", "INPDESIGN_EPANET_LIBRARY"), ("2.2", "INPDESIGN_EPANET22_LIBRARY")],
)
def test_a_missing_library_gets_advice(monkeypatch, tmp_path, engine, variable):
    monkeypatch.setenv(variable, str(tmp_path / "none.so"))
    with pytest.raises(inpdesign.InpDesignError, match=variable):
        toolkit.library.__wrapped__(engine)


def test_velocity_limits_hold_in_epanet_22(tmp_path):
    limits = 'min_pressure = "10 m"\nmax_velocity = "1.1 m/s"\nmin_velocity = "0.3 m/s"'
    solved = in_epanet22(solve(load(tmp_path, limits=limits)), tmp_path / "out")
    assert all(0.3 <= speeds[0] <= 1.1 for speeds in solved.velocity.values())
    assert round(solved.diameter["P1"]) == 250 > 1000 * math.sqrt(0.05 / 1.1 * 4 / math.pi) > 200
