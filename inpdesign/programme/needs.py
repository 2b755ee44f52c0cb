"""Why each project is needed: which load cases fail if that project alone is left out.

One *test* solves one case with one project left out. A city has millions of such pairs, so only
those that `relevance` picks are tested. It skips a case that is mild both today and in the design.
A slow case that is mild today is tested only for the projects that no other case needs.
"""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Ints
from inpdesign.programme.partial_designs import Failures, PartialDesigns
from inpdesign.verdict.assessment import Assessment

_WORTH_SCREENING = 0.3  # if all the tests together are less work than this, all are run


@dataclass(frozen=True)
class Needs:
    """The results of the tests. Tables have a row for each case and a column for each project."""

    input_failures: Ints  # per case
    design_failures: Ints  # per case, with every project built
    tested: Bools
    matters: Bools  # building the project may change the case's failures
    without: dict[tuple[int, int], Failures]  # by case and project, where the test adds failures
    extra_failures: Ints  # how many failures the test adds


def failures_by_case(before: Assessment, after: Assessment) -> tuple[Ints, Ints]:
    """Return the failures of the input and of the design, in each of the design's cases."""
    today = (before.by_name.get(result.name) for result in after.cases)
    return (
        np.array([result.failures if result else 0 for result in today]),
        np.array([result.failures for result in after.cases]),
    )


def find_needs(
    designs: PartialDesigns, is_optional: Bools, before: Assessment, after: Assessment
) -> Needs:
    """Test each project. `is_optional` marks those that no rule of the spec asks for."""
    input_failures, design_failures = failures_by_case(before, after)
    mild_today = {result.name for result in before.cases if result.is_mild}
    was_mild, is_mild, is_slow = np.array(
        [(result.name in mild_today, result.is_mild, result.is_slow) for result in after.cases]
    ).T
    if len(is_optional) * designs.work_of_all_cases < _WORTH_SCREENING:
        tested = matters = np.ones((len(after.cases), len(is_optional)), dtype=bool)
    else:
        relevance = designs.relevance(was_mild & (is_mild | is_slow))
        tested, matters = map(np.array, zip(*relevance, strict=True))
    without = _tests(designs, tested, design_failures)

    unexplained = is_optional.copy()
    unexplained[[project for _, project in without]] = False
    if unexplained.any() and (slow := np.flatnonzero(was_mild & is_slow)).size:
        # One solve without all of these projects mostly shows that the case needs none of them.
        outcomes = designs.failures([(~unexplained, slow.tolist())])
        failing = slow[[outcome.number for outcome in outcomes] > design_failures[slow]]
        more = np.zeros_like(tested)
        more[failing] = unexplained
        without |= _tests(designs, more, design_failures)
        tested, matters = tested | more, matters | more

    extra = np.zeros(tested.shape, dtype=np.intp)
    for (case, project), failures in without.items():
        extra[case, project] = failures.number - design_failures[case]
    return Needs(input_failures, design_failures, tested, matters, without, extra)


def _tests(
    designs: PartialDesigns, tested: Bools, design_failures: Ints
) -> dict[tuple[int, int], Failures]:
    """Run the marked tests. Return the failures, by case and project, where a test adds some."""
    projects = np.arange(tested.shape[1])
    trials = [(projects != p, np.flatnonzero(tested[:, p]).tolist()) for p in projects]
    pairs = np.argwhere(tested.T).tolist()
    return {
        (case, project): failures
        for (project, case), failures in zip(pairs, designs.failures(trials), strict=True)
        if failures.number > design_failures[case]
    }
