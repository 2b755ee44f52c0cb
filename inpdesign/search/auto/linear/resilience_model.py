"""How the resilience index responds to a change in each pipe, through heads and uniformity."""

from functools import cached_property

import numpy as np

from inpdesign.arrays import Floats
from inpdesign.engine.network import Kind
from inpdesign.limits.resilience import KW_PER_LIFT, index_parts
from inpdesign.model.topology import Incidence
from inpdesign.search.auto.linear.linearisation import Linearisation
from inpdesign.search.auto.linear.sizing import Blend, Sizing
from inpdesign.search.auto.linear.snapshot import Snapshot


class PipesAtNodes:
    """The diameters that count in a node's uniformity. A pipe and its duplicate count as two."""

    def __init__(self, sizing: Sizing) -> None:
        network, decisions = sizing.network, sizing.pipes
        self.incidence, self._decisions = Incidence(network), decisions
        counted = (network.kind <= Kind.PIPE) & ~network.closed
        both = (
            np.array([decisions.diameter, decisions.duplicate_diameter])
            * counted[decisions.links, None]
        )
        # Per designed pipe and option.
        self.total, self.count = both.sum(axis=0), (both > 0).sum(axis=0)
        self.widest = both.max(axis=0)
        self.kept = network.diameter * counted
        self.kept[decisions.links] = 0
        self.ends = np.array([network.start[decisions.links], network.end[decisions.links]])

    def per_link(self, blend: Blend) -> tuple[Floats, Floats, Floats]:
        """Return the sum, the number and the largest of each link's diameters."""
        results = [self.kept.copy(), np.sign(self.kept), self.kept.copy()]
        for result, table in zip(results, (self.total, self.count, self.widest), strict=True):
            result[self._decisions.links] = self._decisions.pick(table, blend.larger)
        return results[0], results[1], results[2]


class ResilienceModel:
    """It is made at a design of whole options, in the snapshot that gives the lowest index."""

    def __init__(
        self, sizing: Sizing, pipes: PipesAtNodes, blend: Blend, snapshot: Snapshot, power: Floats
    ) -> None:
        self.sizing, self.pipes, self.blend, self.snapshot = sizing, pipes, blend, snapshot
        network, incidence, self._power = sizing.network, pipes.incidence, power
        count, case = network.junctions, sizing.problem.cases[snapshot.case]
        total, number, self._widest = pipes.per_link(blend)
        self.total, self.count = incidence.total(total), incidence.total(number)
        most = self.count * incidence.largest(self._widest)
        self.uniformity = np.divide(self.total, most, out=np.ones(len(most)), where=most > 0)
        self._drawn = incidence.inflow(snapshot.flows)
        needed = network.elevation[:count] + np.nan_to_num(case.required())
        parts = index_parts(count, self._drawn, snapshot.heads, needed, self.uniformity, power)
        self._available = max(float(parts[1]), 1e-9)
        self._index = float(parts[0]) / self._available
        # Per node: what a whole unit of uniformity adds to the index.
        self.weight = np.zeros(len(most))
        spare = np.maximum(snapshot.heads[:count] - needed, 0)
        self.weight[:count] = np.maximum(self._drawn[:count], 0) * spare / self._available

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation(self.sizing, self.blend, self.snapshot)

    @property
    def worth_of_head(self) -> float:
        """What a metre more of head at every junction would add to the index."""
        return (
            float(np.maximum(self._drawn[: self.sizing.network.junctions], 0).sum())
            / self._available
        )

    def lever(self, head_prices: Floats | float = 0.0) -> Floats:
        """Return what a unit of flow injected in each link adds to the index."""
        network, linear, snapshot = self.sizing.network, self.linear, self.snapshot
        count, share = network.junctions, self._index / self._available
        drawn, worth = self._drawn[:count], np.zeros(len(network.node_ids))
        worth[:count] = (
            np.where(drawn > 0, self.uniformity[:count] / self._available, share) * drawn
        )
        worth[:count] += head_prices
        pumps = [pump.link for pump in network.pumps]
        lift, flow = np.maximum(-linear.drop[pumps], 0.1), np.maximum(snapshot.flows[pumps], 1e-6)
        per_metre = (
            share * self._power / KW_PER_LIFT * (1 / lift - linear.conductance[pumps] / flow)
        )
        np.add.at(worth, network.start[pumps], per_metre)
        np.subtract.at(worth, network.end[pumps], per_metre)
        return linear.lever(worth[:count], share * snapshot.heads[count:])

    def through_heads(self, head_prices: Floats | float = 0.0, throttled: bool = False) -> Floats:
        """Return the gain in the index per designed pipe and option, if no water is rerouted.

        With `throttled`, a pipe whose flow lowers the index is taken to carry more when enlarged.
        """
        sizing, links = self.sizing, self.sizing.pipes.links
        flow, options = self.snapshot.flows[links], np.arange(sizing.bore.shape[1])
        loss = sizing.loss(sizing.rows[:, None], options[None], np.abs(flow)[:, None])
        now = sizing.pipes.pick(loss, self.blend.larger)[:, None]
        lever = (self.lever(head_prices)[links] * np.sign(flow))[:, None]
        gain = lever * self.linear.conductance[links, None] * (now - loss)
        if throttled:
            more = np.abs(flow)[:, None] * (np.sqrt(now / np.maximum(loss, 1e-12)) - 1)
            gain = np.where((lever < 0) & (loss < now), np.minimum(gain, lever * more), gain)
        return np.asarray(gain)

    def through_uniformity(self) -> Floats:
        """Return the gain in the index per designed pipe and option, if no other pipe changes."""
        pipes, decisions, network = self.pipes, self.sizing.pipes, self.sizing.network
        # The widest other pipe at a node is the node's widest, or else its second widest.
        nodes, widths = np.r_[network.start, network.end], np.r_[self._widest, self._widest]
        order = np.lexsort((widths, nodes))
        last = np.searchsorted(nodes[order], np.arange(len(self.total)), "right") - 1
        first = widths[order[last]]
        second = np.where(nodes[order[last - 1]] == nodes[order[last]], widths[order[last - 1]], 0)
        total, count = (
            table - decisions.pick(table, self.blend.larger)[:, None]
            for table in (pipes.total, pipes.count)
        )
        gain = np.zeros(total.shape)
        for node in pipes.ends:
            others = np.where(
                self._widest[decisions.links] < first[node], first[node], second[node]
            )
            most = (self.count[node, None] + count) * np.maximum(others[:, None], pipes.widest)
            after = np.divide(
                self.total[node, None] + total, most, out=np.ones(most.shape), where=most > 0
            )
            gain += self.weight[node, None] * (after - self.uniformity[node, None])
        return gain
