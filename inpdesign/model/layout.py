"""Finds the nodes and links of the input model in an edited copy of it.

A design can add pipes, junctions, pumps and tanks, and EPANET then gives everything new numbers.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Kind, Network, Tank
from inpdesign.engine.run import CLOSED, Run, SolverWarning
from inpdesign.inp.works import Built
from inpdesign.model.model import Model
from inpdesign.model.topology import Incidence, parts, supplied, supplied_at_steps

_FULL = 1e-3  # metres below its top at which a tank counts as full
_MAX_STATES = 256  # sets of closed links for which the cut-off junctions are remembered


class Layout:
    """`network` is the edited copy. The arrays have an entry for each node or link of the model.

    Attributes:
        nodes, links: the number of the same node or link in the copy.
        duplicates, segments: the number of a pipe's duplicate or second segment, or -1.
        new_junctions: the junctions of the copy that stand beside a new booster or valve.
        added_pipes: the pipes of the copy that a user has drawn.
        unlaid: per junction, whether its pipes are still to be laid in this copy.
    """

    def __init__(self, model: Model, built: Built, network: Network) -> None:
        self.model, self.network = model, network
        link_ids = model.network.link_ids
        self.nodes = _indices(network.node_index, model.network.node_ids)
        self.junctions = self.nodes[: model.network.junctions]
        self.links = _indices(network.link_index, link_ids)
        self.duplicates, self.segments = (
            _indices(network.link_index, (added.get(name, "") for name in link_ids))
            for added in (built.duplicates, built.segments)
        )
        self.new_junctions = _indices(network.node_index, built.new_junctions)
        self.added_pipes = _indices(network.link_index, built.added_pipes)
        self.unlaid = model.unlaid & bool(built.unlaid)
        self._cut_off: dict[bytes, Bools] = {}

    @cached_property
    def incidence(self) -> Incidence:
        return Incidence(self.network)

    def uniformity_of(self, diameters: Floats, closed: list[int]) -> Floats:
        """Return, per row of diameters and node, how alike the open pipes at the node are."""
        diameters = diameters * ((self.network.kind <= Kind.PIPE) & ~self.network.closed)
        diameters[:, closed] = 0
        return self.incidence.uniformity(diameters)

    @cached_property
    def uniformity(self) -> Floats:
        """The same for the network as it stands, which all the fires of a sweep share."""
        return self.uniformity_of(self.network.diameter[None], [])

    @cached_property
    def parents(self) -> Ints:
        """Per link of the copy: the link of the model that it is, or belongs to; or -1."""
        parents = np.full(len(self.network.kind), -1)
        for numbers in self.links, self.duplicates, self.segments:
            parents[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
        return parents

    def with_added_pipes(self, links: Ints) -> Ints:
        """Return the copy's numbers of these links, and of their duplicates and segments."""
        numbers = np.concatenate([self.links[links], self.duplicates[links], self.segments[links]])
        return numbers[numbers >= 0]

    def merged(self, flows: Floats) -> Floats:
        """Return flows by the model's links. A duplicate's flow is added to that of its pipe."""
        total, doubled = flows[:, self.links], self.duplicates >= 0
        total[:, doubled] += flows[:, self.duplicates[doubled]]
        return total

    def cut_off(self, run: Run) -> Bools:
        """Return, per step and junction of the model, whether closed links cut the junction off."""
        closed = run.status == CLOSED
        if not closed.any():
            return np.zeros((len(run.times), len(self.junctions)), dtype=bool)
        if (closed[1:] != closed[0]).any():
            return ~supplied_at_steps(self.network, ~closed)[:, self.junctions]
        if (known := self._cut_off.get(key := closed.tobytes())) is None:
            if len(self._cut_off) >= _MAX_STATES:
                self._cut_off.clear()
            known = self._cut_off[key] = ~supplied(self.network, ~closed[0])[self.junctions]
        return np.tile(known, (len(closed), 1))

    def is_short_of_setting(self, warning: SolverWarning, heads: Floats) -> bool:
        """Return whether a warning says that a flow control valve gets too little water.

        A low flow does not count if a tank downstream is full. `heads` has a row for each step.
        """
        if warning.trouble != "valve_flow" or warning.step >= len(heads):
            return False
        tanks = self._tanks_beyond[warning.link]
        return not any(heads[warning.step, tank.node] > tank.highest - _FULL for tank in tanks)

    @cached_property
    def _tanks_beyond(self) -> dict[int, list[Tank]]:
        network = self.network
        part = parts(network, ~np.isin(network.kind, (Kind.PUMP, Kind.FCV)))
        return {
            link: [tank for tank in network.tanks if part[tank.node] == part[network.end[link]]]
            for link in network.valve_flows
        }


def _indices(index: dict[str, int], names: Iterable[str]) -> Ints:
    return np.array([index.get(name, -1) for name in names], dtype=np.intp)
