"""The last check falls back on an earlier design, and solves every case only once if it can."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import STANDBY, group, load

from inpdesign.assets.design import Design
from inpdesign.inp.works import Built
from inpdesign.search.driver import Budget, Candidate
from inpdesign.search.shortcuts import SearchCases
from inpdesign.study import verification
from inpdesign.verdict.assessment import assess


@pytest.mark.parametrize(
    ("sizes", "chosen"),
    [
        ([(3, 3), (2, 2), (1, 1), (0, 0)], 2),
        ([(1, 1), (0, 0)], 0),
        ([(3, 3), (2, 1)], 2),  # a neighbour of the one that fails, and not the dear one
    ],
)
def test_cases_in_which_the_engines_differ_go_first(tmp_path, monkeypatch, sizes, chosen):
    """Under 200 mm the town needs the pump that only 2.3 starts."""
    spec = group("size", ids=["P*"]) + "[[cases]]\ndemand_multiplier = 1\n" * 30
    problem = load(tmp_path, STANDBY.replace(" 200 130", " 100 130"), spec)
    before = assess(problem, Built(problem.model.document, {}, {}))
    designs = [Design(np.array(own)) for own in sizes]
    finalists = [Candidate(0.0, float(problem.costs.price(own)), own) for own in designs]
    driver = SimpleNamespace(
        cases=SearchCases(problem, before, 1, shorten=True),
        budget=Budget(),
        best=finalists[-1],
        finalists=finalists,
        history=[],
        seconds=0,
        evaluations=0,
        warnings=[],
    )
    solved = []

    def counting(own, *arguments, **keywords):
        solved.append(len(own.cases))
        return assess(own, *arguments, **keywords)

    monkeypatch.setattr(verification, "assess", counting)
    found = verification.verified(problem, driver, before)
    assert found.design.options.tolist() == [chosen, chosen] and found.feasible == (chosen == 2)
    assert len(driver.warnings) == found.feasible and solved.count(31) <= 1
