"""The verdict on a written network."""

import contextlib
import io
import warnings

import numpy as np
import pytest
from epanet22 import Epanet22
from generate import generate
from helpers import (
    KEEP,
    LINE,
    LOOP,
    OUTAGE,
    add,
    example,
    fire,
    group,
    hazen_williams,
    load,
    solve,
)

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.simulation.evaluator import Evaluator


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
    assert "B is cut off at 1:00, because link P2 is closed" in result.diagnosis[0]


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
    cases = [Epanet22(path).lowest(nodes["node"]) for path in paths if path.name.startswith("case")]
    assert np.min(cases, axis=0) == pytest.approx(nodes.iloc[:, 2].to_numpy() * scale, abs=2e-3)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(record=True):
        model = epanet(str(paths[0]))
        heads = model.getComputedHydraulicTimeSeries().Head.min(axis=0) - model.getNodeElevations()
        model.unload()
    assert np.ravel(heads)[: len(nodes)] == pytest.approx(
        Epanet22(paths[0]).lowest(nodes["node"]), abs=2e-3
    )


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


def test_threads_change_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr("inpdesign.simulation.threads.SOLVES_PER_THREAD", 1)
    spec = generate(tmp_path, pipes=40, loops=0.3)
    spec.write_text(spec.read_text() + group("keep", "duplicate") + OUTAGE + fire("400000 L/s"))
    found = []
    for workers in (1, 3):
        problem = inpdesign.load(spec, workers=workers)
        result, design = (
            inpdesign.check(problem, workers=workers),
            Design(problem.decisions.strongest[None] // 8),
        )
        breach = Evaluator(problem, workers).scores(design).tolist()
        found.append((result.to_dict(), result.fire_flows.to_csv(), result.nodes.to_csv(), breach))
    assert found[0] == found[1] and found[0][3][0][0] > 0
