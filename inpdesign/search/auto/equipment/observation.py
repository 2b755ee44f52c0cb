"""The extreme heads and flows of a design, from which moves work out what to change."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.solution import Solution
from inpdesign.limits.pressure import MaxPressure, MinPressure
from inpdesign.search.auto.equipment.merit import Trial
from inpdesign.simulation.measurement import Measurement


@dataclass
class Observation:
    """The extremes of a design in the watched cases, by the nodes and links of the model."""

    trial: Trial
    low_slack: Floats  # per junction: its least head above its minimum
    high_slack: Floats  # and below its maximum
    lowest: Floats  # per node: its heads
    highest: Floats
    least_flow: Floats  # per link, outside emergencies; the sign gives the direction
    most_flow: Floats
    largest_flow: Floats  # in any case, without its sign
    first: Solution  # of the first watched case, which is the base case unless that is left out


def observation_of(trial: Trial, measurements: list[Measurement]) -> Observation | None:
    """Return the extremes; None if EPANET could not solve the first case."""
    if not (measurements and len(measurements[0].run.times)):
        return None
    first = measurements[0].solution
    network, flows = first.layout.model.network, first.merged_flows[0]
    seen = Observation(
        trial,
        low_slack=np.full(network.junctions, np.inf),
        high_slack=np.full(network.junctions, np.inf),
        lowest=np.full(len(network.node_ids), np.inf),
        highest=np.full(len(network.node_ids), -np.inf),
        least_flow=flows.copy(),
        most_flow=flows.copy(),
        largest_flow=np.zeros(len(flows)),
        first=first,
    )
    for measurement in measurements:
        _add_extremes(seen, measurement)
    return seen


def _add_extremes(seen: Observation, measurement: Measurement) -> None:
    solution = measurement.solution
    if not len(solution.run.times):
        return
    for limit, slack in measurement.slacks.items():
        if isinstance(limit, MinPressure | MaxPressure):
            least = seen.low_slack if isinstance(limit, MinPressure) else seen.high_slack
            np.minimum(least, slack.min(axis=0), out=least)
    heads, flows = solution.run.heads[:, solution.layout.nodes], solution.merged_flows
    np.minimum(seen.lowest, heads.min(axis=0), out=seen.lowest)
    np.maximum(seen.highest, heads.max(axis=0), out=seen.highest)
    np.maximum(seen.largest_flow, np.abs(flows).max(axis=0), out=seen.largest_flow)
    if not (solution.case.emergency or solution.case.demands):
        np.minimum(seen.least_flow, flows.min(axis=0), out=seen.least_flow)
        np.maximum(seen.most_flow, flows.max(axis=0), out=seen.most_flow)
