"""Moves works between the stages, or drops them, until each stage is within its budget."""

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.costs.total import is_within
from inpdesign.problem.staging import StagedDesign
from inpdesign.search.years.problem import YearsProblem


def affordable(
    problem: YearsProblem, design: StagedDesign, last_to_move: Bools | None = None
) -> StagedDesign:
    """Return a design within the budgets, unless the works that must be built do not fit.

    A work goes to the next stage. From the last, it goes to a stage with room, or is dropped.
    """
    staging = problem.staging
    budgets = np.array([np.inf if s.budget is None else s.budget for s in staging.stages])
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
            slot = _nearest_to(spent[stage] - budgets[stage], prices, movable)
            tried[slot] = True
            if stage < len(staging) - 1:
                design = design.with_work(slot, stage + 1)
            elif (fitting := np.flatnonzero(room >= prices[slot])).size:
                design = design.with_work(slot, int(fitting[-1]))
            else:
                design = without_work(problem, design, slot)
    return design


def _nearest_to(excess: float, prices: Floats, slots: Bools) -> int:
    """Return the cheapest of these slots that costs at least `excess`, or else the costliest."""
    if (enough := slots & (prices >= excess)).any():
        return int(np.where(enough, prices, np.inf).argmin())
    return int(np.where(slots, prices, -np.inf).argmax())


def without_work(problem: YearsProblem, design: StagedDesign, slot: int) -> StagedDesign:
    """Return the design with the cheapest option at a slot, or in its section of equipment."""
    staging, options = problem.staging, design.options.copy()
    decisions = staging.decisions
    if slot >= len(staging.waiting):
        _, span = decisions.equipment[int(np.searchsorted(staging.first_slots, slot, "right")) - 1]
        options[span] = decisions.cheapest[span]
    elif problem.may_stay[slot]:
        options[slot] = staging.waiting[slot]
    else:
        options[slot] = np.where(problem.allowed[slot], decisions.cost[slot], np.inf).argmin()
    return design._replace(options=options)
