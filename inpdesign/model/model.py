"""The input model: the user's network, before any design is put into it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.engine.headloss import Friction, roughness_scale
from inpdesign.engine.network import Network
from inpdesign.inp.demands import remove_demands
from inpdesign.inp.document import Document
from inpdesign.inp.editor import Editor
from inpdesign.inp.operation import controlled_mask, keep_closed, switches
from inpdesign.inp.works import Built
from inpdesign.model.topology import island, unreached, usable_links
from inpdesign.spec.quantities import Dimension, Unit, display_units


@dataclass(frozen=True, eq=False)
class Model:
    """The text of the user's .inp file, and the network that EPANET reads from it."""

    document: Document
    network: Network
    hazen_williams_constant: float | None  # None for EPANET's constant
    candidate_links: tuple[str, ...] = ()  # they are drawn, but a design decides whether they exist
    # In a stage: the junctions that only a later stage has, and the model with today's demands.
    absent: frozenset[int] = frozenset()
    ungrown: "Model | None" = None

    @cached_property
    def units(self) -> dict[Dimension, Unit]:
        return display_units(self.network.units)

    @property
    def roughness_scale(self) -> float:
        """The factor on every roughness that gives the spec's Hazen-Williams constant."""
        return roughness_scale(self.hazen_williams_constant)

    @cached_property
    def friction(self) -> Friction:
        return Friction.of(self.network, self.roughness_scale)

    @cached_property
    def controlled(self) -> Bools:
        """Per link: whether a control or a rule acts on it."""
        return controlled_mask(self.document, self.network.link_ids)

    @cached_property
    def switched_links(self) -> frozenset[str]:
        """The IDs of the links that [STATUS], a control or a rule names."""
        return frozenset(switches(self.document))

    @cached_property
    def island(self) -> list[str]:
        """The IDs of the nodes, and then the links, that nothing joins to a source."""
        return island(self.network)

    @cached_property
    def unlaid(self) -> Bools:
        """Per junction: whether it needs a pipe that is still to be laid to reach a source."""
        network = self.network
        laid = ~np.isin(range(len(network.kind)), network.placeholders)
        if laid.all():
            return np.zeros(network.junctions, dtype=bool)
        waiting = unreached(network, laid) & ~unreached(network, np.ones_like(laid))
        return waiting[: network.junctions]

    @cached_property
    def unbuilt(self) -> bool:
        """Whether no customer is connected yet, so there is no state today to compare with."""
        return bool(self.unlaid.any() and self.unlaid[self.network.has_demand].all())

    @cached_property
    def needs_supply(self) -> Bools:
        """Per node: whether a design must join it to a source.

        While a stage has absent junctions, it need not join any that is unlaid and has no demand.
        """
        network, needs = self.network, np.ones(len(self.network.node_ids), dtype=bool)
        if self.absent:
            needs[: network.junctions] = ~self.unlaid | network.has_demand
            needs[list(self.absent)] = False
        return needs

    @cached_property
    def as_input(self) -> Built:
        """The input with nothing built."""
        return Built(self.document)

    @cached_property
    def without_candidates(self) -> Document:
        """The input with the links of all candidates closed."""
        if not self.candidate_links:
            return self.document
        leave_closed(editor := Editor(self.document), self.network, self.candidate_links)
        return editor.finish()

    @cached_property
    def today(self) -> Built:
        """The input without candidates, without the parts still to be laid, and their demands."""
        network, document = self.network, self.without_candidates
        if self.unbuilt or not self.unlaid.any():
            return Built(document) if self.candidate_links else self.as_input
        editor, rows_of = Editor(document), switches(document)
        for name in (network.link_ids[link] for link in network.placeholders):
            if name not in self.candidate_links:
                keep_closed(editor, document.pipes[name], rows_of[name])
        junctions = frozenset(network.node_ids[node] for node in np.flatnonzero(self.unlaid))
        remove_demands(editor, junctions)
        return Built(editor.finish(), unlaid=junctions)

    def usable(self, closed: Iterable[str] = ()) -> Bools:
        """Return, per link, whether it can be open at some time while these links stay closed."""
        may_open = self.controlled.copy()
        may_open[[self.network.link_index[name] for name in self.candidate_links]] = True
        return usable_links(self.network, may_open, closed)


def leave_closed(editor: Editor, network: Network, links: Collection[str]) -> None:
    """Close the links of a candidate for good. A well behind them then gives no water."""
    if not links:
        return
    rows_of = switches(editor.document)
    for name in links:
        keep_closed(editor, editor.document.links[name], rows_of[name])
    behind = np.flatnonzero(unreached(network, ~np.isin(network.link_ids, [*links])))
    remove_demands(editor, {network.node_ids[n] for n in behind if not network.has_demand[n]})
