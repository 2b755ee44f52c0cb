"""The designs that every search tries before its method starts."""

from inpdesign.assets.design import Design
from inpdesign.costs.sites import Sites
from inpdesign.search.allowance import Stop
from inpdesign.search.candidates import Candidate
from inpdesign.search.driver import Driver
from inpdesign.simulation.measurement import TOTAL
from inpdesign.simulation.work import work_of

# The input's breach only ranks it among infeasible designs, so a sample of this much work will do.
_SAMPLE_WORK = 1.0


def open_with(driver: Driver, start: Design | None, tries_strongest: bool) -> bool:
    """Try the cheapest design, the strongest, and the start. Return whether the start fails.

    Raises:
        Stop: if the cheapest design is shown to be optimal, or the allowance is used up.
    """
    decisions, allowance, start_fails = driver.problem.decisions, driver.allowance, False
    if may_stay := decisions.cheapest_is_unchanged.any():
        _try_cheapest(driver)
    if start is not None:  # no allowance is so small that the user's design is lost
        judged = Candidate.of(driver.problem, start, driver.cached_scores(start.take(None))[0])
        allowance.count(allowance.evaluations_left > 0, 0)
        driver.record.offer(judged)
        start_fails = judged.breach > 0
    if tries_strongest:
        strongest = Design(decisions.strongest)
        driver.evaluate(driver.evaluator.repaired(strongest.take(None), strongest))
    if not may_stay:
        _try_cheapest(driver)
    return start_fails


def _try_cheapest(driver: Driver) -> None:
    """Try the cheapest design, first in just those cases that the input is known to fail."""
    problem, design = driver.problem, Design(driver.problem.decisions.cheapest)
    price, failing = float(problem.costs.price(design)), driver.search.failing_today
    work = work_of(problem, (problem.cases[number] for number in failing))
    sample = failing[:: 1 + int(work / _SAMPLE_WORK)]
    if failing and (breach := driver.evaluator.scores(design.take(None), sample)[0, TOTAL]):
        driver.allowance.count(driver.allowance.evaluations_left > 0, 1)
        driver.record.offer(Candidate(float(breach) * len(failing) / len(sample), price, design))
        return
    scores = driver.evaluate(design.take(None))
    # More expensive works might save running costs, or join sites.
    sites = problem.costs.get(Sites)
    is_scattered = sites and sites.varies and sites.count_in(design) > 1
    if not (scores.total[0] or scores.cost[0] > price or is_scattered):
        driver.record.offer(Candidate(0.0, price, design), force=True)
        raise Stop("optimal")
