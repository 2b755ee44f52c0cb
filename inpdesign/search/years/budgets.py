"""Moves works between the stages, or drops them, until each stage is within its budget."""

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.costs.total import is_within
from inpdesign.problem.staging import StagedDesign
from inpdesign.search.years.problem import YearsProblem


def affordable(
    problem: YearsProblem, design: StagedDesign, last_to_move: Bools | None = None
) -> StagedDesign:
    """Return a design within the budgets, unless the works that must be built do not fit."""
    staging, design = problem.staging, _moved_or_dropped(problem, design, last_to_move)
    # Only works that must be built can still exceed a budget. Then the other works make room.
    for decision in staging.costliest_first(design.options):
        if not staging.overspent(staging.spending(design)):
            break
        cheaper = without_work(problem, design, decision)
        if cheaper.options[decision] != design.options[decision]:
            design = _moved_or_dropped(problem, cheaper, last_to_move)
    return design


def _moved_or_dropped(
    problem: YearsProblem, design: StagedDesign, last_to_move: Bools | None
) -> StagedDesign:
    """A work goes to the next stage. From the last, it goes to a stage with room, or is dropped."""
    staging, budgets = problem.staging, problem.staging.budgets
    is_kept = np.zeros(len(design.stages), dtype=bool) if last_to_move is None else last_to_move
    for stage in np.flatnonzero(budgets < np.inf).tolist():
        tried = np.zeros(len(design.stages), dtype=bool)
        while not is_within((spent := staging.spending(design))[stage], budgets[stage]):
            prices = staging.prices(design.options)
            movable = (design.stages == stage) & (prices > 0) & ~tried
            if not movable.any():
                break
            room = (budgets - spent)[:stage] if stage == len(staging) - 1 else np.empty(0)
            for preferred in prices <= room.max(initial=0), ~is_kept:
                movable = movable & preferred if (movable & preferred).any() else movable
            decision = _nearest_to(spent[stage] - budgets[stage], prices, movable)
            tried[decision] = True
            if stage < len(staging) - 1:
                design = design.with_work(decision, stage + 1)
            elif (fitting := np.flatnonzero(room >= prices[decision])).size:
                design = design.with_work(decision, int(fitting[-1]))
            else:
                design, before = without_work(problem, design, decision), design.options[decision]
                # If the work became smaller, it may now fit in another stage.
                tried[decision] = design.options[decision] == before
    return design


def _nearest_to(excess: float, prices: Floats, chosen: Bools) -> int:
    """Return the cheapest of these works that costs at least `excess`, or else the costliest."""
    if (enough := chosen & (prices >= excess)).any():
        return int(np.where(enough, prices, np.inf).argmin())
    return int(np.where(chosen, prices, -np.inf).argmax())


def without_work(problem: YearsProblem, design: StagedDesign, decision: int) -> StagedDesign:
    """Return the design with no work at a decision, or with the cheapest if it must have one."""
    staging, decisions = problem.staging, problem.staging.decisions
    option = decisions.cheapest[decision]
    if decision < len(staging.waiting):
        cheapest = np.where(problem.allowed[decision], decisions.cost[decision], np.inf).argmin()
        option = staging.waiting[decision] if problem.may_stay[decision] else cheapest
    return design.with_work(decision, design.stages[decision], int(option))
