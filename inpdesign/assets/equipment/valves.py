"""Pressure reducing valves: new settings for those that are there, and new valves in pipes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Ints
from inpdesign.assets.equipment.equipment import (
    Equipment,
    Surroundings,
    are_alike,
    not_on_offer,
    steps_between,
)
from inpdesign.assets.equipment.in_pipes import (
    InPipe,
    Placement,
    Site,
    check_count,
    placement_in,
    sites_in_pipes,
)
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.engine.network import Kind, Network
from inpdesign.errors import counted, listing
from inpdesign.inp.document import is_number
from inpdesign.inp.equipment import EquipmentEditor
from inpdesign.inp.operation import switches
from inpdesign.spec.equipment_schema import ValvesSpec
from inpdesign.spec.equipment_tables import Product, read_valve_sizes

_SAME_DIAMETER = 2e-5  # metres


def _setting(network: Network, valve: str) -> float:
    link = network.link_index[valve]
    return network.outlet_heads[link] - float(network.elevation[network.end[link]])


@dataclass(frozen=True)
class ResetValve(Item):
    setting: float

    noun = "valve"
    action = "valve setting"

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        editor.set_valve_setting(self.name, self.setting / network.pressure_unit)
        row = editor.document.links[self.name]
        editor.add_comment(row, f"new setting, was {row.words[5]}")

    def describe(self, written: WrittenDesign) -> str:
        show = written.model.units["pressure"].short
        new, old = (_setting(n, self.name) for n in (written.network, written.model.network))
        return f"set to {show(new)}, was {show(old)}"


@dataclass(frozen=True)
class NewValve(InPipe):
    diameter: float
    setting: float

    noun = "valve"
    action = "new valve"

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        size, setting = (
            f"{self.diameter / network.units.diameter:.8g}",
            self._initial_status(network),
        )
        words = [self.name, *self._open_pipe(editor, network), size, "PRV", setting, "0"]
        editor.add_link("VALVES", words, "new reducing valve")

    def _initial_status(self, network: Network) -> str:
        return f"{self.setting / network.pressure_unit:.8g}"

    def describe(self, written: WrittenDesign) -> str:
        units, setting = written.model.units, _setting(written.network, self.name)
        return (
            f"{units['diameter'].short(self.diameter)}, set to {units['pressure'].short(setting)}, "
            + self._where(written.model.network)
        )


class ValveEquipment(Equipment):
    def __init__(self, reader: SectionReader, spec: ValvesSpec) -> None:
        super().__init__(reader.model)
        self.spec = spec
        self.least, self.most = reader.range("setting", "pressure")
        if self.least < 0:
            raise reader.error("a setting cannot be negative. Correct it.", "setting")
        unit = self.model.units["pressure"]
        step = unit.si * (0.5 if self.model.network.units.si else 1.0)
        self.settings = steps_between(self.least, self.most, step)

    def _recognised_setting(self, written: WrittenDesign, valve: str, decision: int) -> int:
        network = written.network
        if network.link_index[valve] not in network.outlet_heads:
            raise not_on_offer(written, valve, f"{valve} is not a pressure reducing valve")
        if not self.least - 1e-3 <= (setting := _setting(network, valve)) <= self.most + 1e-3:
            raise not_on_offer(written, valve, f"valve {valve} is not set {self._range_words}")
        return self.nearest(decision, setting)

    @property
    def _range_words(self) -> str:
        show = self.model.units["pressure"].short
        return f"from {show(self.least)} to {show(self.most)}"


class ValveSettings(ValveEquipment):
    """A new setting is free."""

    def __init__(self, reader: SectionReader, spec: ValvesSpec) -> None:
        reader.forbids(["catalog", "at_most"], "this is only for new valves, which have in_pipes")
        super().__init__(reader, spec)
        network, rows_of = self.model.network, switches(self.model.document)
        known = [network.link_ids[link] for link in network.outlet_heads]
        self.names = reader.select("ids", known, "pressure reducing valve")
        self.may_change.update(self.names)
        for name in self.names:
            rows = rows_of[name]
            words = [row.words[2] for row in rows.controls] + [r.words[5] for r in rows.actions]
            if any(map(is_number, words)):
                raise reader.error(
                    f"controls or rules change the setting of {name}, and would override a new "
                    "one. Leave this valve out, or remove those lines from the model.",
                    "ids",
                )
            self._choose_around(self.settings, _setting(network, name))

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        settings = ((name, self.value(options, at)) for at, name in enumerate(self.names))
        return [ResetValve(name, 0.0, setting) for name, setting in settings if setting is not None]

    def recognise(self, written: WrittenDesign) -> Ints:
        options, rows = self.unchanged.copy(), written.document.links
        for at, name in enumerate(self.names):
            networks = written.network, self.model.network
            is_valve = rows[name].words[4:5] == self.model.document.links[name].words[4:5]
            if not (is_valve and are_alike(*([_setting(n, name)] for n in networks))):
                options[at] = self._recognised_setting(written, name, at)
        return options

    def sentences(self) -> list[str]:
        return [f"Reducing valve {listing(self.names, 12)} may be set {self._range_words}."]


class ValveSite(NamedTuple):
    site: Site
    placement: int  # the numbers of its decisions
    setting: int


class NewValves(ValveEquipment):
    """A design's valve is not built if its pipe has a booster, if no size fits, if EPANET forbids
    it beside an earlier valve, or if `at_most` is reached.
    """

    def __init__(self, reader: SectionReader, spec: ValvesSpec) -> None:
        super().__init__(reader, spec)
        name = reader.needs("catalog", "new valves need a catalogue", '"valves.csv"')
        self.sizes = reader.catalogue(read_valve_sizes, name)
        network = self.model.network
        # EPANET lets only one valve hold the pressure at a node, and none right after another.
        is_prv, held = network.kind == Kind.PRV, np.isin(network.kind, (Kind.PSV, Kind.FCV))
        outlets = set(network.end[is_prv].tolist())
        inlets = set(network.start[is_prv | held].tolist())

        def is_allowed(place: Placement) -> bool:
            return place.node not in outlets and (place.leaves_node or place.node not in inlets)

        rule = "EPANET allows no reducing valve right at a tank, a reservoir or another such valve"
        self.sites: list[ValveSite] = []
        for site in sites_in_pipes(reader, "_valve", is_allowed, rule):
            size = self.size_for(float(network.diameter[site.pipe]))
            if size is None and reader.is_named("in_pipes", pipe := network.link_ids[site.pipe]):
                raise reader.error(f"no valve is as large as pipe {pipe}. Add one.", "catalog")
            prices = [0.0] + [(size or self.sizes[-1]).price] * len(site.placements)
            where = self._choose([None, *site.placements], prices, strongest=0)
            self.sites.append(ValveSite(site, where, self._choose(self.settings, needs=where)))

    def size_for(self, diameter: float) -> Product | None:
        """Return the cheapest valve that is at least as large as a pipe."""
        fitting = (size for size in self.sizes if size.size >= diameter - _SAME_DIAMETER)
        return min(fitting, key=lambda size: size.price, default=None)

    @cached_property
    def _placement_decisions(self) -> Ints:
        return np.array([entry.placement for entry in self.sites])

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        in_pipes = [item for item in surroundings.items if isinstance(item, InPipe)]
        taken = {item.placement.pipe for item in in_pipes}
        valves = [item.placement for item in in_pipes if isinstance(item, NewValve)]
        items: list[Item] = []
        for at in np.flatnonzero(options[self._placement_decisions]):
            site, where, setting = self.sites[at]
            place, size = (
                self.value(options, where),
                self.size_for(surroundings.diameter(site.pipe)),
            )
            clashes = any(
                other.node == place.node and not (other.leaves_node and place.leaves_node)
                for other in valves
            )
            if size and site.pipe not in taken and not clashes:
                valves.append(place)
                value = self.value(options, setting)
                items.append(
                    NewValve(site.name, size.price, place, site.junction, size.size, value)
                )
        return items[: self.spec.at_most]

    def recognise(self, written: WrittenDesign) -> Ints:
        options, network = self.unchanged.copy(), written.network
        built = [entry for entry in self.sites if entry.site.name in network.link_index]
        check_count(written, [entry.site.name for entry in built], self.spec.at_most, "new valve")
        for site, where, setting in built:
            pipe = self.model.network.link_ids[site.pipe]
            if self.size_for(float(network.diameter[network.link_index[pipe]])) is None:
                raise not_on_offer(written, site.name, f"no valve is as large as pipe {pipe}")
            options[where] = self.option_of(where, placement_in(written, site))
            options[setting] = self._recognised_setting(written, site.name, setting)
        return options

    def sentences(self) -> list[str]:
        limit = f", at most {self.spec.at_most:,}" if self.spec.at_most else ""
        return [
            f"Reducing valves may be built in {counted(len(self.sites), 'pipe')}{limit}, and set "
            f"{self._range_words}. Each is at least as large as its pipe."
        ]
