"""The linear model against EPANET's own response to a small change."""

import numpy as np
import pytest
from helpers import group, load

from inpdesign.assets.design import Design
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.tasks import AutoRunner
from inpdesign.search.effort import Effort

# Two reducing valves in series. The zone behind the first is also fed by a long, narrow pipe.
VALVES = """[JUNCTIONS]
 A 0 5
 B 0 0
 C 0 8
 D 0 0
 E 0 6
 F 0 4
[RESERVOIRS]
 R 100
[PIPES]
 P1 R A 900 200 130
 P2 B C 700 150 130
 P3 A C 9000 60 130
 P4 D E 600 100 130
 P5 E F 500 100 130
 P6 D F 900 100 130
[VALVES]
 V1 A B 200 PRV 70
 V2 C D 200 PRV 40
[EMITTERS]
 F 0.8
[OPTIONS]
 Units LPS
 Accuracy 0.000001
[END]
"""


@pytest.mark.parametrize("as_list", [False, True])
def test_an_extra_demand_changes_heads_as_in_epanet(tmp_path, as_list):
    cases = "".join(f'[[cases]]\nextra_demand = {{ {node} = "0.02 L/s" }}\n' for node in "ABCDEF")
    problem = load(tmp_path, VALVES, group("keep", "duplicate", ids=["P2"]) + cases)
    runner, options = AutoRunner(problem), problem.decisions.cheapest
    seen = runner.observer.whole(options, Effort(), 1, [0])
    solve = runner.evaluator.trials.solve_trial
    base, *drawn = (solve(case, Design(options[None])).run.heads[0] for case in range(7))
    actual = (base - np.array(drawn)).T / 2e-5  # per node and place of an inflow

    linear = Linearisation(
        runner.sizing, seen.blend, seen.snapshots * 2 if as_list else seen.snapshots[0]
    )
    unit, snapshot = np.eye(7)[:, :6], np.arange(6) % (1 + as_list)
    close = dict(rel=0.02, abs=0.002 * actual.max())
    assert linear.solve(unit, snapshot) == pytest.approx(actual, **close)
    assert pytest.approx(actual[:6], **close) == linear.solve(unit, snapshot, adjoint=True)[:6].T
