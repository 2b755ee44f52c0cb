"""The shortcuts in a sweep change no verdict. The oracle is a separate run of EPANET 2.2."""

import numpy as np
import pytest
from epanet22 import Epanet22
from helpers import KEEP, LINE, STANDBY, add, fire, hazen_williams, load, streets

import inpdesign
from inpdesign.engine.run import Detail
from inpdesign.simulation.simulator import Simulator
from inpdesign.verdict.assessment import assess


def lowest_in_epanet(result, folder, case, nodes):
    return Epanet22(result.save(folder, [case])[1]).lowest(nodes).min()


def test_a_small_fire_in_a_large_flow_gets_its_whole_head_loss(tmp_path):
    """The fire changes the total flow so little that EPANET would stop after one warm trial."""
    network = streets(100, 120).replace(" H 0 1", " H 0 1\n CITY 0 40000")
    network = network.replace("[OPTIONS]", " BIG R CITY 10 5000 130\n[OPTIONS]")
    problem = load(tmp_path, network, KEEP + fire("5 L/s", '"E*"'))
    simulator = Simulator(problem, problem.model.today, 1.0)
    first, second = (simulator.solve(case, warm=True) for case in problem.cases[1:])
    assert second.run.is_warm and not first.run.is_warm
    loss = hazen_williams(0.005, 0.05, 120, 130)
    assert second.pressure.min() == pytest.approx(50 - loss, abs=0.02)


def test_a_pump_that_one_fire_starts_is_off_again_for_the_next(tmp_path):
    network = STANDBY.replace(" IN 0 0", " IN 0 0\n NEAR 0 0")
    network = network.replace("[PUMPS]", " P3 R NEAR 10 300 130\n[PUMPS]")
    problem = load(
        tmp_path, network, KEEP + fire("12 L/s", '["TOWN", "NEAR"]'), top='engine = "2.3"'
    )
    simulator, pump = Simulator(problem, problem.model.today, 1.0), problem.network.link_index["U"]
    by_name = {case.name: case for case in problem.cases}
    runs = [
        simulator.loaded(by_name[f"fire at {node}"]).run(Detail.STATUS, warm=True)
        for node in ("TOWN", "NEAR")
    ]
    assert runs[1].is_warm and [run.flows[0, pump] > 0 for run in runs] == [True, False]


@pytest.mark.parametrize("spare", [-0.0002, 0.0002])
@pytest.mark.parametrize("is_verdict", [False, True])
def test_a_case_at_its_limit_is_decided_as_a_plain_run_decides_it(tmp_path, spare, is_verdict):
    network, spec = streets(40, 50, 60), KEEP + fire("7 L/s", '"E*"')
    today = inpdesign.check(load(tmp_path, network, spec))
    lowest = lowest_in_epanet(today, tmp_path / "out", "fire at E2", ["E2"])
    problem = load(tmp_path, network, spec, limits=f'min_pressure = "{lowest - spare} m"')
    solved = assess(problem, problem.model.today, is_verdict=is_verdict)
    assert [case.holds for case in solved.cases] == [True, True, True, spare > 0]


@pytest.mark.epanet22
@pytest.mark.parametrize("is_verdict", [False, True])
def test_a_fire_that_only_one_engine_fails_is_noticed(tmp_path, is_verdict):
    """The engines agree without a fire. With one, only 2.3 starts the pump."""
    problem = load(
        tmp_path, STANDBY, KEEP + fire("12 L/s", '["IN", "TOWN"]'), limits="min_pressure = 24"
    )
    solved = assess(problem, problem.model.today, is_verdict=is_verdict)
    assert solved.base.holds and solved.by_name["fire at TOWN"].fails_in == ("2.2",)


def test_strain_is_the_share_of_the_margin_that_a_fire_uses(tmp_path):
    problem = load(tmp_path, streets(10, 50, 100), KEEP + fire("7 L/s", '"E*"'))
    fires = assess(problem, problem.model.today, is_verdict=False).cases[1:]
    expected = np.array([hazen_williams(0.007, 0.05, length, 130) for length in (10, 50, 100)]) / 25
    assert [case.strain for case in fires] == pytest.approx(expected, rel=0.01)
    assert [case.is_mild for case in fires] == [True, False, False]


def test_a_fire_that_takes_a_pump_near_the_end_of_its_curve_is_not_mild(tmp_path):
    """The pump gives 10 L/s without the fire, and its curve ends at 30. Pressures hardly change."""
    network = LINE.replace(" B 20 30", " B 20 10\n OUT 0 0").replace(" P1 R A", " P1 OUT A")
    network = add(network, "[PUMPS]\n U R OUT HEAD C\n[CURVES]\n C 1 50\n C 30 45")
    problem = load(tmp_path, network, KEEP + fire("16 L/s", '"A"'))
    case = assess(problem, problem.model.today, is_verdict=False).cases[1]
    assert case.holds and case.strain == pytest.approx(16 / 20, rel=1e-3) and not case.is_mild


def test_an_input_that_needs_no_works_still_gets_a_full_verdict(tmp_path):
    problem = load(tmp_path, streets(10, 20), KEEP + fire("5 L/s", '"E*"'))
    result = inpdesign.optimize(problem, workers=1)
    assert result.feasible and result.cost == 0 and result._findings.after.is_verdict
