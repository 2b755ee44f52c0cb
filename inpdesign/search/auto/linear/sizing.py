"""The head loss and the cost of each pipe option, and of sizes between two options.

A *blend* is a design in which a decision may lie between two options, in both cost and head loss.
A decision's *hull* is the lower convex hull of its options' cost against resistance. Only options
on the hull are worth blending. A *rank* is an option's place among those in `Sizing.offered`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.setter import Bores
from inpdesign.costs.sites import Sites
from inpdesign.engine.headloss import area
from inpdesign.limits.rows import OptionSizes
from inpdesign.model.topology import branches, neighbours, parts
from inpdesign.problem.problem import Problem
from inpdesign.search.auto.linear.elimination import Elimination

TRICKLE = 1e-9  # m3/s: keeps the formulas away from zero flow
FLOW_POWER = 2.435  # resistance falls with the flow that a pipe may carry to about this power


class Blend(NamedTuple):
    """Each decision lies `share` of the way from its `larger` option to its `smaller` one."""

    larger: Ints
    smaller: Ints
    share: Floats

    @classmethod
    def of(cls, options: Ints) -> "Blend":
        return cls(options, options, np.zeros(len(options)))


class Sizing:
    """A pipe and its duplicate count as one link, so an unbuilt duplicate has a flow to go by."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.network = network = problem.network
        self.pipes = pipes = problem.pipes
        self.friction = problem.model.friction
        self.every = np.arange(len(pipes))  # all decisions
        self.rows = np.arange(len(pipes.links))  # all designed pipes, as rows of the pipe tables
        self.length = network.length[pipes.links]
        self.minor = network.minor_loss[pipes.links]
        # A pipe that is left out is modelled as a pipe of half the smallest diameter.
        self.absent = np.maximum(pipes.diameter, pipes.duplicate_diameter) < 1e-3
        duplicate_is_wider = pipes.duplicate_diameter > pipes.diameter
        bore = np.where(duplicate_is_wider, pipes.duplicate_diameter, pipes.diameter)
        smallest = np.where(self.absent, 0.2, bore).min(axis=1, keepdims=True)
        self.bore = np.where(self.absent, smallest / 2, bore)
        self.roughness = np.where(duplicate_is_wider, pipes.duplicate_roughness, pipes.roughness)
        alone = self.friction.capacity(self.bore, self.roughness)
        self.capacity = np.maximum(pipes.capacity, alone)
        self.carried = alone / self.capacity  # the share of the link's flow that `bore` takes
        sites = problem.costs.get(Sites)
        self.sites = sites if sites and sites.varies else None  # only if their price can vary

    def loss(self, rows: Ints, options: Ints, flow: Floats) -> Floats:
        """Return the head loss in these designed pipes, with these options and positive flows."""
        at = rows, options
        return self.friction.loss(
            (flow + TRICKLE) * self.carried[at],
            self.bore[at],
            self.roughness[at],
            self.length[rows],
            self.minor[rows],
        )

    def blended_loss(self, blend: Blend, flow: Floats) -> Floats:
        owner = self.pipes.owner
        loss = self.loss(self.rows, blend.larger[owner], flow)
        if blend.share.any():
            loss += blend.share[owner] * (self.loss(self.rows, blend.smaller[owner], flow) - loss)
        return loss

    def pipe_losses(self, blend: Blend, flow: Floats) -> Floats:
        """Return the head loss in every pipe at these positive flows; 0 for other links."""
        network, fixed, loss = self.network, self._fixed_pipes, np.zeros(len(flow))
        sizes = network.diameter, network.roughness, network.length, network.minor_loss
        loss[fixed] = self.friction.loss(flow[fixed], *(values[fixed] for values in sizes))
        loss[self.pipes.links] = self.blended_loss(blend, flow[self.pipes.links])
        return loss

    @cached_property
    def _fixed_pipes(self) -> Ints:
        return np.setdiff1d(self.network.pipes, self.pipes.links)

    @cached_property
    def elimination(self) -> Elimination:
        return Elimination(self.network)

    @cached_property
    def is_offered(self) -> Bools:
        """Per decision and option: whether a master plan may use it, being efficient or free."""
        return np.asarray(self.efficient | (self.problem.decisions.exists & (self.pipes.cost == 0)))

    @cached_property
    def offered(self) -> Ints:
        """Per decision and rank: the offered options, in order. Short rows repeat their last."""
        counts = self.is_offered.sum(axis=1)
        ranks = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        return np.take_along_axis(
            np.argsort(~self.is_offered, axis=1, kind="stable"), ranks, axis=1
        )

    def cost(self, blend: Blend) -> float:
        larger, smaller = (self.pipes.cost[self.every, k] for k in (blend.larger, blend.smaller))
        return float((larger + blend.share * (smaller - larger)).sum())

    def site_cost(self, options: Ints) -> float:
        sites = self.problem.costs.get(Sites)
        return float(sites.price(Design(options))) if sites else 0.0

    def is_cheapest(self, blend: Blend) -> bool:
        """Return whether no design can cost less. With energy costs, that is never certain."""
        least = float(self.pipes.cost.min(axis=1).sum())
        return self.cost(blend) <= least and not self.problem.energy

    def bores(self, blend: Blend, flow: Floats | None) -> Bores:
        """Return single pipes that lose as much head at `flow` as the blend does."""
        at = self.rows, blend.larger[self.pipes.owner]
        diameter, roughness = self.bore[at], self.roughness[at]
        flow = area(diameter) * 0.5 if flow is None else np.maximum(flow, 0.01 * area(diameter))
        wanted = self.blended_loss(blend, flow)
        for _ in range(4):
            loss = self.friction.loss(flow + TRICKLE, diameter, roughness, self.length, self.minor)
            diameter = diameter * (loss / wanted) ** (1 / 4.871)
        none = np.zeros((1, len(diameter)))
        return Bores(diameter[None], roughness[None], none, roughness[None])

    @cached_property
    def option_sizes(self) -> OptionSizes:
        network, links = self.network, self.pipes.links
        bore, roughness, carried = (
            np.repeat(column[:, None], self.bore.shape[1], axis=1)
            for column in (network.diameter, network.roughness, np.ones(len(network.kind)))
        )
        bore[links], roughness[links], carried[links] = self.bore, self.roughness, self.carried
        return OptionSizes(bore, roughness, carried)

    @cached_property
    def resistance(self) -> Floats:
        """Per decision and option. Only the ratios within one decision have a meaning."""
        total = np.zeros(self.pipes.cost.shape)
        np.add.at(total, self.pipes.owner, self.capacity**-self.friction.exponent)
        return total

    @cached_property
    def efficient(self) -> Bools:
        """Per decision and option: whether every option with more capacity costs more."""
        cost, counts = self.pipes.cost, self.pipes.counts
        real = np.arange(cost.shape[1]) < counts[:, None]
        above = np.minimum.accumulate(np.where(real, cost, np.inf)[:, ::-1], axis=1)[:, ::-1]
        above = np.hstack((above[:, 1:], np.full((len(cost), 1), np.inf)))
        return np.asarray(real & (cost < above))

    @cached_property
    def hull(self) -> tuple[Ints, Ints]:
        """Per decision: the options on its hull, largest first, and the number of steps down it.

        Short rows repeat their last option.
        """
        cost, resistance = self.pipes.cost, self.resistance
        option = self.pipes.strongest
        chain, steps = [option], np.zeros(len(option), dtype=np.intp)
        while True:
            saving = cost[self.every, option, None] - cost
            added = np.maximum(resistance - resistance[self.every, option, None], 1e-300)
            is_cheaper = (
                self.efficient & (np.arange(cost.shape[1]) < option[:, None]) & (saving > 0)
            )
            moving = is_cheaper.any(axis=1)
            if not moving.any():
                return np.column_stack([*chain, option]), steps
            with np.errstate(over="ignore"):
                option = np.where(
                    moving, np.where(is_cheaper, saving / added, -1).argmax(axis=1), option
                )
            chain.append(option)
            steps += moving

    @cached_property
    def saving(self) -> Floats:
        """Per decision: the money that each step down its hull saves; 0 after the last step."""
        return -np.diff(np.take_along_axis(self.pipes.cost, self.hull[0], axis=1))

    @cached_property
    def typical_step(self) -> float:
        return float(np.median(self.saving[self.saving > 0])) if self.saving.any() else 1.0

    def blend_at(self, resistance: Floats) -> Blend:
        """Return the blend on the hulls that has this resistance in each decision."""
        chain, steps = self.hull
        on_hull = np.take_along_axis(self.resistance, chain, axis=1)
        step = np.clip((on_hull <= resistance[:, None] * (1 + 1e-7)).sum(axis=1) - 1, 0, steps)
        low, high = on_hull[self.every, step], on_hull[self.every, step + 1]
        share = np.where(high > low, (resistance - low) / np.maximum(high - low, 1e-300), 0)
        share = np.where(share > 1e-7, np.minimum(share, 1), 0.0)
        return Blend(chain[self.every, step], chain[self.every, step + 1], share)

    def resistance_of(self, blend: Blend) -> Floats:
        low, high = (self.resistance[self.every, k] for k in (blend.larger, blend.smaller))
        return np.asarray(low + blend.share * (high - low))

    @cached_property
    def branch(self) -> Bools:
        """Per link: whether it is a branch, whose flow no design can change."""
        everything = np.ones(len(self.network.kind), dtype=bool)
        return branches(self.network, everything) & (not self.network.has_emitters)

    @cached_property
    def _neighbours(self) -> list[list[tuple[int, int]]]:
        return neighbours(self.network, np.ones(len(self.network.kind), dtype=bool))

    @cached_property
    def decision_of(self) -> Ints:
        """Per link: its decision, or -1 if it has none."""
        owner = np.full(len(self.network.kind), -1)
        owner[self.pipes.links] = self.pipes.owner
        return owner

    def districts(self, marked: Bools, reach: int) -> list[Ints]:
        """Return the marked decisions, in groups that lie more than `2 * reach` links apart."""
        network, links = self.network, self.pipes.links
        inside = np.zeros(len(network.kind), dtype=bool)
        inside[links[marked[self.pipes.owner]]] = True
        for _ in range(reach):
            touched = np.zeros(len(network.node_ids), dtype=bool)
            touched[network.start[inside]] = touched[network.end[inside]] = True
            inside = touched[network.start] | touched[network.end]
        part = parts(network, inside)[network.start[links[self.pipes.first_pipe]]]
        return [np.flatnonzero(marked & (part == label)) for label in np.unique(part[marked])]

    def near(self, node: int, count: int, wanted: Bools) -> Ints:
        """Return about `count` of the wanted decisions: those the fewest links from a node."""
        nearest: dict[int, None] = {}
        visited, frontier, owner = {node}, [node], self.decision_of
        for here in frontier:
            for link, other in self._neighbours[here]:
                if owner[link] >= 0 and wanted[owner[link]]:
                    nearest[owner[link]] = None
                if other not in visited:
                    visited.add(other)
                    frontier.append(other)
            if len(nearest) >= count:
                break
        return np.array(sorted(nearest), dtype=np.intp)
