"""The items about pumps: new and replaced units, drives and generators."""

from collections import Counter
from dataclasses import dataclass

from inpdesign.assets.equipment.item import Item, Step, WrittenDesign
from inpdesign.engine.network import Network
from inpdesign.errors import listing
from inpdesign.inp.equipment import EquipmentEditor, pump_speeds
from inpdesign.inp.operation import GENERATOR
from inpdesign.spec.equipment_tables import PumpModel


def add_curves(editor: EquipmentEditor, network: Network, pump: str, model: PumpModel) -> str:
    """Add the curves of a model for one pump, and return the ID of its head curve."""
    flows = [flow / network.units.flow for flow in model.flows]
    heads = [head / network.units.length for head in model.heads]
    efficiency = None
    if model.efficiencies:
        points = zip(flows, model.efficiencies, strict=True)
        efficiency = editor.add_curve(pump, "_eff", "EFFICIENCY", points)
    editor.set_efficiency_curve(pump, efficiency)
    return editor.add_curve(pump, "_head", "PUMP", zip(flows, heads, strict=True))


def _model_words(model: PumpModel) -> str:
    return f"model {model.name}" + (f", {model.motor_kw:.4g} kW" if model.motor_kw > 0 else "")


@dataclass(frozen=True)
class PumpItem(Item):
    model: PumpModel

    noun = "pump"

    def describe(self, written: WrittenDesign) -> str:
        return _model_words(self.model)


@dataclass(frozen=True)
class ReplacedPump(PumpItem):
    must_be_replaced: bool

    action = "replaced pump"

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        editor.set_pump_curve(self.name, add_curves(editor, network, self.name, self.model))
        editor.add_comment(editor.document.links[self.name], f"new pump {self.model.name}")

    @property
    def is_required(self) -> bool:
        return self.must_be_replaced


@dataclass(frozen=True)
class AddedPump(PumpItem):
    beside: str

    action = "added pump"

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        curve = add_curves(editor, network, self.name, self.model)
        editor.add_parallel_pump(self.name, self.beside, curve, f"new pump {self.model.name}")
        editor.copy_tariff(self.name, self.beside)

    def describe(self, written: WrittenDesign) -> str:
        return f"{super().describe(written)}, beside {self.beside}"

    @property
    def new_links(self) -> tuple[str, ...]:
        return (self.name,)


@dataclass(frozen=True)
class Drive(Item):
    """A variable-speed drive. The pump runs at one speed whenever it is on."""

    speed: float
    is_on_new_pump: bool

    step = Step.DRIVES
    noun = "pump"
    action = "speed drive"

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        editor.set_speed(self.name, self.speed)

    def describe(self, written: WrittenDesign) -> str:
        speeds = sorted(pump_speeds(written.document, self.name)) or [self.speed]
        shown = dict.fromkeys(f"{100 * speed:.4g}%" for speed in (speeds[0], speeds[-1]))
        return f"{' to '.join(shown)} of full speed"

    @property
    def project(self) -> str:
        return super().project if self.is_on_new_pump else f"drive {self.name}"


@dataclass(frozen=True)
class Generators(Item):
    """The generators of one station. `name` is the first of the pumps that they supply."""

    pumps: tuple[str, ...]
    sizes: tuple[float, ...]  # in kW, one for each generator

    step = Step.GENERATORS
    noun = "pump"
    action = "generator set"

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        for row in filter(None, map(editor.document.links.get, self.pumps)):
            editor.add_comment(row, f"on a {GENERATOR}")

    def describe(self, written: WrittenDesign) -> str:
        sizes = (f"{count} x {size:.4g} kW" for size, count in Counter(self.sizes).items())
        return f"{' and '.join(sizes)}, for {listing(self.pumps, 12)}"

    @property
    def project(self) -> str:
        return f"generators {self.name}"
