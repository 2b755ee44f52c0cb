"""The `Asset` for pipes. The other modules of this package do most of its work."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.assets.asset import Asset, BillItem, Parts, Recognised, Setter, Work
from inpdesign.assets.design import Design
from inpdesign.assets.pipes.describing import bill_of, group_sentences, pipe_works, summary_of
from inpdesign.assets.pipes.options import is_below
from inpdesign.assets.pipes.recognition import recognise_pipes
from inpdesign.assets.pipes.setter import PipeSetter
from inpdesign.assets.pipes.tables import CAPACITY_POWER, Action, PipeTables
from inpdesign.assets.pipes.writing import edits_for_trials, pipe_edits, split_design
from inpdesign.engine.network import Kind, Network
from inpdesign.engine.run import Run
from inpdesign.inp.works import Built, build
from inpdesign.model.layout import Layout
from inpdesign.model.topology import parts


@dataclass(frozen=True)
class Pipes(PipeTables, Asset):
    """A decision is one pipe, or all the pipes of a group that must share a size."""

    noun: ClassVar[str] = "pipe"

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
        return replace(self, counts=counts, **self.tables(columns))

    def split(self, larger: Ints, smaller: Ints, share: Floats) -> Design:
        return split_design(self, larger, smaller, share)

    def write(self, built: Built, design: Design, backward: Bools | None) -> Built:
        return build(built.document, pipe_edits(self, design, backward))

    def with_every_link(self, built: Built, split: bool) -> Built:
        return build(built.document, edits_for_trials(self, split))

    def setter(self, layout: Layout, closed: Collection[str]) -> Setter:
        return PipeSetter(self, layout, closed)

    def recognise(self, built: Built, written: Network) -> Recognised:
        return recognise_pipes(self, built.document, written)

    def works(self, design: Design, layout: Layout) -> list[Work]:
        return pipe_works(self, design, layout)

    def summary(self, works: list[Work]) -> str:
        return summary_of(works)

    def bill(self, works: list[Work], written: Network) -> list[BillItem]:
        return bill_of(works, written)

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
        is_required = ~np.asarray((self.action <= Action.KEEP).any(axis=1))
        least = np.array([group.replace_below for group in self.groups])[self.group]
        is_small = np.array(list(map(is_below, network.diameter[self.links], least)), dtype=bool)
        return Parts(
            replace(self, owner=np.arange(count), counts=np.full(count, 3), **tables),
            whole,
            self.links,
            self._stretches(self.has_work(design.options), is_required),
            cost,
            is_required,
            is_small & ~is_required,
            np.bincount(self.owner)[self.owner] > 1,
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
