"""How the tanks, pumps and valves of a network run in one load case."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.cases.solution import Solution
from inpdesign.costs.energy import EnergyMeter, YearlyEnergy
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import OPEN, Run
from inpdesign.limits.duty import deliveries
from inpdesign.limits.rows import OptionRule
from inpdesign.problem.problem import Problem
from inpdesign.simulation.measurement import Measurement


@dataclass(frozen=True)
class Operation:
    """Tables have a row for each step, and a column for each tank or pump."""

    network: Network  # the network that was solved
    times: Ints  # in seconds from the start of the model's run
    end: int  # the step at which the case's duration ends; `energy` is up to there
    lowest_pressure: Floats  # of the junctions that have a minimum pressure
    tank_levels: Floats
    pump_flows: Floats
    pump_heads: Floats
    pump_speeds: Floats
    energy: float  # kWh; for a steady state, kW
    peak_power: Floats  # kW, per pump

    @cached_property
    def levels(self) -> dict[str, Floats]:
        """The level of each tank at each step, by the tank's ID."""
        names = (self.network.node_ids[tank.node] for tank in self.network.tanks)
        return dict(zip(names, self.tank_levels.T, strict=True))


@dataclass(frozen=True)
class BaseResults:
    """The results that are measured only in the base case."""

    resilience: float
    backward: Bools  # per link of the problem: it mostly flows to its first node
    tank_feeds: dict[str, float]  # the inflow of each tank at the start; outflows do not count
    wide_open: frozenset[str]  # reducing valves whose inlet falls below their setting
    option_rules: list[OptionRule]
    energy: YearlyEnergy | None  # if it has a price
    deliveries: dict[str, float]  # the mean inflow of each reservoir
    # These are for the nodes and links of the solved network:
    mean_demands: Floats
    peak_demands: Floats  # at the time of the greatest total demand
    mean_flows: Floats


def operation(solution: Solution, pressure: Floats) -> Operation:
    case, run, network, end = (
        solution.case,
        solution.run,
        solution.layout.network,
        solution.last_step,
    )
    served = ~np.isnan(case.required())
    tanks, pumps = network.tank_nodes, network.pump_links
    power = run.pump_power.sum(axis=1)
    energy = power[:end] @ np.diff(run.times[: end + 1]) / 3600 if len(run.times) > 1 else power[0]
    return Operation(
        network,
        case.start + run.times,
        end,
        pressure[:, served if served.any() else ~served].min(axis=1),
        run.heads[:, tanks] - network.elevation[tanks],
        run.flows[:, pumps],
        run.heads[:, network.end[pumps]] - run.heads[:, network.start[pumps]],
        run.pump_speeds,
        float(energy),
        run.pump_power.max(axis=0),
    )


def base_results(problem: Problem, measurement: Measurement) -> BaseResults | None:
    """Return what is measured in the base case alone; None for another case."""
    if not measurement.case.is_base:
        return None
    solution, run, layout = measurement.solution, measurement.run, measurement.solution.layout
    network, flow = layout.network, run.flows[0]
    required = np.zeros(len(network.node_ids))
    required[layout.junctions] = np.nan_to_num(measurement.case.required(), nan=0.0)
    entered = np.where(flow > 0, network.end, network.start)
    inflows = np.bincount(entered, np.abs(flow), len(network.node_ids))
    wide_open = np.flatnonzero((network.kind == Kind.PRV) & (run.status == OPEN).any(axis=0))
    steps = solution.last_step + 1
    peak = run.demands[:steps, : network.junctions].clip(0).sum(axis=1).argmax()
    shares = replace(run, times=run.times[:steps]).time_shares()
    return BaseResults(
        _todini(network, run, required, steps),
        run.flows[:, layout.links].sum(axis=0) < 0,
        {network.node_ids[tank.node]: float(inflows[tank.node]) for tank in network.tanks},
        frozenset(network.link_ids[link] for link in wide_open),
        measurement.option_rules,
        EnergyMeter(problem.energy, layout).measure(solution) if problem.energy else None,
        deliveries(network, run),
        shares @ run.demands[:steps],
        run.demands[peak].copy(),
        shares @ run.flows[:steps],
    )


def _todini(network: Network, run: Run, required: Floats, steps: int) -> float:
    """Return Todini's (2000) resilience index, at the greatest demand of the first `steps`.

    It is the power that reaches the junctions beyond their need, as a share of the most possible.
    Tanks that supply count as sources, like reservoirs and pumps.
    """
    count = network.junctions
    step = run.demands[:steps, :count].sum(axis=1).argmax()
    demand, head = run.demands[step], run.heads[step]
    needed = demand[:count] @ (network.elevation + required)[:count]
    pumps = [pump.link for pump in network.pumps]
    lifted = run.flows[step, pumps] @ np.abs(head[network.end[pumps]] - head[network.start[pumps]])
    available = lifted - demand[count:] @ head[count:] - needed
    return float((demand[:count] @ head[:count] - needed) / available) if available > 0 else np.nan
