"""The network, linearised around a solution: how heads, flows and tanks respond to small changes.

In each link, dq = conductance * (dH at its start - dH at its end) + an injected flow. The injection
stands for a change of the pipe. docs/auto.md has the equations.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.cases.case import Outage
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Kind, Pump
from inpdesign.engine.run import ACTIVE, CLOSED
from inpdesign.search.auto.linear.elimination import Factors, SparseFactors
from inpdesign.search.auto.linear.sizing import TRICKLE, Blend, Sizing
from inpdesign.search.auto.linear.snapshot import Snapshot

_LEAST_SPEED = 0.03  # m/s: slower pipes get the slope at this speed, as theirs is nearly 0
_LEAK = 1e-9  # the conductance of a closed link
_LEAST_SLOPE = 1e-3
_PINNED = 1e7  # the conductance to ground of a node whose head a valve holds
_NO_PIPE = 1e8  # the factor on the resistance of a pipe that is missing
_REGULARISER = 1e-9  # keeps the valves' equations solvable if a valve's zone alone feeds it


class Injection(NamedTuple):
    """The effect of other options on some pipes, with a row per pipe and a column per option."""

    flow: Floats  # the injection that stands for the change
    new_flow: Floats  # in the pipe itself
    without_rerouting: Floats  # the injection if no water could take another way


class Linearisation:
    """The linear equations at one snapshot, or at a list of them (far quicker than one by one).

    Arrays have an entry for each link. For a list they also have a row for each snapshot, and the
    argument `snapshot` of a method says which snapshot each column or entry belongs to.
    """

    def __init__(self, sizing: Sizing, blend: Blend, at: Snapshot | list[Snapshot]) -> None:
        self.sizing, self.blend = sizing, blend
        self.network = network = sizing.network
        self.snapshots = at if isinstance(at, list) else [at]
        heads, self.flow, status = (
            np.array([getattr(s, name) for s in at]) if isinstance(at, list) else getattr(at, name)
            for name in ("heads", "flows", "status")
        )
        self.drop: Floats = heads[..., network.start] - heads[..., network.end]
        self.closed: Bools = status == CLOSED
        is_active = status == ACTIVE
        self.holds_outlet: Bools = is_active & (network.kind == Kind.PRV)
        self.holds_inlet: Bools = is_active & (network.kind == Kind.PSV)
        self.holds_flow: Bools = is_active & (network.kind == Kind.FCV)
        self.throttles = self.holds_outlet | self.holds_inlet | self.holds_flow

        links, self._options = sizing.pipes.links, blend.larger[sizing.pipes.owner]
        self.absent = np.zeros(self.flow.shape, dtype=bool)
        is_still = np.abs(self.flow[..., links]) < 100 * TRICKLE
        self.absent[..., links] = sizing.absent[sizing.rows, self._options] & is_still
        # Per snapshot: the designed pipe that is out of service, or -1; and, for each option of
        # that pipe, the factor by which the outage raises the link's resistance.
        self._pipe_out = np.full(len(self.snapshots), -1)
        self._outage_factors = np.ones((len(self.snapshots), sizing.bore.shape[1]))
        slope = self._slopes()
        for number, snapshot in enumerate(self.snapshots):
            outage = sizing.problem.cases[snapshot.case].outage
            if outage and (row := sizing.pipes.row_of.get(outage.link)) is not None:
                factors = self._in_outage(row, outage)
                self._pipe_out[number], self._outage_factors[number] = row, factors
                np.atleast_2d(slope)[number, outage.link] *= factors[self._options[row]]
        self.slope = np.clip(slope, _LEAST_SLOPE, 1 / _LEAK)
        self.conductance = np.where(
            self.closed | self.absent | self.throttles, _LEAK, 1 / self.slope
        )
        pressure = (heads - network.elevation)[..., : network.junctions]
        self.emission = np.zeros(pressure.shape)  # per junction: dq/dH of its emitter
        if network.has_emitters:
            self.emission = network.emitter_slope(np.maximum(pressure, 1.0))
        self._corrections: dict[bool, tuple[Floats, NDArray[Any]]] = {}

    def _slopes(self) -> Floats:
        """Return the slope of each link's head loss against its flow."""
        sizing, network, flow = self.sizing, self.network, np.abs(self.flow)
        diameter, smaller = network.diameter.copy(), self.blend.smaller[sizing.pipes.owner]
        diameter[sizing.pipes.links] = sizing.bore[sizing.rows, smaller]
        probe = np.maximum(flow, _LEAST_SPEED * area(diameter)) + TRICKLE
        # The exact formula gives the slope at the snapshots' mean flow, and a power law scales it.
        mean = probe if probe.ndim == 1 else probe.mean(axis=0)
        before, after = (sizing.pipe_losses(self.blend, mean * factor) for factor in (1, 1.01))
        slope = (after - before) / (0.01 * mean) * (probe / mean) ** (sizing.friction.exponent - 1)
        valves = np.flatnonzero(network.kind > Kind.PUMP)
        slope[..., valves] = 2 * np.abs(self.drop[..., valves]) / probe[..., valves]
        slope[..., network.kind == Kind.PBV] = 0
        for pump in network.pumps:
            at = ..., pump.link
            slope[at] = _pump_slope(pump, flow[at] + 1e-5, -self.drop[at])
        return np.asarray(slope)

    def _in_outage(self, row: int, outage: Outage) -> Floats:
        """Return, per option, the factor on resistance while the pipe or its duplicate is out."""
        pipes, carried = self.sizing.pipes, self.sizing.carried[row]
        duplicate = pipes.duplicate_diameter[row]
        share = np.where(duplicate > pipes.diameter[row], carried, 1 - carried) * (duplicate > 0)
        remaining = np.maximum(1 - share if outage.of_duplicate else share, _NO_PIPE**-0.5)
        return np.asarray(remaining**-self.sizing.friction.exponent)

    @cached_property
    def _valves(self) -> tuple[Ints, Ints, Bools]:
        """Per snapshot and active valve: the node it holds, its other node; False for padding."""
        holding = np.atleast_2d(self.holds_outlet | self.holds_inlet)
        candidates = np.flatnonzero(holding.any(axis=0))
        order = np.argsort(~holding[:, candidates], axis=1, kind="stable")
        valves = candidates[order[:, : holding.sum(axis=1).max()]]
        start, end = self.network.start[valves], self.network.end[valves]
        is_prv = self.network.kind[valves] == Kind.PRV
        exists = np.take_along_axis(holding, valves, 1)
        return np.where(is_prv, end, start), np.where(is_prv, start, end), exists

    @cached_property
    def _factors(self) -> SparseFactors | Factors:
        grounding, (held, _, exists) = np.atleast_2d(self.emission + _LEAK), self._valves
        grounding[np.nonzero(exists)[0], held[exists]] = _PINNED
        if self.flow.ndim == 1:
            return SparseFactors(self.network, self.conductance, grounding[0])
        return Factors(
            self.sizing.elimination, np.ascontiguousarray(self.conductance.T), grounding.T
        )

    def solve(self, inflow: Floats, snapshot: Ints | None = None, adjoint: bool = False) -> Floats:
        """Return the change of head at every node, for each column of extra inflows at the nodes.

        With `adjoint`, a column has weights on the heads instead. The result is then what an
        inflow at each node adds to that weighted sum, so one solve serves all pipes.
        """
        snapshot = np.zeros(inflow.shape[1], dtype=np.intp) if snapshot is None else snapshot
        heads, (held, free, exists) = self._factors.solve(inflow, snapshot), self._valves
        if not held.size:
            return heads
        # What flows into a held node changes the valve's flow, so it acts at the valve's other end.
        source, sensor = (held, free) if adjoint else (free, held)
        if adjoint not in self._corrections:
            count, slots = held.shape
            unit = np.zeros((len(heads), held.size))
            unit[source.ravel(), np.arange(held.size)] = _PINNED * exists.ravel()
            response = self._factors.solve(unit, np.repeat(np.arange(count), slots))
            response = response.reshape(-1, count, slots)
            feedback = response[sensor, np.arange(count)[:, None]]
            inverse = np.linalg.inv((1 + _REGULARISER) * np.eye(slots) - feedback)
            self._corrections[adjoint] = response, inverse
        response, inverse = self._corrections[adjoint]
        sensed = heads[sensor[snapshot], np.arange(len(snapshot))[:, None]]
        amounts = np.einsum("cij,cj->ci", inverse[snapshot], sensed)
        if len(held) == 1:
            return np.asarray(heads + response[:, 0] @ amounts.T)
        return np.asarray(heads + np.einsum("nci,ci->nc", response[:, snapshot], amounts))

    def heads(self, links: Ints, columns: Ints, injected: Floats | float) -> Floats:
        """Return the changes of head when each column's links have these flows injected."""
        inflow = np.zeros((len(self.network.node_ids), columns.max() + 1))
        np.subtract.at(inflow, (self.network.start[links], columns), injected)
        np.add.at(inflow, (self.network.end[links], columns), injected)
        return self.solve(inflow)

    def across(self, values: Floats, links: Ints | slice = slice(None)) -> Floats:
        """Return the value at each link's end, less that at its start. Rows are nodes."""
        return values[self.network.end[links]] - values[self.network.start[links]]

    def lever(self, prices: Floats, at_sources: Floats | None = None) -> Floats:
        """Return the value of a unit of flow injected in each link, at prices on junctions' heads.

        `at_sources` is the value of a unit of flow into each reservoir and tank.
        """
        network, count = self.network, len(prices)
        weights, sources = np.zeros((2, len(network.node_ids)))
        weights[:count] = prices
        if at_sources is not None:
            sources[count:] = at_sources - at_sources.mean()
            np.add.at(weights, network.start, self.conductance * sources[network.end])
            np.add.at(weights, network.end, self.conductance * sources[network.start])
        return self.across(self.solve(weights[:, None], adjoint=True)[:, 0] + sources)

    def price_of_loss(self, prices: Floats) -> Floats:
        """Return what a metre more of loss in each link costs, at prices on junctions' heads."""
        return np.asarray(self.conductance * self.lever(prices))

    @cached_property
    def resistance(self) -> Floats:
        """Per snapshot of a list, and link: the head across it for a unit of injected flow."""
        assert isinstance(self._factors, Factors)
        return np.asarray(np.clip(self._factors.resistance().T, 1e-9, 1 / self.conductance))

    def doubling(self) -> Floats:
        """Return the flow that is injected in each designed pipe if its resistance doubles."""
        links = self.sizing.pipes.links
        loss = self.sizing.blended_loss(self.blend, np.abs(flow := self.flow[..., links]))
        return np.asarray(-np.sign(flow) * loss * self.conductance[..., links])

    def injected(
        self, pipe: Ints, options: Ints, stays: Floats, snapshot: Ints | int = 0
    ) -> Injection:
        """Return the effect of other options on designed pipes. `options` has a row for each pipe.

        `stays` is the share of an injected flow that goes round through the rest of the network,
        and so remains as a change of the pipe's flow. It is 0 on a branch.
        """
        sizing = self.sizing
        power, link = sizing.friction.exponent, sizing.pipes.links[pipe]
        flow, drop, conductance, closed, absent = (
            np.atleast_2d(values)[snapshot, link][:, None]
            for values in (self.flow, self.drop, self.conductance, self.closed, self.absent)
        )
        abs_flow, stays, rows = np.abs(flow), np.clip(stays, 0, 1 - 1e-12)[:, None], pipe[:, None]
        probe = np.where(
            stays > 0, np.maximum(abs_flow, 0.1 * sizing.bore[rows, options] ** 2), abs_flow + 1e-9
        )
        resistance = sizing.loss(rows, options, probe) / probe**power
        resistance[sizing.absent[rows, options]] *= _NO_PIPE
        loss = np.sign(flow) * sizing.loss(rows, self._options[rows], abs_flow)
        if (is_out := self._pipe_out[snapshot] == pipe).any():
            factors = self._outage_factors[np.broadcast_to(snapshot, pipe.shape)[is_out]]
            resistance[is_out] *= np.take_along_axis(factors, options[is_out], axis=1)
            loss[is_out] *= np.take_along_axis(factors, self._options[rows[is_out]], axis=1)
        loss = np.where(closed | absent, drop, loss)
        # A closed link stays closed with any option, unless a missing pipe is what closes it.
        responds = np.where(is_out[:, None], ~self.network.closed[link, None], ~closed | absent)
        new_flow = _flow_after(resistance, power, flow, loss, stays, (1 - stays) / conductance)
        new_loss, same_flow_loss = (
            resistance * np.sign(q) * np.abs(q) ** power for q in (new_flow, flow)
        )
        injected = (conductance * (loss - new_loss) + new_flow - flow) * responds
        return Injection(injected, new_flow, conductance * (loss - same_flow_loss))

    def tank_pull(self, snapshot: Ints, tank: Ints) -> Floats:
        """Return, per node and column, the node's inflow for a metre more in that column's tank."""
        network, conductance = self.network, np.atleast_2d(self.conductance)
        pull = np.zeros((len(network.node_ids), len(snapshot)))
        nodes = np.array([each.node for each in network.tanks])[tank]
        for near, far in ((network.start, network.end), (network.end, network.start)):
            link, column = np.nonzero(near[:, None] == nodes)
            np.add.at(pull, (far[link], column), conductance[snapshot[column], link])
        return pull

    def tank_heads(self) -> Floats:
        """Return, per node and tank, the node's change of head for a metre more in the tank."""
        every = np.arange(len(self.network.tanks))
        heads = self.solve(self.tank_pull(np.zeros_like(every), every))
        heads[[tank.node for tank in self.network.tanks], every] = 1
        return heads


def _pump_slope(pump: Pump, flow: Floats, lift: Floats) -> Floats:
    flows, heads = pump.flows, pump.heads
    if not len(flows):
        return lift / flow
    if power := pump.exponent:
        return np.asarray(power * (heads[0] - heads[1]) * (flow / flows[1]) ** power / flow)
    segment = np.clip(np.searchsorted(flows, flow), 1, len(flows) - 1)
    return np.asarray((heads[segment - 1] - heads[segment]) / (flows[segment] - flows[segment - 1]))


def _flow_after(
    resistance: Floats, power: float, flow: Floats, loss: Floats, stays: Floats, across: Floats
) -> Floats:
    """Return a pipe's flow with a new resistance. It is exact if the other links are linear.

    Each unit of injected flow raises the head across the pipe by `across`. So the new flow q has
    stays * resistance * q ** power + across * q = stays * old loss + across * old flow.
    """
    scaled, target = stays * resistance, stays * loss + across * flow
    goal = np.abs(target)
    new_flow = np.minimum(goal / across, (goal / np.maximum(scaled, 1e-300)) ** (1 / power))
    for _ in range(4):  # Newton's method, from above
        part = scaled * new_flow ** (power - 1)
        new_flow -= (part * new_flow + across * new_flow - goal) / (power * part + across)
    return np.asarray(np.sign(target) * new_flow)
