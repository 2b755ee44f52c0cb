"""Why each project is needed: which load cases fail if that project alone is left out.

One *test* solves one case with one project left out. There is often no time to test every pair of
a case and a project, so the tests that are most likely to show a failure come first:

1. Drop the tests that cannot fail. The verdict gives the most head that each project saves in
   each case. In a case, drop the projects that save least, as long as together they save less
   than half of the head that the case has to spare.
2. Give each other test a priority. Within a case, the project that saves most head comes first.
   The cases that the design improves come before the other cases.
3. Run the essential tests: the first project of each improved case (every project, outside a
   sweep), and the case most at risk for each project. Give up if there is no time for these.
4. Test each project that has no reason yet in its 4 cases most at risk, then in 16, and so on.
5. Run the remaining tests by priority, while there is time.
"""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.run import Detail
from inpdesign.problem.problem import Problem
from inpdesign.programme.partial_designs import Failures, PartialDesigns
from inpdesign.verdict.assessment import CaseResult

# Shares of the allowance of `PartialDesigns`. The rest is kept for the build order.
_USUAL_SHARE = 0.4  # step 5 stops here
_URGENT_SHARE = 0.55  # steps 3 and 4 stop here
_SAFE_SHARE = 0.5  # of the head to spare, as the head saved is exact only at the design's flows
_SOLVER_NOISE = 1e-5  # metres
_IMPROVED_WEIGHT = 4  # a case that the design does not improve waits this many times as long
_WIDENING = 4  # each round of step 4 takes this many times as many cases
_BATCH_STEPS = 100  # the time steps to solve between two checks of the allowance


@dataclass(frozen=True)
class Needs:
    """The results of the tests. Tables have a row for each case and a column for each project."""

    design_failures: Ints  # per case, with every project built
    tested: Bools
    untested: Bools  # the project may matter in the case, but there was no time for the test
    without: dict[tuple[int, int], Failures]  # by case and project, where the test adds failures
    extra_failures: Ints  # how many failures the test adds


def find_needs(
    designs: PartialDesigns, results: list[CaseResult], input_failures: Ints, has_reason: Bools
) -> Needs | None:
    """Return what fails without each project, or None if there is no time for step 3.

    `results` are those of the whole design. `has_reason` marks the projects that the spec demands.
    """
    design_failures = np.array([result.failures for result in results])
    improved, unknown = input_failures > design_failures, np.ones(len(has_reason))
    head_saved = np.array([unknown if r.head_saved is None else r.head_saved for r in results])
    spare = np.array([_spare_head(designs.problem, result) for result in results])
    priority = _priorities(head_saved, spare, improved)  # steps 1 and 2
    risk_rank = _risk_ranks(head_saved, spare, improved)
    priority[(risk_rank == 0) & (priority < np.inf)] = 0
    # Outside a sweep each junction counts as a failure, so even a tiny change can alter the count.
    priority[improved & ~np.array([result.case.in_sweep for result in results])] = 0
    tested, extra = np.zeros(priority.shape, dtype=bool), np.zeros(priority.shape, dtype=np.intp)
    needs = Needs(design_failures, tested, priority < np.inf, {}, extra)

    essential = priority <= 1  # step 3
    _run_tests(designs, needs, essential, priority, _URGENT_SHARE)
    if needs.untested[essential].any():
        return None
    for count in _WIDENING ** np.arange(1, np.log(len(results)) / np.log(_WIDENING) + 1):  # step 4
        unexplained = ~has_reason & ~needs.extra_failures.any(axis=0)
        chosen = needs.untested & (risk_rank < count) & unexplained
        _run_tests(designs, needs, chosen, risk_rank, _URGENT_SHARE)
    _run_tests(designs, needs, needs.untested, priority, _USUAL_SHARE)  # step 5
    return needs


def _spare_head(problem: Problem, result: CaseResult) -> float:
    """Return a change of head that breaks no limit in this case, or 0 if none is known."""
    steady = result.case.baseline.steps == 1 and not result.failure
    limits = problem.limits_in(result.case)
    if not steady or any(limit.detail > Detail.HEADS for limit in limits):
        return 0.0
    return max(min((tightest.margin for tightest in result.tightest), default=0.0), 0.0)


def _priorities(head_saved: Floats, spare: Floats, improved: Bools) -> Floats:
    """Return the priority of each test: 1 is the first, and inf is a test that cannot fail."""
    rank = np.argsort(np.argsort(head_saved, axis=1, kind="stable"), axis=1)  # 0 saves least
    with_smaller = np.take_along_axis(np.sort(head_saved, axis=1).cumsum(axis=1), rank, axis=1)
    priority = (head_saved.shape[1] - rank) * np.where(improved, 1.0, _IMPROVED_WEIGHT)[:, None]
    priority[with_smaller < np.maximum(_SAFE_SHARE * spare, _SOLVER_NOISE)[:, None]] = np.inf
    return np.asarray(priority)


def _risk_ranks(head_saved: Floats, spare: Floats, improved: Bools) -> Ints:
    """Rank the cases of each project. Rank 0 is the case most likely to fail without it."""
    weight = np.where(improved, _IMPROVED_WEIGHT, 1.0)
    risk = head_saved / (spare + _SOLVER_NOISE)[:, None] * weight[:, None]
    return np.argsort(np.argsort(-risk, axis=0, kind="stable"), axis=0)


def _run_tests(
    designs: PartialDesigns, needs: Needs, chosen: Bools, order: Floats | Ints, share: float
) -> None:
    """Record the chosen tests in `needs`, until this share of the allowance is used."""
    tests = np.argwhere(chosen)[np.argsort(order[chosen], kind="stable")]
    projects = np.arange(chosen.shape[1])
    size = max(_BATCH_STEPS // int(designs.steps.max()), designs.threads)
    for batch in (tests[first : first + size] for first in range(0, len(tests), size)):
        if designs.share_used > share:
            return
        outcomes = designs.solve([(case, projects != project) for case, project in batch.tolist()])
        needs.tested[*batch.T], needs.untested[*batch.T] = True, False
        for (case, project), failures in zip(batch.tolist(), outcomes, strict=True):
            if failures.number > needs.design_failures[case]:
                needs.without[case, project] = failures
                needs.extra_failures[case, project] = failures.number - needs.design_failures[case]
