"""A search leaves out the cases that are mild today, but its design must hold in them too."""

import pytest
from epanet22 import Epanet22
from helpers import (
    DRAINED,
    DRAINED_IN_BASE,
    ENLARGE,
    fire,
    group,
    load,
    load_drained_in_base,
    solve,
    streets,
)

from inpdesign.programme import needs
from inpdesign.search import search_problem
from inpdesign.search.allowance import Allowance
from inpdesign.simulation import work
from inpdesign.verdict.assessment import assess


@pytest.fixture(autouse=True)
def _screen_small_sweeps_too(monkeypatch):
    monkeypatch.setattr(search_problem, "_WORTH_SCREENING", 0.0)


def searched_cases(problem):
    before = assess(problem, problem.model.today, is_verdict=False)
    search = search_problem.SearchProblem(problem, before, Allowance().pool)
    return [case.name for case in search.evaluator.problem.cases]


def test_only_the_strained_fires_are_searched(tmp_path):
    problem = load(tmp_path, streets(300, 5, 500, 8), ENLARGE + fire("10 L/s", '"E*"'))
    assert searched_cases(problem) == ["base", "fire at E0", "fire at E2"]
    result = solve(problem)
    assert result.feasible and result.cost == 40_000 and len(result.to_dict()["cases"]) == 5


def test_nothing_is_left_out_where_pipes_may_be_closed(tmp_path):
    spec = group("keep", "size", "omit") + fire("10 L/s", '"E*"')
    looped = streets(300, 5, 500, 8).replace("[OPTIONS]", " LOOP S1 S3 10 100 130\n[OPTIONS]")
    assert len(searched_cases(load(tmp_path, looped, spec))) == 5


@pytest.mark.parametrize("method", ["auto", "sta"])
@pytest.mark.parametrize("is_hurried", [False, True])
def test_a_mild_case_that_the_works_would_break_is_brought_back(
    tmp_path, monkeypatch, method, is_hurried
):
    """A hurried search learns of the failure only from the verdict."""
    limits = {"max_evaluations": 200}
    if is_hurried:
        monkeypatch.setattr(Allowance, "has_time_for", lambda *_: False)
        limits = {"max_evaluations": None, "time_limit": 1}
    spec = group("keep", "size", ids=["MAIN", "UP", "TO"], more="never_smaller = true")
    spec += fire("6 L/s", '["HILL", "FAR"]')
    problem = load(tmp_path, DRAINED, spec, limits='min_pressure = "22 m"')
    assert "fire at HILL" not in searched_cases(problem)
    result = solve(problem, method, **limits)
    assert result.feasible and (is_hurried or (result.pipes["action"] == "size").sum() == 2)
    case = result.save(tmp_path / "out", ["fire at HILL"])[1]
    assert Epanet22(case).lowest(["HILL"]).min() >= 22


@pytest.fixture
def _all_cases_are_slow(monkeypatch):
    monkeypatch.setattr(work, "_SLOW_CASE", 0.0)
    monkeypatch.setattr(needs, "_WORTH_SCREENING", 0.0)


@pytest.mark.usefixtures("_all_cases_are_slow")
def test_a_slow_case_that_holds_today_is_left_out_unless_its_flows_are_needed(tmp_path):
    network, fires = streets(300, 500), fire("10 L/s", '"E*"')
    problem = load(tmp_path, network, ENLARGE + fires)
    assert searched_cases(problem) == ["fire at E0", "fire at E1"]
    result = solve(problem)
    assert result.feasible and result.cost == 40_000 and len(result.to_dict()["cases"]) == 3
    tapered = load(tmp_path, network, ENLARGE + fires, limits='min_pressure = "25 m"\ntaper = true')
    assert "base" in searched_cases(tapered)


@pytest.mark.usefixtures("_all_cases_are_slow")
@pytest.mark.parametrize("method", ["auto", "sta"])
def test_a_slow_case_that_the_works_would_break_is_brought_back_and_explains_its_project(
    tmp_path, method
):
    network = DRAINED_IN_BASE.replace("UP HUB", "UP TEE")
    network = network.replace(" FAR 0 0", " FAR 0 0\n TEE 0 0")  # so that there are two projects
    network = network.replace(" TO HUB", " LINK HUB TEE 1 400 130\n TO HUB")
    problem = load_drained_in_base(tmp_path, network)
    assert searched_cases(problem) == ["fire at FAR"]
    result = solve(problem, method)
    assert result.feasible
    reasons = result.projects.set_index("pipes")["cases_without"].to_dict()
    assert reasons == {"TO": "fire at FAR", "UP": "base"}
    assert Epanet22(result.save(tmp_path / "out", ["base"])[1]).lowest(["HILL"]).min() >= 22
