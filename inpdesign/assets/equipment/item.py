"""An *item* is one change to the equipment, such as a new tank or the timetable of a pump.

The options of a design say which items it has. From there on, only the items matter: they are
priced, written into the text, grouped into projects and described in the report.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import groupby
from typing import ClassVar, NamedTuple, Self

from inpdesign.engine.network import Network
from inpdesign.inp.document import Document
from inpdesign.inp.equipment import EquipmentEditor
from inpdesign.inp.works import Built
from inpdesign.model.model import Model


class Step(IntEnum):
    """The order of writing. Each step edits the text that the step before has left."""

    CANDIDATES = 0
    UNITS = 1  # pumps, tanks and valves
    OPERATION = 2  # this replaces the controls that a new pump has copied
    DRIVES = 3  # these put a speed into those controls
    GENERATORS = 4


class WrittenDesign(NamedTuple):
    """The file of a design, and the model that it is a design of."""

    model: Model
    document: Document
    network: Network


@dataclass(frozen=True)
class Item(ABC):
    """Figures are in SI units. Equal items write the same text."""

    name: str  # the ID of the pump, tank or valve in the written network
    price: float

    step: ClassVar[Step] = Step.UNITS
    noun: ClassVar[str]  # as in "pump"
    action: ClassVar[str]  # its name in tables, as in "new pump"
    is_node: ClassVar[bool] = False  # `name` is the ID of a node, and not of a link
    is_work: ClassVar[bool] = True  # if not, the item only keeps the network as it is today

    @abstractmethod
    def write(self, editor: EquipmentEditor, network: Network) -> None:
        """Edit the text. `network` is the input model's."""

    @classmethod
    def write_all(cls, items: Sequence[Self], editor: EquipmentEditor, network: Network) -> None:
        """Write all items of one step. Only the class of the step's first item is asked."""
        for item in items:
            item.write(editor, network)

    @abstractmethod
    def describe(self, written: WrittenDesign) -> str:
        """Return a few words on the item. Its figures are read from the written design."""

    @property
    def project(self) -> str:
        """Items with the same key here are built together."""
        return f"{self.noun} {self.name}"

    @property
    def is_required(self) -> bool:
        """Whether the spec asks for a work here in every design."""
        return False

    @property
    def place(self) -> str:
        """The ID by which the item is found on the map."""
        return self.name

    @property
    def new_links(self) -> tuple[str, ...]:
        return ()

    def if_left_out(self) -> "Item | None":
        """Return what must be written instead, if this item is not built."""
        return None


def write_items(model: Model, built: Built, items: Iterable[Item]) -> Built:
    """Return a network's text with these items in it."""
    for of_step in by_step(items):
        built = write_step(model, built, of_step)
    return built


def by_step(items: Iterable[Item]) -> list[tuple[Item, ...]]:
    ordered = sorted(items, key=lambda item: item.step)
    return [tuple(group) for _, group in groupby(ordered, lambda item: item.step)]


def write_step(model: Model, built: Built, items: Sequence[Item]) -> Built:
    editor = EquipmentEditor(built.document)
    type(items[0]).write_all(items, editor, model.network)
    junctions = built.new_junctions | editor.new_junctions
    return replace(built, document=editor.finish(), new_junctions=junctions)
