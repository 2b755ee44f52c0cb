"""Load cases without the limits that no design can meet, so that a search can meet the rest."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from inpdesign.cases.case import Case
from inpdesign.cases.supply import unsupplied
from inpdesign.engine.headloss import area
from inpdesign.engine.run import Detail
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator

# Limits stay a little short of the best pressure (in metres) and the lowest velocity (a factor).
# To reach those exactly would take the largest pipes all the way from the source.
_BELOW_BEST, _ABOVE_BEST = 3.0, 1.05


def within_reach(
    problem: Problem, strongest: Simulator, case: Case, causes: Collection[str]
) -> Case:
    """Return the case, with each impossible limit moved to near what the largest pipes give.

    `causes` are those of the proofs that no design can work.
    """
    network, baseline, criteria = problem.network, case.baseline, case.criteria
    if not case.exists_in(strongest.layout) or not len(
        (run := strongest.loaded(case).run(Detail.FLOWS)).times
    ):
        return case
    count = network.junctions
    best = run.heads[:, strongest.layout.nodes[:count]].min(axis=0) - network.elevation[:count]
    floors = np.where(best < case.min_pressure(), best - _BELOW_BEST, case.min_pressure())
    dry = np.flatnonzero(unsupplied(problem.model, case)).tolist()
    baseline = replace(
        baseline,
        nodes=np.arange(count),
        floors=floors,
        isolated=tuple(sorted({*baseline.isolated, *dry})),
        pumps=() if "pump curve" in causes else baseline.pumps,
    )
    if "too fast" in causes:
        pipes = (
            strongest.layout.network.pipes
            if criteria.all_pipes
            else strongest.layout.links[problem.pipes.links]
        )
        fastest = (
            np.abs(run.flows[:, pipes]) / area(strongest.layout.network.diameter[pipes])
        ).max()
        most = max(criteria.values.get("max_velocity", np.inf), _ABOVE_BEST * fastest)
        criteria = criteria.with_value("max_velocity", most)
    return replace(case, baseline=baseline, criteria=criteria)
