"""The stages for a problem with a minimum resilience index.

The linear programs of `auto` do not model resilience. So `auto` first finds the cheapest design
without that limit, and then moves up the curve of resilience until it reaches the index.
"""

import pickle
from dataclasses import replace

from inpdesign.assets.design import Design
from inpdesign.limits.resilience import INDEX_MARGIN, MinResilience
from inpdesign.search.allowance import USED_UP, Allowance
from inpdesign.search.candidates import BestDesigns, Candidate
from inpdesign.search.methods import Options
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.stages.least_cost import least_cost
from inpdesign.search.stages.result import StageResult
from inpdesign.simulation.evaluator import Evaluator

_FIRST_SHARE = 0.2  # of the allowance, for the design without the limit


def meeting_all_limits(
    search: SearchProblem, start: Design | None, allowance: Allowance, options: Options
) -> StageResult:
    """Run `least_cost`, and then a second stage if a postponed resilience index is not met."""
    least = MinResilience.asked_in(search.full.criteria)
    if least is None or not search.postponed:
        return least_cost(search, start, allowance, options)
    judged: dict[tuple[bytes, int], Candidate] = {}  # a cache of the last design

    def with_index(design: Design) -> Candidate:
        # The same numbers mean another design once the search has dropped pressure classes.
        key = pickle.dumps(design), int(search.options.decisions.counts.sum())
        if key not in judged:
            problem = replace(search.evaluator.problem, limits=search.full.limits)
            judged.clear()
            judged[key] = Candidate.of(
                problem, design, Evaluator(problem).scores(design.take(None))[0]
            )
        return judged[key]

    def lacks_only_index(record: BestDesigns) -> bool:
        best = record.best if allowance.progress() >= _FIRST_SHARE else None
        return bool(best and not best.breach and with_index(best.design).breach)

    first = least_cost(search, start, allowance.until(lacks_only_index), options)
    in_search = search.options.in_search
    if first.best.breach or first.proofs:
        return first
    if not (best := with_index(in_search(first.best.design))).breach:
        return first
    if first.reason in USED_UP:
        return StageResult(first.reason, best._replace(design=first.best.design), pace=first.pace)

    from inpdesign.search.curve.resilience.planner import ResiliencePlanner

    designs = [finalist.design for finalist in first.finalists[-2:]] + ([start] if start else [])
    seeds = [in_search(design).options for design in designs]
    planner = ResiliencePlanner(search, allowance, options.seed, seeds, target=least + INDEX_MARGIN)
    reason, pace = planner.trace()
    if not planner.record.best:  # the index is out of reach, so give the design nearest to it
        planner.record.offer(best)
        for point in planner.wanted() if planner.archive else ():
            planner.record.offer(with_index(in_search(planner.design_at(point))))
    return replace(StageResult.of(search, reason, planner.record), pace=pace)
