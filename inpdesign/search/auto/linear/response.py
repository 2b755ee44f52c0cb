"""The network, linearised: how heads, flows and tanks answer a small change in some pipes."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Kind, Pump, Tank
from inpdesign.engine.run import ACTIVE, CLOSED
from inpdesign.search.auto.linear.sizing import TRICKLE, Blend, Sizing
from inpdesign.search.auto.linear.snapshot import Snapshot, Trajectory
from inpdesign.search.effort import SolverFailure

# In m/s. A slower pipe gets the slope of this speed, or it would seem to have no friction.
STILL = 0.03
LEAK = 1e-9  # the conductance of a closed link
LEAST_SLOPE = 1e-3
_MOST_DRIFT = 1e3  # metres: over many events a drift can grow without bound, and spoil a program


def pump_slope(pump: Pump, flow: Floats, lift: Floats) -> Floats:
    flows, heads = pump.flows, pump.heads
    if not len(flows):
        return lift / flow
    if power := pump.exponent:
        return np.asarray(power * (heads[0] - heads[1]) * (flow / flows[1]) ** power / flow)
    leg = np.clip(np.searchsorted(flows, flow), 1, len(flows) - 1)
    return np.asarray((heads[leg - 1] - heads[leg]) / (flows[leg] - flows[leg - 1]))


def flow_after(
    resistance: Floats,
    power: float,
    flow: Floats,
    loss: Floats,
    conductance: Floats,
    stays: Floats,
    across: Floats,
) -> tuple[Floats, Floats]:
    """The injection that stands for a pipe's new resistance, and the pipe's new flow.

    Both are exact if the rest of the network is linear. Of a flow injected in the pipe, `stays`
    stays there, and each unit raises the head across it by `across`. So for the new flow q,
    stays * resistance * q ** power + across * q = stays * old loss + across * old flow.
    """
    scaled, target = stays * resistance, stays * loss + across * flow
    goal = np.abs(target)
    new = np.minimum(goal / across, (goal / np.maximum(scaled, 1e-300)) ** (1 / power))
    for _ in range(4):  # Newton, from above
        part = scaled * new ** (power - 1)
        new -= (part * new + across * new - goal) / (power * part + across)
    sign = np.sign(target)
    return conductance * (loss - sign * resistance * new**power) + sign * new - flow, sign * new


class Response:
    """In each link, dq = conductance * (dH at its start - dH at its end) + an injected flow."""

    def __init__(self, sizing: Sizing, blend: Blend, snapshot: Snapshot) -> None:
        self.sizing, self.snapshot = sizing, snapshot
        network, pipes = sizing.network, sizing.pipes
        self.network = network
        links, kind = pipes.links, network.kind
        flow = np.abs(snapshot.flows)
        self.drop = snapshot.heads[network.start] - snapshot.heads[network.end]
        at = sizing.rows, blend.larger[pipes.owner]
        probe = np.maximum(flow, STILL * area(network.diameter)) + TRICKLE
        least = area(sizing.bore[sizing.rows, blend.smaller[pipes.owner]])
        probe[links] = np.maximum(flow[links], STILL * least)

        slope = 2 * np.abs(self.drop) / probe
        kept = network.pipes[sizing.decision_of[network.pipes] < 0]
        fields = network.diameter, network.roughness, network.length, network.minor_loss
        sizes = [field[kept] for field in fields]
        before, after = (sizing.friction.loss(probe[kept] * k, *sizes) for k in (1, 1.01))
        slope[kept] = (after - before) / (0.01 * probe[kept])
        before, after = (sizing.blended_loss(blend, probe[links] * k) for k in (1, 1.01))
        slope[links] = (after - before) / (0.01 * probe[links])
        for pump in network.pumps:
            slope[pump.link] = pump_slope(pump, flow[pump.link] + 1e-5, -self.drop[pump.link])
        slope[kind == Kind.PBV] = 0
        self.slope = np.clip(slope, LEAST_SLOPE, 1 / LEAK)

        active = snapshot.status == ACTIVE
        self.holds_outlet, self.holds_inlet = (
            active & (kind == Kind.PRV),
            active & (kind == Kind.PSV),
        )
        self.holds_flow = active & (kind == Kind.FCV)
        self.closed: Bools = snapshot.status == CLOSED
        self.absent = np.zeros(len(flow), dtype=bool)
        self.absent[links] = sizing.absent[at] & (flow[links] < 100 * TRICKLE)
        regulated = self.holds_outlet | self.holds_inlet | self.holds_flow
        self.conductance = np.where(self.closed | self.absent | regulated, LEAK, 1 / self.slope)
        self.emission = np.zeros(network.junctions)  # dq/dH of emitters, from the pressure
        if network.has_emitters:
            pressure = (snapshot.heads - network.elevation)[: network.junctions]
            self.emission = network.emitter_slope(np.maximum(pressure, 1.0))

    @cached_property
    def _valves(self) -> Ints:
        """Each adds its flow to the unknowns, and the head that it holds to the equations."""
        return np.flatnonzero(self.holds_outlet | self.holds_inlet)

    @cached_property
    def _factors(self) -> SuperLU:
        network, valves, count = self.network, self._valves, self.network.junctions
        size, y = count + len(valves), self.conductance
        start, end = (np.where(nodes < count, nodes, -1) for nodes in (network.start, network.end))
        extra, ones, nodes = np.arange(count, size), np.ones(len(valves)), np.arange(count)
        held = np.where(self.holds_outlet[valves], end[valves], start[valves])
        rows = np.concatenate(
            (start, end, start, end, nodes, start[valves], end[valves], extra, extra)
        )
        columns = np.concatenate((start, end, end, start, nodes, extra, extra, held, extra))
        values = np.concatenate(
            (y, y, -y, -y, self.emission + LEAK, ones, -ones, ones, ones * 1e-9)
        )
        inside = (rows >= 0) & (columns >= 0)
        matrix = csc_array((values[inside], (rows[inside], columns[inside])), shape=(size, size))
        try:
            return splu(
                matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1
            )
        except RuntimeError as error:  # SciPy's way to say that a matrix is singular
            raise SolverFailure(f"SciPy: {error}") from None

    def _solve(self, inflow: Floats, transposed: bool = False) -> Floats:
        """Head changes at every node, for a column of extra inflows at every node."""
        count = self.network.junctions
        right = np.zeros((count + len(self._valves), inflow.shape[1]), order="F")
        right[:count] = inflow[:count]
        solved = self._factors.solve(right, "T" if transposed else "N")  # type: ignore[call-overload]
        heads = np.zeros(inflow.shape)
        heads[:count] = solved[:count]
        return heads

    def heads(self, links: Ints, columns: Ints, injected: Floats | float) -> Floats:
        """Head changes when each column's links have these flows injected."""
        inflow = np.zeros((len(self.network.node_ids), columns.max() + 1))
        np.subtract.at(inflow, (self.network.start[links], columns), injected)
        np.add.at(inflow, (self.network.end[links], columns), injected)
        return self._solve(inflow)

    def flows(self, links: Ints, heads: Floats) -> Floats:
        """Flow changes in these links that follow from head changes, injections aside."""
        network = self.network
        return self.conductance[links, None] * (
            heads[network.start[links]] - heads[network.end[links]]
        )

    def price_of_loss(self, prices: Floats) -> Floats:
        """What a metre more of loss in each link costs, at these prices on junctions' heads."""
        adjoint = np.r_[prices, np.zeros(len(self.network.node_ids) - len(prices))]
        adjoint = self._solve(adjoint[:, None], transposed=True)
        return -self.flows(np.arange(len(self.conductance)), adjoint)[:, 0]

    def lever(self, prices: Floats, at_sources: Floats) -> Floats:
        """What a flow injected in each link is worth, at these prices on junctions' heads.

        `at_sources` is the worth of a flow into each reservoir and tank.
        """
        network, count = self.network, len(prices)
        sources = np.r_[np.zeros(count), at_sources - at_sources.mean()]
        right = np.r_[prices, np.zeros(len(at_sources))]
        np.add.at(right, network.start, self.conductance * sources[network.end])
        np.add.at(right, network.end, self.conductance * sources[network.start])
        adjoint = self._solve(right[:, None], transposed=True)[:, 0] + sources
        return np.asarray(adjoint[network.end] - adjoint[network.start])

    @cached_property
    def _into_tanks(self) -> csr_array:
        """Per tank and link: 1 if the link ends at it, -1 if it starts there."""
        nodes = np.array([tank.node for tank in self.network.tanks])[:, None]
        return csr_array((self.network.end == nodes) * 1.0 - (self.network.start == nodes))

    @cached_property
    def _tank_pull(self) -> Floats:
        """Per node and tank: the node's inflow for a metre more in the tank."""
        network, count = self.network, len(self.network.tanks)
        tanks, links = self._into_tanks.nonzero()
        nodes = np.array([tank.node for tank in network.tanks])
        pull = np.zeros((len(network.node_ids), count))
        others = network.start[links] + network.end[links] - nodes[tanks]
        np.add.at(pull, (others, tanks), self.conductance[links])
        return pull

    @cached_property
    def tank_heads(self) -> Floats:
        """Per node and tank: the node's head change for a metre more in the tank."""
        heads = self._solve(self._tank_pull)
        heads[[tank.node for tank in self.network.tanks], np.arange(heads.shape[1])] = 1
        return heads

    def tank_inflows(self, links: Ints) -> tuple[Floats, Floats]:
        """Each tank's inflow: per flow injected in these links, and per metre in each tank."""
        network = self.network
        adjoint = self._solve(self._tank_pull, transposed=True)
        direct = self._into_tanks[:, links].toarray()
        per_injection = direct + (adjoint[network.end[links]] - adjoint[network.start[links]]).T
        every = np.arange(len(network.kind))
        return per_injection, np.asarray(self._into_tanks @ self.flows(every, self.tank_heads))


class TankDrift:
    """How tank heads over a run shift, for each of some changes to the pipes.

    `inflows` has, for each period, the tanks' inflows for each change and per metre in each tank.
    """

    def __init__(
        self, tanks: list[Tank], trajectory: Trajectory, inflows: list[tuple[Floats, Floats]]
    ) -> None:
        self._trajectory, self._tanks = trajectory, tanks
        drift: NDArray[np.floating] = np.zeros(inflows[0][0].shape)
        self._steps = [0]
        self._starts: list[NDArray[np.floating]] = []
        self._ends: list[NDArray[np.floating]] = []
        for period, (per_change, per_metre) in zip(trajectory.periods, inflows, strict=True):
            span = period.seconds / self._areas(period.middle.step)[:, None]
            self._starts.append(drift)
            # Implicit, since a period may be long.
            drift = np.linalg.solve(
                np.eye(len(drift)) - span * per_metre,
                drift + span * per_change,
            )
            self._ends.append(drift)
            self._steps.append(period.last_step)
            if period.trigger >= 0:  # the event comes sooner or later, and all the rates with it
                sooner = drift[period.trigger] / period.rise_before[period.trigger]
                drift = drift + np.outer(period.rise_after - period.rise_before, sooner)
                drift = drift / np.maximum(np.abs(drift).max(axis=0) / _MOST_DRIFT, 1)

    @classmethod
    def of(
        cls,
        sizing: Sizing,
        blend: Blend,
        trajectory: Trajectory,
        links: Ints,
        inject: Callable[[Response], Floats],
    ) -> "TankDrift":
        """For a column of flows injected in each of these links."""
        inflows = []
        for period in trajectory.periods:
            response = Response(sizing, blend, period.middle)
            per_injection, per_metre = response.tank_inflows(links)
            inflows.append((per_injection * inject(response), per_metre))
        return cls(sizing.network.tanks, trajectory, inflows)

    def _areas(self, step: int) -> Floats:
        pairs = zip(self._tanks, self._trajectory.tank_heads[step], strict=True)
        return np.array([tank.area(head) for tank, head in pairs])

    def at(self, step: int) -> Floats:
        """Per tank and column."""
        period = max(int(np.searchsorted(self._steps, step)) - 1, 0)
        part = (step - self._steps[period]) / (self._steps[period + 1] - self._steps[period])
        return np.asarray((1 - part) * self._starts[period] + part * self._ends[period])

    def rule(self) -> tuple[Floats, Floats]:
        """The tank rule as rows: their slack in metres, and each column's effect on it."""
        rows, columns = self._trajectory.rows, self._ends[0].shape[1]
        effect = np.array([row.per_metre @ self.at(row.step) for row in rows])
        return np.array([row.slack for row in rows]), effect.reshape(len(rows), columns)
