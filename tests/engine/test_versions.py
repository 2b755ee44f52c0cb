"""Files that only one version of EPANET takes."""

import numpy as np
import pytest
from epanet22 import in_epanet22
from helpers import KEEP, LINE, add, cli, example, hazen_williams, load, solve, write_spec

import inpdesign
from inpdesign.assets.design import Design
from inpdesign.engine import bulk
from inpdesign.simulation.evaluator import Evaluator

pytestmark = pytest.mark.epanet22


@pytest.mark.parametrize(
    ("addition", "engine", "flow"),
    [
        ("[DEMANDS]\nMULTIPLY 1.5", "2.2", 0.045),
        ("[OPTIONS]\nBackflow Allowed Yes", "2.3", 0.03),
    ],
)
def test_a_file_that_one_version_opens_is_judged_by_it(tmp_path, addition, engine, flow):
    cases = '[[cases]]\nname = "half"\ndemand_multiplier = 0.5\n'
    result = inpdesign.check(load(tmp_path, add(LINE, addition), KEEP + cases))
    assert result.engines == [engine]
    assert any(f"by {engine} alone" in own and "line 12" in own for own in result.warnings)
    for column, share in (("min_pressure_m", 1), ("max_pressure_m", 0.5)):
        loss = hazen_williams(share * flow, 0.2, 1000, 120)
        assert result.nodes[column][0] == pytest.approx(60 - loss, abs=0.005)


def test_a_design_saved_by_the_newer_version_is_checked_by_it(tmp_path):
    problem = load(tmp_path, LINE, KEEP)
    (tmp_path / "saved.inp").write_text(add(LINE, "[LEAKAGE]"))
    result = inpdesign.check(problem, tmp_path / "saved.inp")
    assert result.engines == ["2.3"] and "[LEAKAGE]" in "".join(result.warnings)


@pytest.mark.parametrize(
    "network",
    [
        add(LINE, '[ENERGY]\nGlobal Pattern ""'),
        LINE.replace(" B 20 30", ' B 20 30 ""').replace(" R 70", ' R 70 ""'),
        LINE.replace(" 120\n", " 0\n").replace("LPS", "LPS\n Headloss D-W"),
    ],
    ids=["empty energy pattern", "empty patterns", "smooth pipes"],
)
def test_what_epanet_22_runs_is_accepted(tmp_path, network):
    catalog = "diameter_mm,cost_per_m\n150,1\n200,2\n"
    result = solve(load(tmp_path, network, KEEP, catalog, 'min_pressure = "40 m"'))
    theirs = in_epanet22(result, tmp_path / "out").pressure["B"][0]
    assert result.feasible and result.nodes["min_pressure_m"][1] == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize(
    "addition",
    [
        "[SOURCES]\nR CONCEN",
        "[RULES]\nRULE 1\nIF SYSTEM TIME > 1\nTHEN PIPE P1 STATUS IS OPEN\nPRIORITY",
    ],
    ids=["source", "priority"],
)
def test_a_line_that_crashes_epanet_gets_a_message(tmp_path, addition):
    spec, line = write_spec(tmp_path, add(LINE, addition), KEEP), 11 + addition.count("\n")
    for engine in ("2.2", "both"):
        done = cli("check", spec, "--engine", engine)
        assert done.returncode == 2 and f"line {line}: this line crashes EPANET" in done.stderr


def test_epanet_22_gives_the_same_in_any_order_compiled_or_not(monkeypatch):
    problem, found = example("hillside", engine="2.2"), []
    designs = Design(np.random.default_rng(0).integers(problem.decisions.counts, size=(12, 14)))
    for after, order in ((np.inf, np.arange(12)), (-1, np.arange(12)[::-1])):
        monkeypatch.setattr(bulk, "COMPILE_AFTER", after)
        found.append(Evaluator(problem).scores(designs.take(order))[order])
    assert found[0].any() and np.array_equal(*found)
