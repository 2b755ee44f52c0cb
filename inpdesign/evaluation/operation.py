"""How the tanks, pumps and valves of a network run in one load case."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import OPEN, Run
from inpdesign.evaluation.energy import Energy
from inpdesign.evaluation.simulator import Simulator
from inpdesign.evaluation.transfers import deliveries
from inpdesign.problem.cases import BASE, Case
from inpdesign.problem.model import Problem


@dataclass(frozen=True)
class Operation:
    """Tables have a row for each step, and a column for each tank or pump."""

    times: Ints  # of the model's own run
    end: int  # the step at which the case's duration ends; `energy` is up to there
    lowest_pressure: Floats  # of the junctions that have a minimum pressure
    tank_levels: Floats
    pump_flows: Floats
    pump_heads: Floats
    pump_speeds: Floats
    energy: float  # kWh; for a steady state, kW


@dataclass(frozen=True)
class OwnLoading:
    """What is measured under the model's own loading alone."""

    resilience: float
    backward: Bools  # per link of the problem: it mostly flows to its first node
    tank_feeds: Floats  # what flows into each tank at the start, its outflows aside
    wide_open: frozenset[str]  # reducing valves whose inlet falls below their setting
    feeders: Ints | None  # of the designed pipes, if they must taper
    energy: Energy | None  # if it has a price
    deliveries: dict[str, float]  # the mean inflow of each reservoir


def operation(
    problem: Problem, simulator: Simulator, case: Case, run: Run, pressure: Floats
) -> Operation:
    network, layout = problem.network, simulator.network
    served = ~np.isnan(case.required())
    tanks = [tank.node for tank in network.tanks]
    pumps = [pump.link for pump in layout.pumps]
    power, end = run.pump_power.sum(axis=1), run.steps_within(case.duration(network))
    timed = len(run.times) > 1
    return Operation(
        case.start + run.times,
        end - 1,
        pressure[:, served if served.any() else ~served].min(axis=1),
        run.heads[:, simulator.nodes[tanks]] - network.elevation[tanks],
        run.flows[:, pumps],
        run.heads[:, layout.end[pumps]] - run.heads[:, layout.start[pumps]],
        run.pump_speeds,
        float(power[: end - 1] @ np.diff(run.times[:end]) / 3600 if timed else power[0]),
    )


def own_loading(problem: Problem, simulator: Simulator, case: Case, run: Run) -> OwnLoading | None:
    if case.name != BASE:
        return None
    layout, flow = simulator.network, run.flows[0]
    required = np.zeros(len(layout.node_ids))
    required[simulator.nodes[: problem.network.junctions]] = np.nan_to_num(case.required(), nan=0.0)
    entered = np.where(flow > 0, layout.end, layout.start)
    inflows = np.bincount(entered, np.abs(flow), len(layout.node_ids))
    wide_open = np.flatnonzero((layout.kind == Kind.PRV) & (run.status == OPEN).any(axis=0))
    return OwnLoading(
        _todini(layout, run, required, run.steps_within(case.duration(problem.network))),
        run.flows[:, simulator.links].sum(axis=0) < 0,
        np.asarray(inflows[[tank.node for tank in layout.tanks]], dtype=float),
        frozenset(layout.link_ids[link] for link in wide_open),
        problem.taper.feeders_in_run(simulator.merged(run.flows)) if problem.taper else None,
        simulator.energy_meter.of_run(case, run) if problem.energy else None,
        deliveries(layout, run),
    )


def _todini(layout: Network, run: Run, required: Floats, steps: int) -> float:
    """Todini's (2000) resilience index, at the greatest demand of the first `steps`.

    It is the power that reaches the junctions beyond their need, over the most that could.
    Tanks that supply count as sources, like reservoirs and pumps.
    """
    count = layout.junctions
    step = run.demands[:steps, :count].sum(axis=1).argmax()
    demand, head = run.demands[step], run.heads[step]
    needed = demand[:count] @ (layout.elevation + required)[:count]
    pumps = [pump.link for pump in layout.pumps]
    lifted = run.flows[step, pumps] @ np.abs(head[layout.end[pumps]] - head[layout.start[pumps]])
    available = lifted - demand[count:] @ head[count:] - needed
    return float((demand[:count] @ head[:count] - needed) / available) if available > 0 else np.nan
