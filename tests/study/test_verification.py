"""The last check falls back on an earlier design, and solves every case only once if it can."""

import numpy as np
import pytest
from helpers import STANDBY, group, load, load_drained_in_base

from inpdesign.assets.design import Design
from inpdesign.inp.works import Built
from inpdesign.search.allowance import Allowance
from inpdesign.search.candidates import Candidate
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.stages.result import StageResult
from inpdesign.simulation import work
from inpdesign.study import finalists as finalists_module
from inpdesign.study import verification
from inpdesign.verdict.assessment import assess


@pytest.mark.parametrize(
    ("sizes", "chosen"),
    [
        ([(3, 3), (2, 2), (1, 1), (0, 0)], 2),
        ([(1, 1), (0, 0)], 0),
        ([(3, 3), (2, 1)], 2),  # a neighbour of the one that fails, and not the expensive one
        ([(3, 3), (2, 0)], 2),  # a neighbour that is two sizes larger
    ],
)
def test_cases_in_which_the_engines_differ_go_first(tmp_path, monkeypatch, sizes, chosen):
    """Under 200 mm the town needs the pump that only 2.3 starts."""
    spec = group("size", ids=["P*"]) + "[[cases]]\ndemand_multiplier = 1\n" * 30
    problem = load(tmp_path, STANDBY.replace(" 200 130", " 100 130"), spec)
    before = assess(problem, Built(problem.model.document))
    designs = [Design(np.array(own)) for own in sizes]
    finalists = [Candidate(0.0, float(problem.costs.price(own)), own) for own in designs]
    allowance = Allowance()
    checking = verification.Verification(SearchProblem(problem, before, allowance.pool), allowance)
    solved = []

    def counting(own, *arguments, **keywords):
        solved.append(len(own.cases))
        return assess(own, *arguments, **keywords)

    monkeypatch.setattr(verification, "assess", counting)
    found = checking.of(StageResult("finished", finalists[-1], finalists))
    assert found.design.options.tolist() == [chosen, chosen] and found.feasible == (chosen == 2)
    assert len(allowance.warnings) == found.feasible and solved.count(31) <= 1


@pytest.mark.parametrize(("slow_case", "chosen"), [(0.0, 2), (np.inf, 3)])
def test_in_a_sensitive_case_a_neighbour_is_tried_before_another_finalist(
    tmp_path, monkeypatch, slow_case, chosen
):
    monkeypatch.setattr(work, "_SLOW_CASE", slow_case)
    monkeypatch.setattr(finalists_module, "_LARGE_COST_RATIO", 100)
    spec = group("size", ids=["P*"]) + "[[cases]]\ndemand_multiplier = 1\n"
    problem = load(tmp_path, STANDBY.replace(" 200 130", " 100 130"), spec)
    before, allowance = assess(problem, Built(problem.model.document)), Allowance()
    designs = [Design(np.array(sizes)) for sizes in ((3, 3), (2, 1))]
    finalists = [Candidate(0.0, float(problem.costs.price(each)), each) for each in designs]
    search = SearchProblem(problem, before, allowance.pool)
    findings = verification.Verification(search, allowance).of(
        StageResult("finished", finalists[-1], finalists)
    )
    assert findings.feasible and findings.design.options.tolist() == [chosen, chosen]


def test_a_design_that_has_passed_a_slow_case_replaces_one_that_breaks_it(tmp_path, monkeypatch):
    """Larger pipes to FAR drain HILL in the base case, unless UP is enlarged too."""
    monkeypatch.setattr(work, "_SLOW_CASE", 0.0)
    problem = load_drained_in_base(tmp_path)
    allowance, before = Allowance(seconds=60), assess(problem, problem.model.today)
    search = SearchProblem(problem, before, allowance.pool)
    good, bad = Design(np.array([1, 1])), Design(np.array([0, 1]))
    assert not search.overlooked(search.options.in_search(good))
    best = Candidate(0.0, float(problem.costs.price(bad)), bad)
    findings = verification.Verification(search, allowance).of(
        StageResult("finished", best, [best])
    )
    assert findings.feasible and findings.design.options.tolist() == [1, 1]
