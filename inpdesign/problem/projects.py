"""A design's works as projects: the parts that hang together, and can be built one by one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Kind
from inpdesign.problem.decisions import Action, Decisions, Design
from inpdesign.problem.model import Problem
from inpdesign.problem.options import is_below
from inpdesign.problem.topology import parts


@dataclass(frozen=True)
class Grouping:
    """Arrays have an entry for each project, unless they say otherwise."""

    problem: Problem
    design: Design

    def __len__(self) -> int:
        return int(self.of_pipe.max(initial=-1)) + 1

    @cached_property
    def of_pipe(self) -> Ints:
        """Per designed pipe; -1 if it has no work."""
        decisions, network = self.problem.decisions, self.problem.network
        works = decisions.works(self.design.options)
        found = np.full(len(works), -1)
        if works.any():
            # A new network is one project, though its pumps and valves part its pipes.
            new = decisions.links[works & self._must_be_laid]
            on_new = np.isin(range(len(network.node_ids)), [network.start[new], network.end[new]])
            joining = (network.kind >= Kind.PUMP) & on_new[network.start] & on_new[network.end]
            joining[decisions.links[works]] = True
            part = parts(network, joining)[network.start[decisions.links[works]]]
            found[works] = np.unique(part, return_inverse=True)[1]
        return found

    @cached_property
    def _must_be_laid(self) -> Bools:
        return ~np.asarray((self.problem.decisions.action <= Action.KEEP).any(axis=1))

    def total(self, per_pipe: Floats | Bools) -> Floats:
        return np.bincount(self.of_pipe + 1, per_pipe, len(self) + 1)[1:].astype(float)

    @cached_property
    def too_small(self) -> Ints:
        """How many pipes `replace_below` does not let stay."""
        decisions = self.problem.decisions
        least = np.array([group.replace_below for group in self.problem.groups])[decisions.group]
        bore = self.problem.network.diameter[decisions.links]
        small = np.array(list(map(is_below, bore, least)), dtype=bool)
        return self.total(small & ~self._must_be_laid).astype(np.intp)

    @cached_property
    def asked_for(self) -> Ints:
        """How many pipes the spec lets neither stay nor be left out."""
        return self.total(self._must_be_laid).astype(np.intp)

    @cached_property
    def joins_new_nodes(self) -> Bools:
        """It lays pipes to junctions that today's network does not reach."""
        problem, network, links = self.problem, self.problem.network, self.problem.decisions.links
        unlaid = np.flatnonzero(problem.unlaid)
        at_new_node = np.isin(network.start[links], unlaid) | np.isin(network.end[links], unlaid)
        return self.total(at_new_node & np.isin(links, network.placeholders)) > 0

    @cached_property
    def tied(self) -> Bools:
        """A rule on sizes, energy, or the spec's own Hazen-Williams constant may ask for it."""
        problem, owner = self.problem, self.problem.decisions.owner
        everywhere = bool(problem.taper or problem.slow_pipes or problem.constant or problem.energy)
        return self.total((np.bincount(owner)[owner] > 1) | everywhere) > 0

    @cached_property
    def costs(self) -> Floats:
        """With the sites, so that they add up to the design's."""
        decisions, design = self.problem.decisions, self.design
        cost = decisions.pick(decisions.pipe_cost, design.options)
        if design.second is not None and design.share is not None:
            second = decisions.pick(decisions.pipe_cost, design.second)
            cost = cost + design.share[decisions.owner] * (second - cost)
        if (sites := decisions.sites).price:
            works = np.flatnonzero(self.of_pipe >= 0)
            site = sites.labels(self.of_pipe >= 0)[sites.start[works]]
            cost[works[np.unique(site, return_index=True)[1]]] += sites.price
        return self.total(cost)

    @cached_property
    def decisions(self) -> Decisions:
        """One for each pipe: as in the input, as designed, or as its second segment is."""
        whole, network, design = self.problem.decisions, self.problem.network, self.design
        options = design.options, design.options, design.second
        columns = np.stack([design.options if own is None else own for own in options], axis=1)
        tables = whole.tables(columns)
        tables["action"][:, 0], tables["twin_diameter"][:, 0] = Action.KEEP, 0
        tables["diameter"][:, 0] = network.diameter[whole.links]
        tables["roughness"][:, 0] = network.roughness[whole.links]
        count = len(whole.links)
        return replace(whole, owner=np.arange(count), counts=np.full(count, 3), **tables)

    def partial(self, built: Bools) -> Design:
        """In `decisions`: the design with only these projects. Omitted pipes stay closed."""
        options = np.r_[built, True][self.of_pipe].astype(np.intp)
        if self.design.share is None or not self.design.share.any():
            return Design(options)
        share = self.design.share[self.problem.decisions.owner] * options
        return Design(options, options + (share > 0), share)
