"""How much head each project saves in a case, and so how much it can matter there."""

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.run import Run
from inpdesign.evaluation.simulator import Simulator
from inpdesign.problem.cases import Case
from inpdesign.problem.projects import Grouping

_VITAL = 1e9  # metres


def relief(grouping: Grouping, simulator: Simulator, case: Case, run: Run) -> Floats:
    """Per project: what leaving it out adds to its pipes' losses, at the design's flows.

    In a steady network no head then changes by more than that.
    """
    problem, works = grouping.problem, grouping.of_pipe >= 0
    network, links, nodes = problem.network, problem.decisions.links[works], simulator.nodes
    flow = np.abs(simulator.merged(run.flows)[:, links])
    drop = run.heads[:, nodes[network.start[links]]] - run.heads[:, nodes[network.end[links]]]
    pipes = network.diameter, network.roughness, network.length, network.minor_loss
    today = problem.friction.loss(flow + 1e-12, *(values[links] for values in pipes))
    change = np.zeros(len(works))
    change[works] = (np.abs(today - np.abs(drop)) * (flow > 0)).max(axis=0, initial=0)
    if case.outage and case.outage.link in problem.decisions.row_of:  # its duplicate may be all
        change[problem.decisions.row_of[case.outage.link]] = _VITAL
    return grouping.total(change)
