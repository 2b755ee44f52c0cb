"""Operation: when pumps and valves are switched, by a daily timetable or by the levels in tanks.

It is free, and the first decision of each link is whether to replace the model's controls at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.equipment import Equipment, Surroundings
from inpdesign.assets.equipment.item import Item, Step, WrittenDesign
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.engine.network import Kind, Network
from inpdesign.errors import listing
from inpdesign.inp.controls import (
    add_timetable,
    clock_switches,
    has_inseparable_rule,
    remove_controls,
    switching_text,
)
from inpdesign.inp.equipment import EquipmentEditor
from inpdesign.inp.times import DAY, clock
from inpdesign.spec.equipment_schema import OperationSpec

HOURS = 24


@dataclass(frozen=True)
class NewControls(Item):
    """The controls of one link, which replace those of the model."""

    step = Step.OPERATION
    noun = "operation"

    @classmethod
    def write_all(cls, items: Sequence[Self], editor: EquipmentEditor, network: Network) -> None:
        # A new pump or tank is missing if its project is left out.
        possible = [item for item in items if item.is_possible(editor)]
        remove_controls(editor, [item.name for item in possible])
        super().write_all(possible, editor, network)

    def is_possible(self, editor: EquipmentEditor) -> bool:
        return self.name in editor.document.links

    @property
    def project(self) -> str:
        return self.noun


@dataclass(frozen=True)
class Timetable(NewControls):
    hours: tuple[bool, ...]  # whether the link is on, from the start of the run

    action = "timetable"

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        add_timetable(editor, self.name, self.hours, network.clock_start)

    def describe(self, written: WrittenDesign) -> str:
        times = clock_switches(written.document, self.name)
        if not times:
            return (
                "as the written file has it"
                if _has_controls(written, self.name)
                else _always(written, self.name)
            )
        pairs = zip(times, [*times[1:], times[0]], strict=True)
        periods = [
            f"{clock(on)} to {clock(off or DAY)}" for (on, opens), (off, _) in pairs if opens
        ]
        return f"on from {', '.join(periods)}"


def _has_controls(written: WrittenDesign, link: str) -> bool:
    return len(switching_text(written.document, link)) > 1


def _always(written: WrittenDesign, link: str) -> str:
    return "always off" if written.network.closed[written.network.link_index[link]] else "always on"


class Operation(Equipment):
    """`new_pumps` of the other assets may be chosen too, each by the ID that it would get."""

    changes_controls = True

    def __init__(self, reader: SectionReader, spec: OperationSpec, added: dict[str, str]) -> None:
        """`added` has each pump that a station may add, with the unit that it stands beside."""
        super().__init__(reader.model)
        network, self.spec = self.model.network, spec
        if not network.duration:
            raise reader.error(
                "the model is a steady state, so there is nothing to switch. Give it a Duration "
                "under [TIMES], such as 24:00."
            )
        kinds = zip(network.link_ids, network.kind, strict=True)
        known = [name for name, kind in kinds if kind != Kind.CHECK_VALVE] + list(added)
        self.names = reader.select("links", known, "link that can be switched")
        self.link_of = {name: network.link_index[added.get(name, name)] for name in self.names}
        self.may_change.update(self.names)
        if row := has_inseparable_rule(self.model.document, self.names):
            raise self.model.document.error(
                row.index,
                "this rule switches a link of [[operation]] after THEN, and other links only after "
                "ELSE, so it cannot do without that link. Write it as two rules.",
            )

    def _is_built(self, name: str, surroundings: Surroundings) -> bool:
        is_new = name not in self.model.network.link_index
        return not is_new or any(name in item.new_links for item in surroundings.items)

    def _has_changed(self, name: str, written: WrittenDesign) -> bool:
        """Return whether a user's file has a link, with other controls than the model gives it."""
        if name not in written.document.links:
            return False
        today = switching_text(self.model.document, self.model.network.link_ids[self.link_of[name]])
        return switching_text(written.document, name) != today

    def _starts_sentence(self) -> str:
        most = self.spec.max_starts
        return f" A pump starts at most {most} time{'s' * (most > 1)} a day." if most else ""


class TimedLink(NamedTuple):
    name: str
    is_new: int  # the number of the decision to replace the controls
    hours: slice  # the decisions for the hours of a day


class Timetables(Operation):
    def __init__(self, reader: SectionReader, spec: OperationSpec, added: dict[str, str]) -> None:
        super().__init__(reader, spec, added)
        self.links: list[TimedLink] = []
        for name in self.names:
            first = self._choose((False, True))
            for _ in range(HOURS):
                self._choose((False, True), needs=first)
            self.links.append(TimedLink(name, first, slice(first + 1, first + 1 + HOURS)))

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        return [
            Timetable(link.name, 0.0, tuple(map(bool, options[link.hours].tolist())))
            for link in self.links
            if options[link.is_new] and self._is_built(link.name, surroundings)
        ]

    def recognise(self, written: WrittenDesign) -> Ints:
        options, network = self.unchanged.copy(), written.network
        for link in (link for link in self.links if self._has_changed(link.name, written)):
            options[link.is_new] = 1
            options[link.hours] = not network.closed[network.link_index[link.name]]
            times = clock_switches(written.document, link.name)
            for time, opens in sorted(((t - network.clock_start) % DAY, on) for t, on in times):
                options[link.hours][round(time / 3600) :] = opens
        return np.asarray(options)

    def sentences(self) -> list[str]:
        text = f"{listing(self.names, 12)} may get a daily timetable, in whole hours."
        return [text + self._starts_sentence()]
