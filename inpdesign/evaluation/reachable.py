"""Load cases without the limits that no design can meet, so that a search can meet the rest."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from inpdesign.engine.headloss import area
from inpdesign.engine.run import Detail
from inpdesign.evaluation.simulator import Simulator
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem
from inpdesign.problem.supply import unsupplied

# The last metres of the best pressure, and the last part of the lowest velocity, would take the
# largest pipes all the way from the source.
_BELOW_BEST, _ABOVE_BEST = 3.0, 1.05


def within_reach(problem: Problem, largest: Simulator, case: Case, causes: Collection[str]) -> Case:
    """The case, with each limit that is out of reach moved to near what the largest pipes give.

    `causes` are those of the proofs that no design can work.
    """
    network, baseline, limits = problem.network, case.baseline, case.limits
    if not largest.applies(case) or not len((run := largest.loaded(case).run(Detail.FLOWS)).times):
        return case
    count = network.junctions
    best = run.heads[:, largest.nodes[:count]].min(axis=0) - network.elevation[:count]
    floors = np.where(best < case.min_pressure(), best - _BELOW_BEST, case.min_pressure())
    dry = np.flatnonzero(unsupplied(problem, case)).tolist()
    baseline = replace(
        baseline,
        nodes=np.arange(count),
        floors=floors,
        isolated=tuple(sorted({*baseline.isolated, *dry})),
        pumps=() if "pump curve" in causes else baseline.pumps,
    )
    if "too fast" in causes:
        pipes = (
            largest.network.pipes if limits.all_pipes else largest.links[problem.decisions.links]
        )
        fastest = (np.abs(run.flows[:, pipes]) / area(largest.network.diameter[pipes])).max()
        limits = replace(limits, max_velocity=max(limits.max_velocity, _ABOVE_BEST * fastest))
    return replace(case, baseline=baseline, limits=limits)
