"""The `Asset` for pipes. The other modules of this package do most of its work."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.asset import Asset
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.describing import group_sentences
from inpdesign.assets.pipes.options import is_below
from inpdesign.assets.pipes.tables import CAPACITY_POWER, Action, PipeTables
from inpdesign.assets.pipes.writing import edits_for_trials, pipe_edits, split_design
from inpdesign.engine.network import Kind
from inpdesign.engine.run import Run
from inpdesign.inp.works import Built, build
from inpdesign.model.layout import Layout
from inpdesign.model.topology import parts


class Parts(NamedTuple):
    """A design's works on pipes, in a form in which each can be built or left out.

    `asset` has a decision for each designed pipe, whose option 0 leaves it as the model has it.
    The arrays have an entry for each of those pipes.
    """

    asset: "Pipes"
    design: Design  # in `asset`, with every work built
    project: Ints  # pipes that must be built together share a number, from 0; -1 is no work
    cost: Floats
    is_required: Bools  # the pipe has no option without work
    is_too_small: Bools  # the pipe must be replaced, so it counts as a failure until then
    is_tied: Bools  # it shares a decision or saves upkeep, so no limit need ask for its work


@dataclass(frozen=True)
class Pipes(PipeTables, Asset):
    """A decision is one pipe, or all the pipes of a group that must share a size.

    The pipes' decisions come first in a design, so these methods may be given a whole design.
    """

    @cached_property
    def is_unchanged(self) -> Bools:
        return np.asarray(self.action[self.first_pipe] == Action.KEEP)

    @cached_property
    def is_work(self) -> Bools:
        return np.asarray(self.action[self.first_pipe] >= Action.CLEAN)

    @property
    def strongest(self) -> Ints:
        return self.counts - 1  # options are sorted by the flow that they carry

    @property
    def scale(self) -> Floats:
        """The diameter of a single pipe that carries as much as the option does."""
        capacity, bore = self.capacity[self.first_pipe], self.diameter[self.first_pipe]
        relative = capacity / np.maximum(capacity[:, -1:], 1e-300)
        equivalent = bore[:, -1:] * relative ** (1 / CAPACITY_POWER)
        return np.where(self.splittable.all(axis=1, keepdims=True), bore, equivalent)

    def with_options(self, columns: Ints, counts: Ints) -> Self:
        """Return the pipes with only these columns. Each row has `counts` options, then padding."""
        return replace(self, counts=counts, **self.tables(columns))

    def split(self, larger: Ints, smaller: Ints, share: Floats) -> Design:
        return split_design(self, larger, smaller, share)

    def write(self, built: Built, design: Design, backward: Bools | None) -> Built:
        """Return a text with a design's pipes in it. See `pipe_edits` for `backward`."""
        return build(built, pipe_edits(self, design, backward))

    def with_every_link(self, built: Built, split: bool) -> Built:
        """Return a text with every pipe that a design could add. `split` allows split pipes."""
        return build(built, edits_for_trials(self, split))

    def sentences(self) -> list[str]:
        return group_sentences(self)

    def parts(self, design: Design) -> Parts:
        network, count = self.model.network, len(self.links)
        second = design.options if design.second is None else design.second
        tables = self.tables(np.stack([design.options, design.options, second], axis=1))
        tables["action"][:, 0], tables["duplicate_diameter"][:, 0] = Action.KEEP, 0
        tables["diameter"][:, 0] = network.diameter[self.links]
        tables["roughness"][:, 0] = network.roughness[self.links]
        whole, cost = Design(np.ones(count, dtype=np.intp)), tables["pipe_cost"][:, 1]
        if design.share is not None and design.share.any():
            share = design.share[self.owner]
            whole = Design(whole.options, whole.options + (share > 0), share)
            cost = cost + share * (tables["pipe_cost"][:, 2] - cost)
        is_required = ~np.asarray(((self.action <= Action.KEEP) & ~self.only_waits).any(axis=1))
        least = np.array([group.replace_below for group in self.groups], dtype=float)[self.group]
        is_small = np.array(list(map(is_below, network.diameter[self.links], least)), dtype=bool)
        return Parts(
            replace(self, owner=np.arange(count), counts=np.full(count, 3), **tables),
            whole,
            self._stretches(self.has_work(design.options), is_required),
            cost,
            is_required,
            is_small & ~is_required,
            (np.bincount(self.owner)[self.owner] > 1) | (self.upkeep[self.links] > 0),
        )

    def _stretches(self, has_work: Bools, is_required: Bools) -> Ints:
        """Number the connected stretches of works. A pipe with no work gets -1."""
        network, numbers = self.model.network, np.full(len(has_work), -1)
        if has_work.any():
            # A new network is one stretch, even where pumps and valves separate its pipes.
            new = self.links[has_work & is_required]
            on_new = np.isin(range(len(network.node_ids)), [network.start[new], network.end[new]])
            joining = (network.kind >= Kind.PUMP) & on_new[network.start] & on_new[network.end]
            joining[self.links[has_work]] = True
            part = parts(network, joining)[network.start[self.links[has_work]]]
            numbers[has_work] = np.unique(part, return_inverse=True)[1]
        return numbers

    def head_saved(self, layout: Layout, run: Run, items: Bools) -> Floats:
        """Return how much more head each pipe would lose as it is today, at the run's flows.

        In a steady network, no head changes by more than that.
        """
        network, links, nodes = self.model.network, self.links[items], layout.nodes
        flow = np.abs(layout.merged(run.flows)[:, links])
        drop = run.heads[:, nodes[network.start[links]]] - run.heads[:, nodes[network.end[links]]]
        sizes = network.diameter, network.roughness, network.length, network.minor_loss
        today = self.model.friction.loss(flow + 1e-12, *(values[links] for values in sizes))
        return np.asarray((np.abs(today - np.abs(drop)) * (flow > 0)).max(axis=0, initial=0))
