"""Many snapshots of one design, linearised together: what each option does to chosen limits."""

from functools import cached_property

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Kind
from inpdesign.engine.run import ACTIVE, CLOSED
from inpdesign.search.auto.linear.elimination import Elimination, Factors
from inpdesign.search.auto.linear.response import LEAK, LEAST_SLOPE, STILL, flow_after, pump_slope
from inpdesign.search.auto.linear.sizing import TRICKLE, Sizing
from inpdesign.search.auto.linear.snapshot import Snapshot

_PINNED = 1e7  # the conductance to ground of a node whose head a valve holds
_NO_PIPE = 1e8  # times the resistance of the pipe that is missing


class Resistances:
    """Head loss as resistance * flow ** exponent, fitted at 1 m/s. Options are the offered ones."""

    def __init__(self, sizing: Sizing) -> None:
        self.sizing, self.network = sizing, sizing.network
        network, pipes, power = sizing.network, sizing.pipes, sizing.friction.exponent
        real = np.arange(pipes.cost.shape[1]) < pipes.counts[:, None]
        offered = sizing.efficient | (real & (pipes.cost == 0))
        self.counts = offered.sum(axis=1)
        order = np.argsort(~offered, axis=1, kind="stable")
        ranks = np.minimum(np.arange(self.counts.max()), self.counts[:, None] - 1)
        self.offered: Ints = np.take_along_axis(order, ranks, axis=1)  # per decision and rank

        options = np.arange(pipes.cost.shape[1])[None]
        flow = area(sizing.bore) / sizing.carried
        self.designed = sizing.loss(sizing.rows[:, None], options, flow) / flow**power
        self.designed[sizing.absent] *= _NO_PIPE
        plain, self.kept = network.pipes, np.ones(len(network.kind))
        fields = network.diameter, network.roughness, network.length, network.minor_loss
        flow = area(network.diameter[plain])
        self.kept[plain] = sizing.friction.loss(flow, *(own[plain] for own in fields)) / flow**power

    @cached_property
    def order(self) -> Elimination:
        return Elimination(self.network)

    def in_outage(self, row: int, twin: bool) -> Floats:
        """Per option: what is left of a designed pipe while it, or its duplicate, is closed."""
        sizing, pipes = self.sizing, self.sizing.pipes
        doubled = pipes.duplicate_diameter[row] > 0
        through_twin = pipes.duplicate_diameter[row] > pipes.diameter[row]
        twins = np.where(through_twin, sizing.carried[row], 1 - sizing.carried[row]) * doubled
        left = np.maximum(1 - twins if twin else twins, 1 / _NO_PIPE**0.5)
        return np.asarray(self.designed[row] / left**sizing.friction.exponent)


class Linearisation:
    """Arrays have a row for each link and a column for each snapshot."""

    def __init__(self, table: Resistances, options: Ints, snapshots: list[Snapshot]) -> None:
        sizing, network = table.sizing, table.network
        self.table, self.network, self.pipes = table, network, sizing.pipes
        self.power = power = sizing.friction.exponent
        links, chosen = self.pipes.links, options[self.pipes.owner]
        heads = np.array([own.heads for own in snapshots]).T
        self.flow = np.ascontiguousarray(np.array([own.flows for own in snapshots]).T)
        status = np.array([own.status for own in snapshots]).T
        self.drop = heads[network.start] - heads[network.end]

        resistance, diameter = table.kept.copy(), network.diameter.copy()
        resistance[links] = table.designed[sizing.rows, chosen]
        diameter[links] = sizing.bore[sizing.rows, chosen]
        self.resistance = np.repeat(resistance[:, None], len(snapshots), axis=1)
        # A link that is closed for another reason than a missing pipe stays so with any option.
        self.shut = status == CLOSED
        self.shut[links[sizing.absent[sizing.rows, chosen]]] = False
        self._outages: dict[int, tuple[int, Floats]] = {}
        for column, snapshot in enumerate(snapshots):
            outage = sizing.problem.cases[snapshot.case].outage
            if outage and (row := self.pipes.row_of.get(outage.link)) is not None:
                self._outages[column] = row, table.in_outage(row, outage.of_duplicate)
                self.resistance[outage.link, column] = self._outages[column][1][chosen[row]]
                self.shut[outage.link, column] = network.closed[outage.link]

        size = np.abs(self.flow)
        probe = np.maximum(size, STILL * area(diameter)[:, None]) + TRICKLE
        slope = power * self.resistance * probe ** (power - 1)
        valves = network.kind > Kind.PUMP
        slope[valves] = 2 * np.abs(self.drop[valves]) / probe[valves]
        slope[network.kind == Kind.PBV] = 0
        for pump in network.pumps:
            slope[pump.link] = pump_slope(pump, size[pump.link] + 1e-5, -self.drop[pump.link])
        kind = network.kind[:, None]
        active = (status == ACTIVE) & np.isin(kind, (Kind.PRV, Kind.PSV, Kind.FCV))
        slope = np.where((status == CLOSED) | active, np.inf, slope)
        self.conductance = 1 / np.clip(slope, LEAST_SLOPE, 1 / LEAK)

        count = network.junctions
        grounding = np.full((count, len(snapshots)), LEAK)
        if network.has_emitters:
            pressure = np.maximum(heads[:count] - network.elevation[:count, None], 1.0)
            grounding += network.emitter_slope(pressure.T).T
        self._holding = active & (kind != Kind.FCV)
        valve, columns = np.nonzero(self._holding)
        grounding[self._held_and_free(valve)[0], columns] = _PINNED
        self._factors = Factors(table.order, self.conductance, grounding)

    def _held_and_free(self, valves: Ints) -> tuple[Ints, Ints]:
        start, end = self.network.start[valves], self.network.end[valves]
        reducing = self.network.kind[valves] == Kind.PRV
        return np.where(reducing, end, start), np.where(reducing, start, end)

    def adjoint(self, weights: Floats, snapshot: Ints) -> Floats:
        """Per node and column: what an inflow there adds to that column's weighted sum of heads."""
        found = self._factors.solve(weights, snapshot)
        valve, column = np.nonzero(self._holding[:, snapshot])
        if valve.size:
            # An inflow at a held node changes the valve's flow, so it acts at the other end.
            held, free = self._held_and_free(valve)
            weights = weights.copy()
            for _ in range(2):
                weights[held, column] = _PINNED * found[free, column]
                found = self._factors.solve(weights, snapshot)
        return found

    @cached_property
    def across(self) -> Floats:
        return np.asarray(np.clip(self._factors.resistance(), 1e-9, 1 / self.conductance))

    def reach(self, options: Ints) -> tuple[Floats, Floats]:
        """Per designed pipe: bounds on the flow that a larger and a smaller option inject."""
        links, table = self.pipes.links, self.table
        conductance, across = self.conductance[links], self.across[links]
        size, is_open = np.abs(self.flow[links]), ~self.shut[links]
        larger = np.abs(self.drop[links]) / across * is_open
        smaller = np.zeros(larger.shape)
        rows = np.flatnonzero((options > table.offered[:, 0])[self.pipes.owner])
        smaller[rows] = conductance[rows] * table.designed[rows, :1] * size[rows] ** self.power
        return larger, smaller

    def injected(self, pipe: Ints, snapshot: Ints) -> tuple[Floats, Floats, Floats]:
        """Per pipe and rank: the injection, the new flow, and the injection at today's flow."""
        table, at = self.table, (self.pipes.links[pipe], snapshot)
        options = table.offered[self.pipes.owner[pipe]]
        resistance = table.designed[pipe[:, None], options]
        for column, (row, left) in self._outages.items():
            own = (pipe == row) & (snapshot == column)
            resistance[own] = left[options[own]]
        flow, conductance, across = self.flow[at], self.conductance[at], self.across[at]
        loss = np.sign(flow) * self.resistance[at] * np.abs(flow) ** self.power
        loss = np.where(conductance <= 100 * LEAK, self.drop[at], loss)
        stays = np.clip(1 - conductance * across, 0, 1)
        state = (own[:, None] for own in (flow, loss, conductance, stays, across))
        injected, new = flow_after(resistance, self.power, *state)
        unmoved = loss[:, None] - resistance * (np.sign(flow) * np.abs(flow) ** self.power)[:, None]
        return injected * ~self.shut[at][:, None], new, conductance[:, None] * unmoved

    def tank_pull(self, snapshot: Ints, tank: Ints) -> Floats:
        """Per node and column: the node's inflow for a metre more in that column's tank."""
        network = self.network
        pull = np.zeros((len(network.node_ids), len(snapshot)))
        nodes = np.array([own.node for own in network.tanks])[tank]
        for near, far in ((network.start, network.end), (network.end, network.start)):
            link, column = np.nonzero(near[:, None] == nodes)
            np.add.at(pull, (far[link], column), self.conductance[link, snapshot[column]])
        return pull

    def tank_inflows(self) -> list[tuple[Floats, Floats]]:
        """Per snapshot, each tank's inflow: as each pipe's resistance doubles, and per metre."""
        network, links = self.network, self.pipes.links
        tanks, count = [own.node for own in network.tanks], self.flow.shape[1]
        snapshot, tank = np.divmod(np.arange(count * len(tanks)), len(tanks))
        pull = self.tank_pull(snapshot, tank)
        adjoint = self.adjoint(pull, snapshot)
        adjoint[np.array(tanks)[tank], np.arange(len(tank))] = 1
        doubling = -self.conductance[links] * self.drop[links] * ~self.shut[links]
        per_pipe = (adjoint[network.end[links]] - adjoint[network.start[links]]).T
        found = []
        for column in range(count):
            own = snapshot == column
            per_metre = adjoint[:, own].T @ pull[:, own] - np.diag(pull[:, own].sum(axis=0))
            found.append((per_pipe[own] * doubling[:, column], per_metre))
        return found
