"""A pumping station: units may be replaced, added, slowed down, or given generators."""

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.equipment import Surroundings, not_on_offer
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.assets.equipment.pump_items import AddedPump, ReplacedPump
from inpdesign.assets.equipment.pump_units import PumpEquipment, Unit
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.errors import counted, listing
from inpdesign.spec.equipment_schema import PumpsSpec


class Station(PumpEquipment):
    """Added units stand in parallel to the first unit, and are switched together with it."""

    def __init__(self, reader: SectionReader, spec: PumpsSpec) -> None:
        reader.forbids(["site_cost", "at_most"], "this is only for boosters, which have in_pipes")
        super().__init__(reader, spec, needs_models="size" in spec.actions or spec.add > 0)
        network = self.model.network
        self.names = reader.select("ids", [network.link_ids[k] for k in network.pump_links], "pump")
        if spec.generators and "keep" in spec.actions:
            reader.needs("motor_kw", "generators are sized by the motor of each old unit", "45")
        self.changes_controls = bool(spec.add or spec.speed)
        self.may_change.update(self.names)
        self.units = [self._old_unit(name) for name in self.names]
        for number in range(1, spec.add + 1):
            prices = [0.0, *(model.price for model in self.models)]
            model = self._choose([None, *self.models], prices)
            self.units.append(
                self._unit(reader.new_id(self.names[0], f"_add{number}"), model, model)
            )
        if not self.choices:
            raise reader.error(
                'nothing may change here. Add actions = ["keep", "size"], add, speed or generators.'
            )

    def _old_unit(self, name: str) -> Unit:
        if "size" not in self.spec.actions:
            return self._unit(name, None)
        may_stay = "keep" in self.spec.actions
        values = [None] * may_stay + self.models
        prices = [0.0] * may_stay + [model.price for model in self.models]
        return self._unit(name, self._choose(values, prices, unchanged=0 if may_stay else -1))

    def _speeds_without_drive(self, pump: str) -> set[float]:
        """An added unit has the controls of the first unit, and so its speeds."""
        return super()._speeds_without_drive(pump if pump in self.names else self.names[0])

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        items: list[Item] = []
        units = [u for u in self.units if not u.is_new or self.value(options, u.model)]
        for unit in units:
            if (model := self.value(options, unit.model)) and unit.is_new:
                items.append(AddedPump(unit.name, model.price, model, self.names[0]))
            elif model:
                is_required = "keep" not in self.spec.actions
                items.append(ReplacedPump(unit.name, model.price, model, is_required))
        return items + self._drives(options, units) + self._generators(options, units)

    def recognise(self, written: WrittenDesign) -> Ints:
        options, links = np.maximum(self.unchanged, 0), written.document.links
        for unit in (unit for unit in self.units if unit.name in links):
            if unit.is_new and links[unit.name].words[1:3] != links[self.names[0]].words[1:3]:
                what = f"pump {unit.name} does not join the same nodes as {self.names[0]}"
                raise not_on_offer(written, unit.name, what)
            self._recognise_unit(unit, written, options)
        return options

    def sentences(self) -> list[str]:
        spec, models = self.spec, counted(len(self.models), "model")
        text = f"Pump station {listing(self.names, 12)}:"
        if "size" in spec.actions:
            verb = "may be" if "keep" in spec.actions else "is"
            text += f" Each unit {verb} replaced by one of {models}."
        if spec.add:
            text += f" Up to {counted(spec.add, 'unit')} may be added, from {models}."
        return [text + self._unit_sentences()]
