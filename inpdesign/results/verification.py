"""The last word on a design: write it, solve the written text afresh, and say what to beware of."""

from inpdesign.problem.construction import construct
from inpdesign.problem.decisions import Design
from inpdesign.problem.model import Problem
from inpdesign.results.findings import Findings
from inpdesign.results.survey import Survey, survey
from inpdesign.search.driver import Driver


def _written(problem: Problem, design: Design, before: Survey) -> Findings:
    built = construct(problem, design)
    own = survey(problem, built, problem.roughness_scale)
    if built.segments and own.day and own.day.backward.any():
        built = construct(problem, design, own.day.backward)
        own = survey(problem, built, problem.roughness_scale)
    if problem.constant is None:
        return Findings(problem, design, built, before, own)
    return Findings(problem, design, built, before, survey(problem, built), at_constant=own)


def verified(driver: Driver, before: Survey) -> Findings:
    """The cheapest of the search's designs that also passes as a file, or else its best."""
    assert driver.best
    first = None
    for place, candidate in enumerate(reversed(driver.finalists or [driver.best])):
        found = _written(driver.problem, candidate.design, before)
        if (found.at_constant or found.after).feasible:
            if place:
                driver.warnings.append(
                    "A cheaper design passed in the search but not as a written file, so the next "
                    "best is given. The model is sensitive: tighten its Accuracy."
                )
                driver.history[:] = [own for own in driver.history if own.cost >= candidate.cost]
            return found
        first = first or found
    assert first
    return first


def warnings_for(found: Findings) -> list[str]:
    notes = []
    if found.at_constant:
        notes.append(
            f"This design was made with the Hazen-Williams constant {found.problem.constant}, not "
            f"EPANET's 10.667. With it the limits {'hold' if found.at_constant.feasible else 'fail'}; "
            "the verdict and all other figures are EPANET's."
        )
    return notes
