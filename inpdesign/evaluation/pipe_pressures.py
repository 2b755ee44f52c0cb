"""The highest pressure that each designed pipe must hold: in still water, or in any load case."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Kind
from inpdesign.engine.run import Detail
from inpdesign.evaluation.assessment import Assessment
from inpdesign.evaluation.simulator import Simulator
from inpdesign.inp.conditions import STATIC, Conditions
from inpdesign.inp.works import Built
from inpdesign.problem.cases import Case
from inpdesign.problem.model import Problem

_BELOW_TOP = 0.002  # metres: EPANET shuts a full tank's inlet, and a pump would then dead-head


class Pressures(NamedTuple):
    highest: Floats  # per designed pipe
    static_solved: bool  # otherwise some static pressures are missing from them


def static_cases(problem: Problem) -> list[Case]:
    """No demand, with the tanks as the model starts them, and full."""
    network, base = problem.network, problem.cases[0]
    # A pump of constant power has no shut-off head: with no flow, its head has no bound.
    powered = tuple(network.link_ids[pump.link] for pump in network.pumps if not len(pump.flows))
    full = tuple(
        (
            network.node_ids[tank.node],
            float(max(tank.highest - _BELOW_TOP, tank.lowest) - network.elevation[tank.node])
            / network.units.length,
        )
        for tank in network.tanks
    )
    return [
        Case(
            "static", "static", base.limits, base.engine, Conditions(STATIC, powered, own, None, 0)
        )
        for own in dict.fromkeys(((), full))
    ]


def pipe_pressures(problem: Problem, built: Built, solved: Assessment | None = None) -> Pressures:
    """In still water, and in the load cases in which the network has been `solved`."""
    network, simulator = problem.network, Simulator(problem, built, problem.roughness_scale)
    count, tanks = network.junctions, {tank.node for tank in network.tanks}
    reservoirs = [node for node in range(count, len(network.node_ids)) if node not in tanks]
    highest = np.full(count, -np.inf)
    cases, with_heads = static_cases(problem), set()
    for case in cases:
        for engine in problem.engines:
            run = simulator.loaded(replace(case, engine=engine)).run(Detail.STATUS)
            steps = run.heads if len(run.times) else run.last_trial
            if not len(steps):
                continue
            with_heads.add(case.conditions)
            heads = steps[0, simulator.nodes]
            # No more flows than trickles, so EPANET may not converge, yet its heads are right.
            if len(run.times):
                heads[:count][simulator.cut_off(run)[0]] = -np.inf
            rise = (network.top_head - heads)[reservoirs].max(initial=0)  # by a head pattern
            np.fmax(highest, heads[:count] + rise - network.elevation[:count], out=highest)
    if solved and solved.overall:
        highest = np.fmax(highest, solved.overall.high)
    return Pressures(_at_pipes(problem, highest), len(with_heads) == len(cases))


def _at_pipes(problem: Problem, junctions: Floats) -> Floats:
    """Per designed pipe: the higher of its ends. At a tank that is a full tank's depth."""
    network, links = problem.network, problem.decisions.links
    nodes = np.r_[junctions, np.zeros(len(network.node_ids) - network.junctions)]
    for tank in network.tanks:
        nodes[tank.node] = tank.highest - network.elevation[tank.node]
    return np.asarray(np.maximum(nodes[network.start[links]], nodes[network.end[links]]))


def is_static_highest(problem: Problem) -> bool:
    """One source feeds all by gravity, so no design or case raises a pressure above the static."""
    network = problem.network
    lifted = network.has_inflow or np.isin(network.kind, (Kind.PUMP, Kind.PBV)).any()
    drawn = all(flow >= 0 for case in problem.cases for flow in case.demands.values())
    plain = drawn and not (lifted or problem.controlled.any())
    return plain and len(network.node_ids) == network.junctions + 1
