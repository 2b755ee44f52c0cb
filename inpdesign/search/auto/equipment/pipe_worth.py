"""What a pipe's capacity is worth over a whole run, which a few steady moments cannot show.

Less head loss saves energy, lets pumps do their work in the cheap hours, and fills tanks.
"""

from dataclasses import replace

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.cases.solution import Solution
from inpdesign.costs.energy import HOURS_A_YEAR
from inpdesign.engine.network import Kind
from inpdesign.engine.run import Run
from inpdesign.limits.tanks import TankLimit
from inpdesign.model.topology import parts
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.equipment.merit import strains_by_limit
from inpdesign.search.auto.linear.energy_model import worth_of_heads
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.linear.sizing import Blend, Sizing
from inpdesign.search.auto.linear.snapshot import snapshot_of
from inpdesign.search.effort import Effort
from inpdesign.search.space import log_uniform
from inpdesign.simulation.measurement import Measurement

_MOST_STEPS, _MOST_VALUES = 96, 100_000  # the steps that stand for a run; those times the links
_CUT_OFF = -1e4  # metres: a head as low as this shows that an empty tank has cut a junction off
# What it is worth to bring all the network's water to a tank that lacks water: a range of multiples
# of that tank's penalty, and at most a multiple of the design's cost. No model gives this price.
_FILLING_TO_PENALTY, _FILLING_TO_COST = (0.5, 30.0), 2.0


class PipeWorth:
    """`fixed` is the problem with only pipes. `measured` is the base case of these `options`."""

    def __init__(
        self, fixed: Problem, options: Ints, measured: Measurement, rng: np.random.Generator
    ) -> None:
        self._fixed, self._measured, self._rng = fixed, measured, rng
        self._run = run = _renumbered(fixed, measured.solution)
        count = min(_MOST_STEPS, len(run.times), -(-_MOST_VALUES // len(fixed.network.kind)))
        time = np.cumsum(run.time_shares() * (run.heads.min(axis=1) > _CUT_OFF))
        # One step is drawn from each equal part of the run, as even gaps could match a daily cycle.
        self._steps = np.searchsorted(
            time, (np.arange(count) + rng.random(count)) / count * time[-1]
        )
        snapshots = [snapshot_of(0, run, step, np.empty(0)) for step in self._steps.tolist()]
        self._linear = Linearisation(Sizing(fixed), Blend.of(options), snapshots)

    def by_option(self, cost: float, per_strain: float, effort: Effort) -> Floats:
        """Return what each option adds to the merit, besides its price. `cost` is the design's."""
        linear, network, pipes = self._linear, self._fixed.network, self._fixed.pipes
        sizing, every = linear.sizing, np.arange(len(self._steps))
        effort.linearised(len(network.kind), len(every))
        # Per node and step: the worth of a metre more head, and of a unit more inflow to a tank.
        of_heads, of_inflows = self._worth_for_energy(), np.zeros(len(network.node_ids))
        penalties = per_strain * self._strain_of_tanks()
        worth = np.minimum(
            penalties * log_uniform(self._rng, *_FILLING_TO_PENALTY), _FILLING_TO_COST * cost
        )
        for tank in np.flatnonzero(worth).tolist():
            of_inflows[network.tanks[tank].node] = of_filling = worth[tank] / self._supply()
            of_heads += of_filling * linear.tank_pull(every, np.full(len(every), tank))
        of_heads[network.junctions :] = 0
        adjoint = linear.solve(of_heads, every, adjoint=True) + of_inflows[:, None]
        if_doubled = -(linear.across(adjoint, pipes.links).T * linear.doubling()).mean(axis=0)
        slopes = np.maximum(np.add.reduceat(if_doubled, pipes.first_pipe), 0)
        growth = sizing.resistance / sizing.resistance_of(linear.blend)[:, None]
        return np.asarray(slopes[:, None] * (growth - 1))

    def _worth_for_energy(self) -> Floats:
        energy, network, run = self._fixed.energy, self._fixed.network, self._run
        shares = run.time_shares()
        if not (energy and run.pump_power.size and (shares @ run.pump_power).sum() > 0):
            return np.zeros((len(network.node_ids), len(self._steps)))
        prices = energy.over(network, run.times, shares)
        # Water that is not pumped now is pumped later, at worst at the highest price.
        paid = (shares @ (prices * run.pump_power)).sum() / (shares @ run.pump_power).sum()
        later = log_uniform(self._rng, 1.0, max(prices.max() / paid, 1.0)) if paid else 1.0
        hourly = prices * run.pump_power
        flows = np.maximum(shares @ run.flows[:, network.pump_links], 1e-6)
        credit = bool(network.tanks) * later * (shares @ hourly) / flows
        worth = worth_of_heads(self._linear, hourly[self._steps], credit)
        return np.asarray(energy.annuity * HOURS_A_YEAR * worth)

    def _supply(self) -> float:
        """Return the mean flow that the reservoirs and tanks give."""
        network, run = self._fixed.network, self._run
        inflows = network.inflows([*range(network.junctions, len(network.node_ids))], run.flows)
        return max(-float(run.time_shares() @ inflows.sum(axis=1)), 1e-6)

    def _strain_of_tanks(self) -> Floats:
        """Return each tank's strain. At times a zone's tanks share it, as one can drain another."""
        network = self._fixed.network
        strain = np.zeros(len(network.tanks))
        for limit, per_item in strains_by_limit(self._measured):
            strain += per_item if isinstance(limit, TankLimit) else 0.0
        if self._rng.random() < 0.5:
            return strain
        zone = parts(network, network.kind != Kind.PUMP)[network.tank_nodes]
        return np.asarray(np.bincount(zone, strain)[zone])


def _renumbered(fixed: Problem, solution: Solution) -> Run:
    """Return a run by the nodes and links of `fixed`, with each duplicate merged into its pipe."""
    run, solved, network = solution.run, solution.layout.network, fixed.network
    nodes = [solved.node_index[name] for name in network.node_ids]
    links = [solved.link_index[name] for name in network.link_ids]
    flows = run.flows.copy()
    flows[:, solution.layout.links] = solution.merged_flows
    return replace(
        run, heads=run.heads[:, nodes], flows=flows[:, links], status=run.status[:, links]
    )
