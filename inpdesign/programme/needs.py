"""Why each project is needed: which load cases fail if that project alone is left out.

One *test* solves one case with one project left out. A city has millions of such pairs, so only
those that `relevance` picks are tested. It skips a case that is mild both today and in the design.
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


def find_needs(designs: PartialDesigns, count: int, before: Assessment, after: Assessment) -> Needs:
    """Test each of the `count` projects."""
    input_failures, design_failures = failures_by_case(before, after)
    if count * designs.work_of_all_cases < _WORTH_SCREENING:
        tested = matters = np.ones((len(after.cases), count), dtype=bool)
    else:
        mild_today = {result.name for result in before.cases if result.is_mild}
        is_mild = np.array([result.is_mild and result.name in mild_today for result in after.cases])
        tested, matters = map(np.array, zip(*designs.relevance(is_mild), strict=True))
    projects = np.arange(count)
    trials = [(projects != p, np.flatnonzero(tested[:, p]).tolist()) for p in projects]
    without, extra = {}, np.zeros(tested.shape, dtype=np.intp)
    pairs = np.argwhere(tested.T).tolist()
    for (project, case), failures in zip(pairs, designs.failures(trials), strict=True):
        if failures.number > design_failures[case]:
            without[case, project] = failures
            extra[case, project] = failures.number - design_failures[case]
    return Needs(input_failures, design_failures, tested, matters, without, extra)
