"""A whole search: the method, and the stages that follow it for an index or a budget."""

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.design import Design
from inpdesign.limits.resilience import INDEX_MARGIN, MinResilience
from inpdesign.problem.problem import Problem
from inpdesign.search import auto
from inpdesign.search.driver import (
    HANDED_OVER,
    Budget,
    Candidate,
    Driver,
    Overlooked,
    Stop,
    UnderRated,
)
from inpdesign.search.methods import Options, run_method
from inpdesign.search.shortcuts import SearchCases
from inpdesign.simulation.evaluator import Evaluator
from inpdesign.verdict.assessment import Assessment
from inpdesign.verdict.proofs import Obstacle, obstacles

OUT_OF_BUDGET = ("time_limit", "max_evaluations", "interrupted")
_BEFORE_INDEX = 0.2  # of a limit: for the least-cost design, which the index then starts from
# The share of a limit that is used before a budget of money is given up as too small. It is the
# second share if the best price is less than _NEAR times the budget.
_BEFORE_BUDGET, _IF_NEAR, _NEAR = 0.3, 0.7, 1.03
# Of a limit, or in evaluations: for the closest design, where it is proved that none is feasible.
_CLOSEST_SHARE, _CLOSEST_EVALUATIONS = 0.1, 3000
_POINTS = 20  # by which the steps around an index or a budget are sized


def new_driver(
    problem: Problem,
    before: Assessment,
    options: Options,
    budget: Budget,
    began: float,
    stop_request: threading.Event,
    watch: Callable[[Driver], None],
) -> Driver:
    """Make the driver of a search.

    auto's linear programs know no resilience, so auto meets that limit in a later stage.
    """
    settings = options.settings
    enumerates = False
    if isinstance(settings, auto.AutoSettings):
        enumerates = auto.enumerates(problem, budget, settings, options.split_pipes)
        if settings.linear and not enumerates:
            problem = problem.without_limit(MinResilience)
    # A proof of the optimum must rest on the energy of the whole run.
    cases = SearchCases(problem, before, options.workers, not (enumerates and problem.energy))
    return Driver(cases, budget, began, stop_request, watch)


def least_cost(
    problem: Problem,
    driver: Driver,
    options: Options,
    start: Design | None,
    before: Assessment | None,
    proofs: list[Obstacle],
) -> str:
    """Search for the cheapest feasible design, and return why the search stopped.

    `start` is numbered by the problem's options, since the search's options change as it goes.
    `before` is the input's check against this very problem.
    """
    in_search = driver.cases.options.in_search
    first = in_search(start) if start else None
    if (
        least := MinResilience.asked_in(problem.criteria)
    ) is None or MinResilience in driver.problem.limits:
        return _searched(driver, options, first, before, proofs)
    judged: list[tuple[Candidate, Candidate]] = []

    def with_index() -> Candidate:
        assert driver.best
        if not judged or judged[0][0] is not driver.best:
            design, own = driver.best.design, replace(driver.problem, limits=problem.limits)
            breach = Evaluator(own).scores(design.take(None))[0]
            judged[:] = [(driver.best, Candidate.of(own, design, breach))]
        return judged[0][1]

    def lacks_only_index() -> bool:
        return bool(driver.best and not driver.best.breach and with_index().breach)

    with driver.handing_over(lambda: driver.progress() >= _BEFORE_INDEX and lacks_only_index()):
        reason = _searched(driver, options, first, before, proofs)
    if not lacks_only_index():
        return reason
    seeds = [own.design.options for own in driver.finalists[-2:]]
    seeds += [in_search(start).options] if start else []
    driver.best, driver.finalists, driver.history = with_index(), [], []
    return reason if reason in OUT_OF_BUDGET else _for_index(driver, options, seeds, least)


def _for_index(driver: Driver, options: Options, seeds: list[Ints], least: float) -> str:
    from inpdesign.search.curve.resilience import ResiliencePlanner
    from inpdesign.search.curve.tracing import trace

    return trace(ResiliencePlanner(driver, options.seed, _POINTS, seeds, least + INDEX_MARGIN))


def closest(driver: Driver, options: Options, proofs: list[Obstacle]) -> None:
    """After proofs that no design can work: look briefly for one that meets all other limits.

    The opening designs alone would give the largest pipes everywhere, needed or not.
    """
    assert driver.best
    cheapest = Design(driver.problem.decisions.cheapest)
    if np.array_equal(driver.best.design.options, cheapest.options):
        return
    driver.cases.relax_impossible_limits(proofs)
    driver.start_again(driver.best.design)

    def has_had_its_share() -> bool:
        share = max(driver.progress() / _CLOSEST_SHARE, driver.evaluations / _CLOSEST_EVALUATIONS)
        return share >= (1 if driver.finalists else 2)

    with driver.handing_over(has_had_its_share):
        _searched(driver, options, None, None, None)
    driver.finalists, driver.history = [], []
    driver.best = driver.best._replace(breach=math.inf)


class Affordable(NamedTuple):
    """What a search under a budget ends with, besides the driver's designs."""

    reason: str  # why it stopped
    enough: float | None  # the lowest price at which it saw every limit met
    designs: list[Design]  # within the budget, the best first; numbered by the problem's options


def within_budget(
    problem: Problem,
    driver: Driver,
    options: Options,
    start: Design | None,
    before: Assessment,
    proofs: list[Obstacle],
) -> Affordable:
    """Search for the least cost; if the budget does not cover that, for the fewest failures."""
    from inpdesign.search.curve.shortfall import ShortfallPlanner
    from inpdesign.search.curve.tracing import trace

    budget = options.budget or 0.0

    def price() -> float:
        return min((own.price for own in driver.history), default=math.inf)

    def too_expensive() -> bool:
        share = _IF_NEAR if price() < _NEAR * budget else _BEFORE_BUDGET
        return not driver.budget.allows(price()) and driver.progress() >= share

    def affordable(designs: Iterable[Design]) -> list[Design]:
        whole = map(driver.cases.options.in_problem, designs)
        return [design for design in whole if driver.budget.allows(problem.costs.price(design))]

    def cheapest() -> Design:
        return Design(driver.problem.decisions.cheapest)

    first_cheapest = driver.cases.options.in_problem(cheapest())
    with driver.handing_over(too_expensive):
        reason = least_cost(problem, driver, options, start, before, proofs)
    # The classes that the search has dropped may still hold in a design of small pipes.
    enough, designs = price(), [driver.cases.options.in_problem(cheapest()), first_cheapest]
    if not affordable(finalist.design for finalist in driver.finalists):
        assert driver.best
        seeds = [driver.best.design.options]
        seeds += [driver.cases.options.in_search(start).options] if start else []
        driver.best, driver.finalists, driver.history = Candidate(math.inf, 0.0, cheapest()), [], []
        planner = ShortfallPlanner(driver, options.seed, _POINTS, seeds, budget)
        reason = reason if reason in OUT_OF_BUDGET else trace(planner)
        points = (point.options for point in reversed(planner.archive.points))
        designs = affordable(Design(point) for point in points if point is not None) + designs
        if driver.finalists and reason == "finished":  # it may be enough after all
            best = driver.cases.options.in_problem(driver.best.design)
            reason = least_cost(problem, driver, options, best, None, [])
            enough = min(enough, price())
    driver.finalists = [finalist for finalist in driver.finalists if affordable([finalist.design])]
    return Affordable(reason, enough if enough < math.inf else None, designs)


def _searched(
    driver: Driver,
    options: Options,
    start: Design | None,
    before: Assessment | None,
    proofs: list[Obstacle] | None,
) -> str:
    """Returns why the search stopped. Proofs that none can succeed go into `proofs`, if
    that is a list.

    When its best design fails without the search's shortcuts, the search starts again from there,
    without those. So it does, in higher classes, when a pipe's class is too low.
    """
    problem = driver.problem
    if proofs or (
        problem.decisions.may_all_stay
        and before
        and before.within_limits
        and not (
            problem.model.hazen_williams_constant or problem.energy or problem.model.unlaid.any()
        )
    ):
        driver.take_cheapest()
        return "impossible" if proofs else "optimal"
    try:
        while True:
            try:
                reason = _attempt(driver, options, start, proofs)
                if reason not in (*OUT_OF_BUDGET, HANDED_OVER):
                    driver.confirm()
                return reason
            except Overlooked as overlooked:
                start = driver.drop_shortcuts(overlooked.args[0])
            except UnderRated as raised:
                driver.start_again(start := raised.args[0])
    finally:
        driver.close()


def _attempt(
    driver: Driver, options: Options, start: Design | None, proofs: list[Obstacle] | None
) -> str:
    problem, failing = driver.problem, driver.failing
    try:
        # In a master plan the largest design is no answer, and solving it takes long.
        grows = bool(failing) and auto.grows(problem, options.settings)
        short = driver.open_with(start, largest=not grows)
        assert driver.best
        if driver.best.breach and proofs is not None:
            cases = failing or range(len(problem.cases))
            proofs += obstacles(problem, driver.evaluator, cases, lambda: driver.seconds_left > 0)
        if proofs:
            raise Stop("impossible")
        driver.confirm(0)
        run_method(driver, options, auto.repaired(driver, start) if start and short else start)
    except Stop as stop:
        return str(stop)
