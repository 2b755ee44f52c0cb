"""The highest pressure that each designed pipe must hold: with no demand, or in any load case.

The static pressure is found by running the network with no demand. Over a run, its timers, rules
and patterns put the pumps, valves and reservoirs through all their states.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.cases.case import Case
from inpdesign.engine.libraries import Engine
from inpdesign.engine.network import Kind
from inpdesign.engine.run import Detail
from inpdesign.inp.conditions import STATIC, Conditions
from inpdesign.inp.editor import number
from inpdesign.inp.moments import Moment
from inpdesign.inp.times import DAY
from inpdesign.inp.works import Built
from inpdesign.problem.problem import Problem
from inpdesign.simulation.simulator import Simulator
from inpdesign.verdict.assessment import Assessment


class Pressures(NamedTuple):
    highest: Floats  # per designed pipe
    static_solved: bool  # if False, `highest` lacks some static pressures


def pipe_pressures(problem: Problem, built: Built, solved: Assessment | None = None) -> Pressures:
    """Return the highest pressures with no demand, and in the load cases of `solved`."""
    network, simulator = problem.network, Simulator(problem, built, problem.model.roughness_scale)
    count = network.junctions
    highest, complete = np.full(count, -np.inf), []
    for engine in problem.engines:
        complete.append(True)
        for conditions in _static_runs(problem, simulator, engine):
            case = Case("static", "static", problem.criteria, engine, conditions)
            run = simulator.loaded(case).run(Detail.STATUS)
            complete[-1] &= not run.failure
            heads = np.where(
                simulator.layout.cut_off(run), -np.inf, run.heads[:, simulator.layout.nodes[:count]]
            )
            # Rules act only after the first step, too late to stop a pump at a tank that is full.
            first = int(bool(conditions.tank_levels and problem.model.document.count("RULES")))
            pressures = heads[first:].max(axis=0, initial=-np.inf) - network.elevation[:count]
            np.fmax(highest, pressures, out=highest)
    if solved and solved.overall:
        highest = np.fmax(highest, solved.overall.high)
    return Pressures(_at_pipes(problem, highest), any(complete))


def _static_runs(problem: Problem, simulator: Simulator, engine: Engine) -> Iterator[Conditions]:
    """Yield runs with no demand: from the start, with full tanks, and in states due to demand."""
    network = problem.network
    changes = (
        problem.model.controlled.any() or network.pattern_cycle or problem.criteria.is_operated
    )
    start = Conditions(
        demand_factor=STATIC,
        inflow_factor=STATIC,
        # A pump of constant power has no shut-off head: with no flow, its head has no bound.
        closed=tuple(network.link_ids[pump.link] for pump in network.pumps if not len(pump.flows)),
        duration=max(network.duration, DAY, network.pattern_cycle) if changes else 0,
        never_halts=True,  # with almost no flow EPANET may not converge, yet its heads are right
    )
    yield start
    if network.tanks:
        tops = [(t.node, t.highest - network.elevation[t.node]) for t in network.tanks]
        levels = [(network.node_ids[node], top / network.units.length) for node, top in tops]
        yield replace(start, tank_levels=tuple(levels))
    for moment in _switched_states(problem, simulator, engine) + _standby_states(problem):
        yield replace(start, moment=moment, duration=0)


def _switched_states(problem: Problem, simulator: Simulator, engine: Engine) -> list[Moment]:
    """Return moments of the base case that show every status of each switched pump and valve.

    A standby booster, for example, starts only when demand draws the pressure down.
    """
    network = problem.network
    links = np.flatnonzero(problem.model.controlled & (network.kind >= Kind.PUMP)).tolist()
    if not links:
        return []
    conditions = Conditions(never_halts=True)
    opened = simulator.loaded(replace(problem.base_case, engine=engine, conditions=conditions))
    steps = opened.statuses(simulator.layout.links[links].tolist(), network.duration)
    names, seen, moments = [network.link_ids[link] for link in links], set[tuple[str, str]](), []
    for step in sorted(steps, key=lambda step: step.words.count("Closed")):
        if not seen.issuperset(statuses := tuple(zip(names, step.words, strict=True))):
            seen.update(statuses)
            moments.append(Moment(step.time, network.pattern_start, network.clock_start, statuses))
    return moments


def _standby_states(problem: Problem) -> list[Moment]:
    """Return the model's start, with the pumps on that only some case starts, as in a fire."""
    network = problem.network
    speeds = {pump.link: number(pump.top_speed) for pump in network.pumps}
    usual, cases = set(problem.base_case.baseline.running), problem.cases + problem.second_cases
    started = dict.fromkeys(tuple(sorted({*case.baseline.running} - usual)) for case in cases)
    return [
        Moment(
            0,
            network.pattern_start,
            network.clock_start,
            tuple((network.link_ids[link], speeds[link]) for link in links),
        )
        for links in started
        if links
    ]


def _at_pipes(problem: Problem, junctions: Floats) -> Floats:
    """Return the higher pressure of each designed pipe's two ends. A tank counts as full."""
    network, links = problem.network, problem.pipes.links
    nodes = np.r_[junctions, np.zeros(len(network.node_ids) - network.junctions)]
    for tank in network.tanks:
        nodes[tank.node] = tank.highest - network.elevation[tank.node]
    return np.asarray(np.maximum(nodes[network.start[links]], nodes[network.end[links]]))


def is_static_highest(problem: Problem) -> bool:
    """Return whether one source feeds all by gravity, so no pressure can exceed the static one."""
    network = problem.network
    lifted = network.has_inflow or np.isin(network.kind, (Kind.PUMP, Kind.PBV)).any()
    drawn = all(flow >= 0 for case in problem.cases for flow in case.demands.values())
    plain = (
        drawn
        and problem.decisions.has_only_pipes
        and not (lifted or problem.model.controlled.any())
    )
    return plain and len(network.node_ids) == network.junctions + 1
