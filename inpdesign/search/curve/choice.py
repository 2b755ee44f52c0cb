"""Chooses the planner that traces a curve."""

from collections.abc import Callable

from inpdesign.problem.problem import Problem
from inpdesign.search.curve.archive import Against
from inpdesign.search.curve.planner import CurvePlanner


def planner_for(problem: Problem, against: Against) -> Callable[..., CurvePlanner]:
    """Return the class of the planner. Only that one is imported, as each takes a while."""
    if problem.needs_written_trials:
        from inpdesign.search.curve import with_equipment

        if against == "resilience":
            return with_equipment.EquipmentResiliencePlanner
        return with_equipment.EquipmentShortfallPlanner
    if against == "resilience":
        from inpdesign.search.curve.resilience.planner import ResiliencePlanner

        return ResiliencePlanner
    from inpdesign.search.curve.shortfall.planner import ShortfallPlanner

    return ShortfallPlanner
