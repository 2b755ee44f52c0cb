"""Candidates: parts that the user has drawn in the model. Each is built whole or not at all."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.equipment import Equipment, Surroundings, not_on_offer
from inpdesign.assets.equipment.item import Item, Step, WrittenDesign
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.engine.network import Network
from inpdesign.errors import listing
from inpdesign.inp.controls import set_start
from inpdesign.inp.document import Document
from inpdesign.inp.equipment import EquipmentEditor
from inpdesign.inp.operation import has_speed_pattern, switches
from inpdesign.model.model import leave_closed
from inpdesign.spec.context import Context
from inpdesign.spec.equipment_schema import CandidateSpec
from inpdesign.spec.quantities import show_money


def candidate_links(context: Context) -> tuple[str, ...]:
    """Return the links of all candidates, which today's network does not have."""
    links: dict[str, None] = {}
    for number, spec in enumerate(context.source.spec.candidates):
        keys = "candidates", number, "links"
        names = context.select(spec.links, context.network.link_index, "link", *keys)
        names = context.narrowed(names, spec, "link", "candidates", number)
        for name in (name for name in names if name in links):
            raise context.error(f"link {name} is in two candidates. Take it out of one.", *keys)
        links |= dict.fromkeys(names)
    return tuple(links)


def _always_closed(document: Document, network: Network, links: tuple[str, ...]) -> list[str]:
    """Return those of the links that start closed, and that nothing opens."""
    rows_of = switches(document)
    return [
        name
        for name in links
        if network.closed[network.link_index[name]]
        and not has_speed_pattern(document, document.links[name])
        and all(row.words[2].upper() == "CLOSED" for row in rows_of[name].controls)
        and all(row.words[5].upper() == "CLOSED" for row in rows_of[name].actions)
    ]


@dataclass(frozen=True)
class UnbuiltCandidate(Item):
    links: tuple[str, ...]

    step = Step.CANDIDATES
    noun = "candidate"
    action = "left closed"
    is_work = False

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        leave_closed(editor, network, self.links)

    def describe(self, written: WrittenDesign) -> str:
        return f"links {listing(self.links)}"


@dataclass(frozen=True)
class BuiltCandidate(UnbuiltCandidate):
    action = "candidate"
    is_work = True

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        for name in _always_closed(editor.document, network, self.links):
            for control in editor.switches[name].controls:
                editor.comment_out(control)
            set_start(editor, name, True)

    @property
    def place(self) -> str:
        return self.links[0]

    def if_left_out(self) -> Item:
        return UnbuiltCandidate(self.name, 0.0, self.links)


class Candidate(Equipment):
    changes_controls = True

    def __init__(self, reader: SectionReader, spec: CandidateSpec) -> None:
        super().__init__(reader.model)
        links = tuple(reader.select("links", self.model.network.link_index, "link"))
        self.built = BuiltCandidate(spec.name or links[0], spec.cost, links)
        self._price = show_money(spec.cost, reader.context.source.spec.currency)
        self.may_change.update(links)
        self._choose((False, True), (0.0, spec.cost))

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        return [self.built if options[0] else self.built.if_left_out()]

    def recognise(self, written: WrittenDesign) -> Ints:
        links = self.built.links
        closed = _always_closed(written.document, written.network, links)
        if 0 < len(closed) < len(links):
            what = f"candidate '{self.built.name}' is built only in part, as {closed[0]} is closed"
            raise not_on_offer(written, closed[0], what)
        return np.array([not closed], dtype=np.intp)

    def sentences(self) -> list[str]:
        name, links = self.built.name, listing(self.built.links)
        return [f"Candidate '{name}' ({links}) is built for {self._price}, or else left closed."]
