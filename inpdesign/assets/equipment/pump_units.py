"""What stations and boosters have in common: pump models, speed drives and generators."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.equipment import (
    Equipment,
    are_alike,
    not_on_offer,
    steps_between,
)
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.assets.equipment.pump_items import Drive, Generators
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.engine.network import Network, Pump, curve_as_solved
from inpdesign.inp.equipment import pump_speeds
from inpdesign.inp.operation import is_on_generator
from inpdesign.spec.equipment_schema import PumpsSpec
from inpdesign.spec.equipment_tables import Product, PumpModel, read_generators, read_pump_models
from inpdesign.spec.quantities import show_money

_SPEED_STEP = 0.01


class Unit(NamedTuple):
    """A pump that is there or may be built, with the numbers of its decisions."""

    name: str
    is_new: bool
    model: int | None
    speed: int | None
    generator: int | None


class PumpEquipment(Equipment):
    def __init__(self, reader: SectionReader, spec: PumpsSpec, needs_models: bool) -> None:
        super().__init__(reader.model)
        self.spec, self._currency = spec, reader.context.source.spec.currency
        self.models: list[PumpModel] = []
        self.generators: tuple[Product, ...] = ()
        if needs_models:
            name = reader.needs("catalog", "new pumps need a catalogue", '"pumps.csv"')
            self.models = reader.catalogue(read_pump_models, name)
        if spec.speed is None:
            reader.forbids(["drive_cost"], "a drive needs a range, as in speed = [0.7, 1.0]")
        elif spec.speed[0] > spec.speed[1]:
            raise reader.error("the lowest speed must come first. Swap the two.", "speed")
        if spec.generators:
            self.generators = tuple(reader.catalogue(read_generators, spec.generators))
            for model in (model for model in self.models if not model.motor_kw > 0):
                message = f"pump model {model.name} has no motor_kw, so no generator can be sized."
                raise reader.error(f"{message} Add it to the catalogue.", "generators")

    def _unit(self, name: str, model: int | None, needs: int = -1) -> Unit:
        """Add the decisions on the drive and the generator of a pump."""
        document, speed, generator = self.model.document, None, None
        is_new = name not in document.links
        if self.spec.speed:
            today = max(self._speeds_without_drive(name), default=1.0)
            speeds = steps_between(*self.spec.speed, _SPEED_STEP)  # type: ignore[call-arg]
            speed = self._choose_around(speeds, today, self.spec.drive_cost, needs)
        if self.generators and (is_new or not is_on_generator(document, document.links[name])):
            price = min(product.price for product in self.generators)
            generator = self._choose((False, True), (0.0, price), needs=needs)
        self.new_pumps += [name] if is_new else []
        return Unit(name, is_new, model, speed, generator)

    def _speeds_without_drive(self, pump: str) -> set[float]:
        """Return the speeds at which the model's controls run a pump."""
        document = self.model.document
        return pump_speeds(document, pump) if pump in document.links else {1.0}

    def _drives(self, options: Ints, units: Sequence[Unit]) -> list[Item]:
        return [
            Drive(unit.name, self.spec.drive_cost * (speed != 1), speed, unit.is_new)
            for unit in units
            if (speed := self.value(options, unit.speed)) is not None
        ]

    def _generators(self, options: Ints, units: Sequence[Unit]) -> list[Item]:
        """Return the generators for these units, which stand in one place."""
        if not (powered := [unit for unit in units if self.value(options, unit.generator)]):
            return []
        models = (self.value(options, unit.model) for unit in powered)
        kw = sum(model.motor_kw if model else self.spec.motor_kw or 0.0 for model in models)
        price, sizes = cheapest_cover(self.generators, round(kw, 6))
        return [Generators(powered[0].name, price, tuple(u.name for u in powered), sizes)]

    def _recognise_unit(self, unit: Unit, written: WrittenDesign, options: Ints) -> None:
        """Fill in the options of a pump that a user's file has."""
        pump, document = _pump_named(written.network, unit.name), written.document
        if pump is None:
            raise not_on_offer(written, unit.name, f"{unit.name} is not a pump")
        old = None if unit.is_new else _pump_named(self.model.network, unit.name)
        if unit.model is not None:
            choice = self.choices[unit.model]
            fitting = [at for at, model in enumerate(choice.values) if _fits(pump, model, old)]
            if not fitting:
                what = f"the curves of pump {unit.name} are those of no model on offer"
                raise not_on_offer(written, unit.name, what)
            options[unit.model] = min(fitting, key=choice.prices.__getitem__)
        speeds = pump_speeds(document, unit.name)
        usual = self._speeds_without_drive(unit.name)
        if other := {speed for speed in speeds if not any(are_alike([speed], [s]) for s in usual)}:
            least, most = self.spec.speed or (1.0, 1.0)
            if min(other) < least - 1e-4 or max(other) > most + 1e-4:
                what = f"pump {unit.name} runs at a speed that the spec does not allow"
                raise not_on_offer(written, unit.name, what)
            if unit.speed is not None:
                options[unit.speed] = self.nearest(unit.speed, max(other - {1.0}, default=1.0))
        is_powered = is_on_generator(document, document.links[unit.name])
        if unit.generator is not None:
            options[unit.generator] = is_powered
        elif is_powered and (old is None or not self._has_generator_today(unit.name)):
            raise not_on_offer(written, unit.name, f"no generator is on offer for {unit.name}")

    def _has_generator_today(self, pump: str) -> bool:
        return is_on_generator(self.model.document, self.model.document.links[pump])

    def _money(self, amount: float) -> str:
        return show_money(amount, self._currency)

    def _unit_sentences(self) -> str:
        """Return the sentences on drives and generators, each with a space before it."""
        text = ""
        if speed := self.spec.speed:
            text += (
                f" With a drive for {self._money(self.spec.drive_cost)}, a unit may run at one "
                f"speed from {speed[0]:.0%} to {speed[1]:.0%}."
            )
        return text + (" Any unit may be put on a generator." if self.generators else "")


def _pump_named(network: Network, name: str) -> Pump | None:
    return next((pump for pump in network.pumps if network.link_ids[pump.link] == name), None)


def _fits(pump: Pump, model: PumpModel | None, old: Pump | None) -> bool:
    """Return whether a pump has the curves of a model. With no model, those of the old pump."""
    if model is not None:
        flows, heads = curve_as_solved(model.flows, model.heads)
        efficiency = (*model.flows, *model.efficiencies) if model.efficiencies else ()
    elif old is not None:
        flows, heads, efficiency = old.flows, old.heads, tuple(old.efficiency.ravel())
    else:
        return False
    return are_alike(
        (*pump.flows, *pump.heads, *pump.efficiency.ravel()), (*flows, *heads, *efficiency)
    )


@lru_cache(maxsize=4096)
def cheapest_cover(products: tuple[Product, ...], size: float) -> tuple[float, tuple[float, ...]]:
    """Return the least price of any number of products that add up to a size, and their sizes."""
    ordered = sorted(products, key=lambda product: product.price / product.size)
    best: tuple[float, tuple[float, ...]] = math.inf, ()

    def extend(first: int, missing: float, price: float, sizes: tuple[float, ...]) -> None:
        nonlocal best
        if missing <= 1e-9:
            best = min(best, (price, sizes), key=lambda pair: pair[0])
            return
        if first == len(ordered):
            return
        each, cost = ordered[first]
        if price + missing * cost / each >= best[0]:  # no later product is cheaper for its size
            return
        for count in range(math.ceil(missing / each - 1e-9), -1, -1):
            extend(first + 1, missing - count * each, price + count * cost, sizes + (each,) * count)

    extend(0, size, 0.0, ())
    return best
