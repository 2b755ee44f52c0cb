"""The stages for a budget: the least cost if the money is enough, or else the fewest failures."""

import math
from dataclasses import replace
from typing import NamedTuple

from inpdesign.assets.design import Design
from inpdesign.costs.total import is_within
from inpdesign.search.allowance import USED_UP, Allowance
from inpdesign.search.candidates import BestDesigns, Candidate
from inpdesign.search.methods import Options
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.stages.resilience import meeting_all_limits
from inpdesign.search.stages.result import StageResult

# A budget is given up as too small after this share of the allowance. The second share applies
# if the best price is less than _NEAR times the budget.
_FIRST_SHARE, _SHARE_IF_NEAR, _NEAR = 0.3, 0.7, 1.03


class Affordable(NamedTuple):
    result: StageResult  # its finalists are all within the budget
    enough: float | None  # the lowest price at which the search saw every limit met
    designs: list[Design]  # within the budget, the best first; used if no finalist passes


def within_budget(
    search: SearchProblem, start: Design | None, allowance: Allowance, options: Options
) -> Affordable:
    """Return the cheapest feasible design within the budget, or else the fewest failures."""
    from inpdesign.search.curve.choice import planner_for  # late, as few runs need a curve

    budget, costs = options.budget or 0.0, search.full.costs

    def is_too_expensive(record: BestDesigns) -> bool:
        # With running costs, the best design need not have the lowest price.
        price = min((step.price for step in record.history), default=math.inf)
        share = _SHARE_IF_NEAR if price < _NEAR * budget else _FIRST_SHARE
        return not is_within(price, budget) and allowance.progress() >= share

    def affordable(finalists: list[Candidate]) -> list[Candidate]:
        return [final for final in finalists if is_within(costs.price(final.design), budget)]

    # The search may drop pressure classes that still hold in a design of small pipes. So keep the
    # cheapest design from before the search as well as the one from after it.
    designs = [search.options.cheapest]
    result = meeting_all_limits(search, start, allowance.until(is_too_expensive), options)
    designs.insert(0, search.options.cheapest)
    prices = [step.price for step in result.history]
    if not affordable(result.finalists):
        seeds = [result.best.design, *([start] if start else [])]
        seed_options = [search.options.in_search(design).options for design in seeds]
        kind = planner_for(search.full, "shortfall")
        planner = kind(search, allowance, options.seed, seed_options, budget=budget)
        reason, pace = (result.reason, result.pace) if result.reason in USED_UP else planner.trace()
        points = map(planner.design_at, reversed(range(len(planner.archive))))
        designs[:0] = [design for design in points if is_within(costs.price(design), budget)]
        best = Candidate(math.inf, float(costs.price(designs[0])), designs[0])
        result = StageResult(reason, best, proofs=result.proofs, pace=pace)
        if planner.record.best:  # the budget is enough after all
            result = replace(StageResult.of(search, reason, planner.record), pace=pace)
            if reason == "finished":
                result = meeting_all_limits(search, result.best.design, allowance, options)
            prices += [step.price for step in result.history]
    result = replace(result, finalists=affordable(result.finalists))
    return Affordable(result, min(prices, default=None), designs)
