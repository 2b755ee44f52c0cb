"""Single hours must add up to the whole run, or a plan would be made for another network."""

import numpy as np
import pytest
from by_hand import HOUR, Model, Run
from towns import ENERGY, PUMPED, REFILL, edited, problem_of

from inpdesign.engine.periods import Periods
from inpdesign.engine.run import Detail
from inpdesign.simulation.simulator import Simulator

BY_CLOCK = ["LINK U CLOSED AT CLOCKTIME 3:30 AM", "LINK U 0.9 AT TIME 9"]
BY_RULE = ["RULE 1", "IF TANK T LEVEL ABOVE 3", "THEN PUMP U STATUS IS CLOSED"]


@pytest.mark.parametrize("more", [{}, {"CONTROLS": BY_CLOCK}, {"RULES": BY_RULE}], ids=str)
def test_hour_after_hour_gives_the_levels_of_plain_epanet(tmp_path, more):
    text = edited(PUMPED, **more).write(tmp_path / "given.inp").read_text()
    problem = problem_of(tmp_path, text, ENERGY + '[[operation]]\nlinks = ["U"]', REFILL)
    simulator = Simulator(problem, problem.model.today, 1.0)
    periods = Periods(simulator.loaded(problem.base_case), simulator.watched)
    states, levels = periods.first, []
    for hour in range(24):
        states = periods.solve(hour * HOUR, (hour + 1) * HOUR, states, Detail.HEADS)[0]
        levels.append(states.heads[0, 0] - 40)
    run = Run(Model(text), tmp_path / "day.inp")
    expected = np.interp(HOUR * np.arange(1, 25), run.times, run.pressure["T"])
    assert levels == pytest.approx(expected, abs=2e-3) and np.ptp(expected) > 1
