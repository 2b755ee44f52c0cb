"""The last word on a design: write it, and solve the written text afresh in every engine."""

from dataclasses import replace
from functools import partial

from inpdesign.evaluation.assessment import Assessment, assess
from inpdesign.evaluation.pipe_pressures import pipe_pressures
from inpdesign.problem.construction import construct
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.problem.projects import Grouping
from inpdesign.problem.rules import best_rated, defects, taper_defects
from inpdesign.report.findings import Findings
from inpdesign.search.driver import Driver

_TRIED_FIRST = 12  # of the cases in which the engines differ, in a run with many more


def _written(problem: Problem, design: Design, before: Assessment, workers: int) -> Findings:
    built, scale = construct(problem, design), problem.roughness_scale
    if built.document.lines == problem.document.lines and problem.constant is None:
        return Findings(problem, design, built, before, before)
    assessed = partial(assess, problem, workers=workers, grouping=Grouping(problem, design))
    own = assessed(built, scale)
    if built.segments and own.own_loading and own.own_loading.backward.any():
        built = construct(problem, design, own.own_loading.backward)
        own = assessed(built, scale)
    if problem.constant is None:
        return Findings(problem, design, built, before, own)
    after = assessed(built)
    return Findings(problem, design, built, before, after, at_constant=own)


def with_rules(found: Findings) -> Findings:
    """With the class of each pipe checked against its pressure, and the other rules on pipes."""
    problem, design, loading = found.problem, found.design, found.after.own_loading
    if problem.decisions.is_rated:
        pressures, static_solved = pipe_pressures(problem, found.built, found.after)
        design = best_rated(problem, design, pressures)
        found = replace(found, design=design, pipe_pressures=pressures, static_solved=static_solved)
    broken = defects(problem, design, found.pipe_pressures)
    if problem.taper and loading and loading.feeders is not None:
        broken += taper_defects(problem.taper, design, loading.feeders)
    return replace(found, defects=broken)


def _failing(found: Findings) -> set[str]:
    """The cases that a design fails, but for those that do not converge in the input either."""
    before, rehabilitates = found.before.by_name, found.problem.decisions.rehabilitates
    return {
        own.name
        for own in (found.at_constant or found.after).cases
        if not own.holds
        if not (
            rehabilitates
            and own.within_limits
            and own.name in before
            and before[own.name].unconverged
        )
    }


def verified(problem: Problem, driver: Driver, before: Assessment) -> Findings:
    """The cheapest of the search's designs that also passes as a file, or else its best."""
    assert driver.best
    finalists = [
        (own.cost, driver.cases.options.in_problem(own.design))
        for own in reversed(driver.finalists or [driver.best])
    ]
    # There is time for just one full check. So the cases that a design may fail only as a file go
    # first: those in which the engines differ, and those that a cheaper design has failed.
    many = len(problem.cases) > 2 * _TRIED_FIRST and len(finalists) > 1
    first, doubtful = None, {own.case for own in before.differences[: _TRIED_FIRST * many]}
    for place, (cost, design) in enumerate(finalists):
        if doubtful and not _passes(problem, design, doubtful):
            continue
        found = with_rules(_written(problem, design, before, driver.budget.workers))
        # Where the pressures depend on no design, no other has a better class.
        exact = driver.cases.options.exact
        avoidable = any(own.rule == "taper" or not exact for own in found.defects)
        if not ((failing := _failing(found)) or avoidable):
            if place:
                driver.warnings.append(
                    "A cheaper design passed in the search but not as a written file in every "
                    "engine, so the next best is given."
                )
                driver.history[:] = [own for own in driver.history if own.cost >= cost]
            return replace(found, tried_differences=first.after.differences) if first else found
        first, doubtful = first or found, doubtful | failing
    return first or with_rules(_written(problem, finalists[0][1], before, driver.budget.workers))


def _passes(problem: Problem, design: Design, cases: set[str]) -> bool:
    built, few = construct(problem, design), problem.with_cases(cases)
    return assess(few, built, problem.roughness_scale, fire_flows=False).within_limits
