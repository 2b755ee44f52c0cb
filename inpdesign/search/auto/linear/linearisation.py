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

_STILL = 0.03  # m/s: a slower pipe gets the slope of this speed, or it would seem to have no loss
_LEAK = 1e-9  # the conductance of a closed link
_LEAST_SLOPE = 1e-3
_PINNED = 1e7  # the conductance to ground of a node whose head a valve holds
_NO_PIPE = 1e8  # the factor on the resistance of a pipe that is missing
_REGULARISER = 1e-9  # keeps the valves' equations solvable if a valve's zone alone feeds it


class Injection(NamedTuple):
    """What some pipes do with other options. The arrays have a row for each pipe."""

    flow: Floats  # the injection that stands for the change
    new_flow: Floats  # in the pipe itself
    without_rerouting: Floats  # the injection if no water could take another way


class Linearisation:
    """It is made at one snapshot, or at a list of them, which is far quicker than one by one.

    Arrays are by link. For a list they have a row for each snapshot, and an argument `snapshot`
    says which one each column or entry is meant for.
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
        # Per snapshot: the designed pipe that is out of service, or -1; and for each of its
        # options, the factor on the resistance of what is left.
        self._out = np.full(len(self.snapshots), -1)
        self._weakening = np.ones((len(self.snapshots), sizing.bore.shape[1]))
        slope = self._slopes()
        for number, snapshot in enumerate(self.snapshots):
            outage = sizing.problem.cases[snapshot.case].outage
            if outage and (row := sizing.pipes.row_of.get(outage.link)) is not None:
                self._out[number], self._weakening[number] = row, self._in_outage(row, outage)
                np.atleast_2d(slope)[number, outage.link] *= self._weakening[
                    number, self._options[row]
                ]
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
        """Return how much more head each link loses for a unit of flow more."""
        sizing, network, flow = self.sizing, self.network, np.abs(self.flow)
        diameter = network.diameter.copy()
        diameter[sizing.pipes.links] = sizing.bore[
            sizing.rows, self.blend.smaller[sizing.pipes.owner]
        ]
        probe = np.maximum(flow, _STILL * area(diameter)) + TRICKLE
        # The exact formula is used at the mean flow, and a power law from there.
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
        """Return, per option, the factor on a pipe's resistance while it or its duplicate is out."""
        pipes, carried = self.sizing.pipes, self.sizing.carried[row]
        duplicate = pipes.duplicate_diameter[row]
        share = np.where(duplicate > pipes.diameter[row], carried, 1 - carried) * (duplicate > 0)
        left = np.maximum(1 - share if outage.of_duplicate else share, _NO_PIPE**-0.5)
        return np.asarray(left**-self.sizing.friction.exponent)

    @cached_property
    def _valves(self) -> tuple[Ints, Ints, Bools]:
        """Per snapshot: the nodes whose heads valves hold, the valves' other ends, and which exist."""
        holding = np.atleast_2d(self.holds_outlet | self.holds_inlet)
        candidates = np.flatnonzero(holding.any(axis=0))
        order = np.argsort(~holding[:, candidates], axis=1, kind="stable")
        valves = candidates[order[:, : holding.sum(axis=1).max()]]
        start, end = self.network.start[valves], self.network.end[valves]
        reduces, exists = (
            self.network.kind[valves] == Kind.PRV,
            np.take_along_axis(holding, valves, 1),
        )
        return np.where(reduces, end, start), np.where(reduces, start, end), exists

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
        """Return what a flow injected in each link is worth, at these prices on junctions' heads.

        `at_sources` is the worth of a flow into each reservoir and tank.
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
        """For a list of snapshots: the head across each link for a unit of flow between its ends."""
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
        """Return what designed pipes do with other options, of which each pipe has a row.

        Of a flow that is injected in a pipe, the share `stays` passes through the pipe itself,
        because the rest of the network resists it.
        """
        sizing, power, link = (
            self.sizing,
            self.sizing.friction.exponent,
            self.sizing.pipes.links[pipe],
        )
        flow, drop, conductance, closed, absent = (
            np.atleast_2d(values)[snapshot, link][:, None]
            for values in (self.flow, self.drop, self.conductance, self.closed, self.absent)
        )
        size, stays, rows = np.abs(flow), np.clip(stays, 0, 1 - 1e-12)[:, None], pipe[:, None]
        probe = np.where(
            stays > 0, np.maximum(size, 0.1 * sizing.bore[rows, options] ** 2), size + 1e-9
        )
        resistance = sizing.loss(rows, options, probe) / probe**power
        resistance[sizing.absent[rows, options]] *= _NO_PIPE
        loss = np.sign(flow) * sizing.loss(rows, self._options[rows], size)
        if (is_out := self._out[snapshot] == pipe).any():
            factors = self._weakening[np.broadcast_to(snapshot, pipe.shape)[is_out]]
            resistance[is_out] *= np.take_along_axis(factors, options[is_out], axis=1)
            loss[is_out] *= np.take_along_axis(factors, self._options[rows[is_out]], axis=1)
        loss = np.where(closed | absent, drop, loss)
        # A link that is closed for another reason than a missing pipe stays so with any option.
        responds = np.where(is_out[:, None], ~self.network.closed[link, None], ~closed | absent)
        new = _flow_after(resistance, power, flow, loss, stays, (1 - stays) / conductance)
        new_loss, same_flow_loss = (
            resistance * np.sign(q) * np.abs(q) ** power for q in (new, flow)
        )
        injected = (conductance * (loss - new_loss) + new - flow) * responds
        return Injection(injected, new, conductance * (loss - same_flow_loss))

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
    leg = np.clip(np.searchsorted(flows, flow), 1, len(flows) - 1)
    return np.asarray((heads[leg - 1] - heads[leg]) / (flows[leg] - flows[leg - 1]))


def _flow_after(
    resistance: Floats, power: float, flow: Floats, loss: Floats, stays: Floats, across: Floats
) -> Floats:
    """Return a pipe's flow with a new resistance. It is exact if the other links are linear.

    Each unit of injected flow raises the head across the pipe by `across`. So the new flow q has
    stays * resistance * q ** power + across * q = stays * old loss + across * old flow.
    """
    scaled, target = stays * resistance, stays * loss + across * flow
    goal = np.abs(target)
    new = np.minimum(goal / across, (goal / np.maximum(scaled, 1e-300)) ** (1 / power))
    for _ in range(4):  # Newton's method, from above
        part = scaled * new ** (power - 1)
        new -= (part * new + across * new - goal) / (power * part + across)
    return np.asarray(np.sign(target) * new)
