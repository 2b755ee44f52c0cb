"""The stages of a search for a whole curve."""

from typing import NamedTuple

from inpdesign.assets.design import Design
from inpdesign.search.allowance import USED_UP, Allowance
from inpdesign.search.candidates import BestDesigns
from inpdesign.search.curve.archive import Against
from inpdesign.search.curve.choice import planner_for
from inpdesign.search.curve.planner import CurvePlanner
from inpdesign.search.methods import Options
from inpdesign.search.search_problem import SearchProblem
from inpdesign.search.settling import Pace
from inpdesign.search.stages.resilience import meeting_all_limits
from inpdesign.search.stages.result import StageResult
from inpdesign.search.stages.standards import StandardsPlanner

_FIRST_SHARE = 0.25  # of the allowance, for the least-cost design at one end of the curve


class TracedCurve(NamedTuple):
    reason: str  # why the search stopped
    pace: Pace | None
    planner: CurvePlanner | None  # holds the designs; None if the curve could not be started
    cheapest: StageResult | None  # of the search for the least-cost design, if there was one


def trace_curve(
    search: SearchProblem,
    starts: list[Design],
    allowance: Allowance,
    options: Options,
    against: Against,
    count: int,
    seconds_per_design: float,
) -> TracedCurve:
    """Search for `count` designs along a curve. `starts` are the user's earlier designs."""
    planner: CurvePlanner
    if against == "min_pressure":
        planner = StandardsPlanner(search, allowance, options, [s.options for s in starts], count)
        planner.seconds_per_design = seconds_per_design
        return TracedCurve(*planner.trace(), planner, None)

    def has_had_its_share(record: BestDesigns) -> bool:
        if record.finalists:
            return allowance.progress() >= _FIRST_SHARE
        # The curve of resilience has only feasible designs, so it cannot start without one.
        return against == "shortfall" and allowance.progress() >= 2 * _FIRST_SHARE

    pick = max if against == "shortfall" else min
    start = pick(starts, key=lambda design: float(search.full.costs.price(design)), default=None)
    start = Design(start.options) if start else None
    cheapest = meeting_all_limits(search, start, allowance.until(has_had_its_share), options)
    if against == "resilience" and (cheapest.best.breach or cheapest.proofs):
        return TracedCurve(cheapest.reason, cheapest.pace, None, cheapest)
    seeds = [search.options.in_search(design).options for design in (cheapest.best.design, *starts)]
    planner = planner_for(search.full, against)(search, allowance, options.seed, seeds, count)
    planner.seconds_per_design = seconds_per_design
    if not cheapest.best.breach:  # so that the progress report has the least cost
        planner.record.offer(cheapest.best._replace(design=Design(seeds[0])))
    if cheapest.reason in USED_UP:
        return TracedCurve(cheapest.reason, cheapest.pace, planner, cheapest)
    return TracedCurve(*planner.trace(), planner, cheapest)
