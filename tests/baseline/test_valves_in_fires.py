"""A fire that starves a valve today excuses it, also if fires are solved several at a time."""

import pytest
from epanet22 import Epanet22
from helpers import ENLARGE, fire, load, streets

from inpdesign.baseline import today
from inpdesign.engine.open_network import OpenNetwork

NETWORK = (
    streets(*[5] * 20)
    .replace(" S9 0 0", " S9 0 0\n EV 0 0\n OUT 0 0")
    .replace(" R 50", " R 50\n LOW 40")
    .replace(
        "[OPTIONS]",
        " IN R EV 300 100 130\n ON OUT LOW 10 100 130\n[VALVES]\n V EV OUT 100 FCV 10\n[OPTIONS]",
    )
)


@pytest.mark.parametrize("worth_grouping", [0.0, 1e9])
def test_only_the_fire_that_starves_a_valve_excuses_it(tmp_path, monkeypatch, worth_grouping):
    monkeypatch.setattr(today, "_WORTH_GROUPING", worth_grouping)
    problem = load(tmp_path, NETWORK, ENLARGE + fire("8 L/s", '"E*"'))
    burning = tmp_path / "burning.inp"
    burning.write_text(NETWORK.replace(" EV 0 0", " EV 0 8"), encoding="utf-8")
    assert Epanet22(burning).flow["V"][0] < 9 < Epanet22(tmp_path / "network.inp").flow["V"][0]
    for cases in filter(None, (problem.cases, problem.second_cases)):
        assert len(cases) == 22
        assert [case.name for case in cases if not case.baseline.valves] == ["fire at EV"]


def test_fires_in_groups_need_fewer_solves(tmp_path, monkeypatch):
    """The first group of 8 fires leaves the valve alone, so one solve replaces eight."""
    solves, run = [], OpenNetwork.run

    def counting(*arguments, **keywords):
        solves[-1] += 1
        return run(*arguments, **keywords)

    monkeypatch.setattr(OpenNetwork, "run", counting)
    for worth_grouping in (0.0, 1e9):
        monkeypatch.setattr(today, "_WORTH_GROUPING", worth_grouping)
        solves.append(0)
        load(tmp_path, NETWORK, ENLARGE + fire("8 L/s", '"E*"'))
    assert solves[0] <= solves[1] - 7
