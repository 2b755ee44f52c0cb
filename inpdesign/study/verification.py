"""The last word on a design: write it, and solve the written text afresh in every engine."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from inpdesign.assets.design import Design
from inpdesign.errors import InpDesignError
from inpdesign.limits.pressure_class import ClassTooLow, PressureClasses
from inpdesign.limits.replacement import TooSmall, too_small_pipes
from inpdesign.limits.rows import Defect
from inpdesign.problem.problem import Problem
from inpdesign.programme.grouping import Grouping
from inpdesign.report.findings import Findings
from inpdesign.report.wording import money
from inpdesign.search.driver import Candidate, Driver, Improvement
from inpdesign.study.clock import NUDGING
from inpdesign.verdict.assessment import Assessment, assess
from inpdesign.verdict.pipe_pressures import pipe_pressures

_TRIED_FIRST = 12  # of the cases in which the engines differ, in a run with many more
_FAR = 1.02  # times the cost: if the next best costs more, a design's neighbours are tried first
_NEIGHBOURS = 16  # at most


def _written(problem: Problem, design: Design, before: Assessment, workers: int) -> Findings:
    built, scale = problem.write(design), problem.model.roughness_scale
    if (
        built.document.lines == problem.model.today.document.lines
        and problem.model.hazen_williams_constant is None
    ):
        return Findings(problem, design, built, before, before)
    assessed = partial(assess, problem, workers=workers, head_saved=Grouping(problem, design).gauge)
    solved = assessed(built, scale)
    if built.segments and solved.base_loading and solved.base_loading.backward.any():
        built = problem.write(design, solved.base_loading.backward)
        solved = assessed(built, scale)
    if problem.model.hazen_williams_constant is None:
        return Findings(problem, design, built, before, solved)
    after = assessed(built)
    return Findings(problem, design, built, before, after, at_constant=solved)


def with_rules(findings: Findings) -> Findings:
    """With the class of each pipe checked against its pressure, and the other rules on pipes."""
    problem, design, loading = findings.problem, findings.design, findings.after.base_loading
    defects: list[Defect] = []
    if problem.pipes.is_rated:
        classes = PressureClasses(problem.pipes, problem.criteria)
        pressures, static_solved = pipe_pressures(problem, findings.built, findings.after)
        design = classes.best_rated(design, pressures)
        defects += classes.defects(design, pressures)
        findings = replace(
            findings, design=design, pipe_pressures=pressures, static_solved=static_solved
        )
    defects += too_small_pipes(problem.pipes, design)
    for rule in loading.option_rules if loading else ():
        defects += rule.defects(design)
    return replace(findings, defects=defects)


def _failing(findings: Findings) -> set[str]:
    """The cases that a design fails, but for those that do not converge in the input either."""
    before, rehabilitates = findings.before.by_name, findings.problem.decisions.rehabilitates
    return {
        case.name
        for case in (findings.at_constant or findings.after).cases
        if not case.holds
        if not (
            rehabilitates
            and case.within_limits
            and case.name in before
            and before[case.name].unconverged
        )
    }


def _should_try_next(findings: Findings, driver: Driver) -> bool:
    """Whether a written design is over the budget, or has a defect that another might not have.

    Where the pressures are the same in all designs, a class that is too low is so in all.
    """
    return not driver.budget.allows(findings.cost) or any(
        not isinstance(defect, ClassTooLow | TooSmall) or not driver.cases.options.exact
        for defect in findings.defects
    )


def verified(
    problem: Problem, driver: Driver, before: Assessment, affordable: list[Design] | None = None
) -> Findings:
    """The cheapest of the search's designs that also passes as a file, or else its best.

    Under a budget, the first of the `affordable` designs stands in for the best. The pressures of
    a written design can ask for a higher class of pipe, so its price is checked again.

    Raises:
        InpDesignError: if no design stays within the budget.
    """
    assert driver.best
    if affordable is None:
        return _best_finalist(problem, driver, before, driver.finalists or [driver.best])
    workers, allows, prices = driver.budget.workers, driver.budget.allows, list[float]()
    if driver.finalists:
        findings = _best_finalist(problem, driver, before, driver.finalists)
        if allows(findings.cost):
            return findings
    for design in affordable:
        findings = with_rules(_written(problem, design, before, workers))
        if allows(findings.cost):
            return findings
        prices.append(findings.cost)
    raise budget_too_small(problem, min(prices))


def budget_too_small(problem: Problem, least: float) -> InpDesignError:
    return InpDesignError(
        f"budget: the pipes that must be laid cost {money(problem, least)} in their cheapest "
        'sizes. Raise the budget to that, or let pipes stay with the action "keep".'
    )


def _best_finalist(
    problem: Problem, driver: Driver, before: Assessment, candidates: list[Candidate]
) -> Findings:
    """`candidates` ends with the cheapest, which is returned if none passes."""
    finalists = candidates[::-1]
    in_problem, workers = driver.cases.options.in_problem, driver.budget.workers
    # There is time for just one full check. So the cases that a design may fail only as a file go
    # first: those in which the engines differ, and those that a cheaper design has failed.
    many = len(problem.cases) > 2 * _TRIED_FIRST and len(finalists) > 1
    differing = before.differences[:_TRIED_FIRST] if many else []
    first, doubtful = None, {difference.case for difference in differing}
    nudged = False
    for place, finalist in enumerate(finalists):
        design = in_problem(finalist.design)
        if len(doubtful) in (0, len(problem.cases)) or _passes(problem, design, doubtful):
            findings = with_rules(_written(problem, design, before, workers))
            if not ((failing := _failing(findings)) or _should_try_next(findings, driver)):
                if place:
                    _fall_back(driver, finalist)
                return (
                    replace(findings, tried_differences=first.after.differences)
                    if first
                    else findings
                )
            first, doubtful = first or findings, doubtful | failing
        next_cost = min((other.cost for other in finalists[place + 1 :]), default=np.inf)
        far = next_cost > _FAR * finalist.cost
        if far and not (nudged or finalist.breach) and 0 < len(doubtful) <= 2 * _TRIED_FIRST:
            nudged = True
            passing = (
                neighbour
                for neighbour in _neighbours(driver, finalist)
                if neighbour.cost < next_cost
                and _passes(problem, in_problem(neighbour.design), doubtful)
            )
            finalists[place + 1 : place + 1] = islice(passing, 1)
    return first or with_rules(_written(problem, in_problem(finalists[0].design), before, workers))


def _neighbours(driver: Driver, finalist: Candidate) -> Iterator[Candidate]:
    """With one work a size larger, the cheapest first.

    Where a head hangs on the solver's number of trials, any small change may settle it.
    """
    decisions, design = driver.cases.options.decisions, finalist.design
    every, larger = np.arange(len(decisions)), np.minimum(design.options + 1, decisions.counts - 1)
    extra = decisions.cost[every, larger] - decisions.cost[every, design.options]
    whole = True if design.share is None else design.share == 0
    works = np.flatnonzero(decisions.is_work[every, design.options] & (extra > 0) & whole)
    until = driver.seconds + (NUDGING if driver.budget.seconds else np.inf)
    for work in works[np.argsort(extra[works], kind="stable")][:_NEIGHBOURS].tolist():
        if driver.seconds > until and driver.seconds_left < 0:
            return
        options = np.where(every == work, larger, design.options)
        second = None if design.second is None else np.where(every == work, larger, design.second)
        neighbour = Design(options, second, design.share)
        if driver.budget.allows(driver.problem.costs.price(neighbour)):
            yield Candidate(0.0, finalist.cost + extra[work], neighbour)


def _fall_back(driver: Driver, finalist: Candidate) -> None:
    driver.warnings.append(
        "A cheaper design passed in the search but not as a written file in every engine, so the "
        "next best is given."
    )
    history = driver.history
    history[:] = [step for step in history if step.cost >= finalist.cost]
    if not history or history[-1].cost > finalist.cost:
        price = float(driver.problem.costs.price(finalist.design))
        history.append(Improvement(driver.evaluations, driver.seconds, finalist.cost, price))


def _passes(problem: Problem, design: Design, cases: set[str]) -> bool:
    built, few = problem.write(design), problem.with_cases(cases)
    return assess(few, built, problem.model.roughness_scale, fire_flows=False).within_limits
