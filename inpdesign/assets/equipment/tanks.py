"""Storage: wider tanks in place of those that are there, and new tanks at nodes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.equipment.equipment import (
    Equipment,
    Surroundings,
    are_alike,
    not_on_offer,
    steps_between,
)
from inpdesign.assets.equipment.in_pipes import check_count
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.engine.headloss import area
from inpdesign.engine.network import Network, Tank
from inpdesign.errors import counted, listing
from inpdesign.inp.equipment import EquipmentEditor
from inpdesign.inp.operation import keep_out_of_ranges
from inpdesign.spec.catalog import Size
from inpdesign.spec.equipment_schema import TanksSpec
from inpdesign.spec.equipment_tables import Product, read_tank_sizes
from inpdesign.spec.quantities import volume_unit

_SAME_VOLUME = 2e-3  # as a share
_ALL_USABLE = 0.99
_START_SHARES = tuple(round(0.05 * step, 2) for step in range(1, 20))  # of a new tank's height


def _tank_named(network: Network, name: str) -> Tank | None:
    return next((tank for tank in network.tanks if network.node_ids[tank.node] == name), None)


def _full_volume(network: Network, name: str) -> float:
    tank = _tank_named(network, name)
    return float(tank.volume(tank.highest)) if tank else math.nan


@dataclass(frozen=True)
class WiderTank(Item):
    added: float  # the volume up to its highest level

    noun = "tank"
    action = "larger tank"
    is_node = True

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        row = editor.document.nodes[self.name]
        editor.widen_tank(self.name, 1 + self.added / _full_volume(network, self.name))
        editor.add_comment(row, f"enlarged by {volume_unit(network.units).show(self.added, 0)}")

    def describe(self, written: WrittenDesign) -> str:
        unit, total = volume_unit(written.network.units), _full_volume(written.network, self.name)
        tank, text = _tank_named(written.network, self.name), f"{unit.show(self.added, 0)} more"
        assert tank
        if (usable := self.added * tank.working_volume / total) < _ALL_USABLE * self.added:
            text += f", of which {unit.show(usable, 0)} above its minimum level"
        return f"{text}; {unit.show(total, 0)} in all"


@dataclass(frozen=True)
class NewTank(Item):
    node: int
    volume: float
    top: float  # the head at its overflow
    diameter: float
    start: float  # its level at the start of a run, as a share of its height
    riser: str
    riser_length: float
    riser_diameter: float
    riser_roughness: float

    noun = "tank"
    action = "new tank"
    is_node = True

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        units, node = network.units, network.node_ids[self.node]
        height = self.volume / area(self.diameter)
        levels = self.top - height, self.start * height, 0.0, height, self.diameter
        editor.add_tank([self.name, *(f"{v / units.length:.8g}" for v in levels), "0"], "new tank")
        editor.draw_beside(self.name, node)
        sizes = self.riser_length / units.length, self.riser_diameter / units.diameter
        words = [self.riser, node, self.name, *(f"{v:.8g}" for v in (*sizes, self.riser_roughness))]
        editor.add("PIPES", [*words, "0", "Open"], f"riser of {self.name}")
        keep_out_of_ranges(editor, self.riser, "Open")

    def describe(self, written: WrittenDesign) -> str:
        units, tank = written.model.units, _tank_named(written.network, self.name)
        assert tank
        length, across = units["length"], math.sqrt(4 * tank.area(tank.lowest + 0.1) / math.pi)
        return (
            f"{volume_unit(written.network.units).show(self.volume, 0)} at node "
            f"{written.model.network.node_ids[self.node]}, {length.show(across, 1)} across, with "
            f"its floor at {length.show(tank.lowest, 1)} and its overflow at "
            f"{length.show(tank.highest, 1)}; it starts the run at {length.show(tank.initial, 1)}; "
            f"riser of {units['diameter'].short(self.riser_diameter)}"
        )

    @property
    def new_links(self) -> tuple[str, ...]:
        return (self.riser,)


def _size_of(written: WrittenDesign, name: str, volume: float, sizes: list[Product]) -> Product:
    """Return the row of the catalogue that a tank of a user's file has."""
    size = min(sizes, key=lambda size: abs(size.size - volume))
    if not abs(size.size - volume) <= _SAME_VOLUME * size.size:
        amount = volume_unit(written.network.units).show(volume, 0)
        raise not_on_offer(written, name, f"the {amount} of new storage in {name} is not on offer")
    return size


class LargerTanks(Equipment):
    """A volume in the catalogue is what is added. The tank keeps its levels."""

    def __init__(self, reader: SectionReader, spec: TanksSpec) -> None:
        keys = ["top", "diameter", "riser", "at_most"]
        reader.forbids(keys, "this is only for new tanks, which have at_nodes")
        super().__init__(reader.model)
        network = self.model.network
        self.sizes = reader.catalogue(read_tank_sizes, spec.catalog)
        self.names = reader.select("ids", [network.node_ids[n] for n in network.tank_nodes], "tank")
        self.may_change.update(self.names)
        for name in self.names:
            if not _full_volume(network, name) > 0:
                raise reader.error(f"tank {name} has no volume to enlarge. Leave it out.", "ids")
            self._choose([None, *self.sizes], [0.0, *(size.price for size in self.sizes)])

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        sizes = ((name, self.value(options, at)) for at, name in enumerate(self.names))
        return [WiderTank(name, size.price, size.size) for name, size in sizes if size]

    def recognise(self, written: WrittenDesign) -> Ints:
        options, networks = self.unchanged.copy(), (written.network, self.model.network)
        for at, name in enumerate(self.names):
            new, old = (_tank_named(network, name) for network in networks)
            if not (
                new and old and are_alike(*((t.initial, t.lowest, t.highest) for t in (new, old)))
            ):
                raise not_on_offer(written, name, f"tank {name} has other levels than in the model")
            volumes = [_full_volume(network, name) for network in networks]
            if not are_alike(volumes[:1], volumes[1:]):
                size = _size_of(written, name, volumes[0] - volumes[1], self.sizes)
                options[at] = self.option_of(at, size)
        return options

    def sentences(self) -> list[str]:
        unit = volume_unit(self.model.network.units)
        least, most = (unit.show(self.sizes[at].size, 0) for at in (0, -1))
        amount = f"{least} to {most}" if len(self.sizes) > 1 else most
        return [f"Tank {listing(self.names, 12)} may be made wider, to hold {amount} more."]


class TankSite(NamedTuple):
    node: int
    name: str
    riser_name: str
    volume: int  # the numbers of its decisions
    top: int
    diameter: int
    start: int
    riser: int

    @property
    def decisions(self) -> list[int]:
        return [self.volume, self.top, self.diameter, self.start, self.riser]


class NewTanks(Equipment):
    """If a design's tank would reach below its node, it is made wider, and then set higher.

    With `at_most`, only the first so many of a design's tanks are built.
    """

    def __init__(self, reader: SectionReader, spec: TanksSpec, pipe_sizes: list[Size]) -> None:
        super().__init__(reader.model)
        network, self.spec = self.model.network, spec
        unit = self.model.units["length"]
        for key, why, example in (
            ("top", "the range of heads for its overflow", f'["60 {unit.name}", "76 {unit.name}"]'),
            ("diameter", "a range of diameters", f'["8 {unit.name}", "30 {unit.name}"]'),
            ("riser", "the length of its pipe", f'"30 {unit.name}"'),
        ):
            reader.needs(key, f"a new tank needs {why}", example)
        self.sizes = reader.catalogue(read_tank_sizes, spec.catalog)
        self.top, self.diameter = reader.range("top", "length"), reader.range("diameter", "length")
        self.riser_length = reader.quantity("riser", spec.riser or "", "length")
        for key, value in (("riser", self.riser_length), ("diameter", self.diameter[0])):
            if not value > 0:
                raise reader.error("this must be above 0. Correct it.", key)
        self.risers = [size for size in pipe_sizes if size.price is not None]
        self._usual_roughness = float(np.median(network.roughness[network.pipes]))
        self.sites: list[TankSite] = []
        too_high = []
        for name in reader.select("at_nodes", reader.context.junctions, "junction"):
            node = network.node_index[name]
            room = (self.top[1] - network.elevation[node]) * area(self.diameter[1])
            if sizes := [size for size in self.sizes if size.size <= room]:
                self._add_site(reader, node, sizes)
            else:
                too_high.append(name)
        named = [name for name in too_high if reader.is_named("at_nodes", name)]
        if named or not self.sites:
            raise reader.error(
                f"no tank fits between node {listing(named or too_high)} and the highest top. The "
                "top is a head, not a height above the ground. Raise it, or choose another node.",
                "at_nodes",
            )

    def _add_site(self, reader: SectionReader, node: int, sizes: list[Product]) -> None:
        name, step = (
            self.model.network.node_ids[node],
            0.5 if self.model.network.units.si else 0.3048,
        )
        # A tank at every site could drain the network or block its pumps. See `extra_head`.
        volume = self._choose([None, *sizes], [0.0, *(size.price for size in sizes)], strongest=0)
        prices = [self.riser_length * (size.price or 0.0) for size in self.risers]
        site = TankSite(
            node,
            reader.new_id(name, "_tank"),
            reader.new_id(name, "_riser"),
            volume,
            self._choose(steps_between(*self.top, step), needs=volume),
            self._choose(steps_between(*self.diameter, step), needs=volume),
            self._choose(_START_SHARES, needs=volume),
            self._choose(
                self.risers, np.subtract(prices, min(prices)), int(np.argmin(prices)), needs=volume
            ),
        )
        self.sites.append(site)
        self.new_tanks.append(site.name)

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        built = [site for site in self.sites if options[site.volume]]
        return [self._tank(site, options) for site in built[: self.spec.at_most]]

    def _tank(self, site: TankSite, options: Ints) -> NewTank:
        size, top, diameter, start, riser = (self.value(options, at) for at in site.decisions)
        ground = float(self.model.network.elevation[site.node])
        top = max(top, ground + size.size / area(self.diameter[1]))
        diameter = max(diameter, math.sqrt(4 * size.size / math.pi / (top - ground)))
        return NewTank(
            site.name,
            size.price + self.riser_length * riser.price,
            site.node,
            size.size,
            top,
            diameter,
            start,
            site.riser_name,
            self.riser_length,
            riser.diameter,
            riser.roughness or self._usual_roughness,
        )

    def recognise(self, written: WrittenDesign) -> Ints:
        options, network = self.unchanged.copy(), written.network
        built = [site for site in self.sites if site.name in network.node_index]
        check_count(written, [site.name for site in built], self.spec.at_most, "new tank")
        for site in built:
            if (tank := _tank_named(network, site.name)) is None:
                raise not_on_offer(written, site.name, f"{site.name} is not a tank")
            floor, volume = float(network.elevation[tank.node]), _full_volume(network, site.name)
            diameter = math.sqrt(4 * volume / math.pi / (tank.highest - floor))
            bounds = (
                (tank.highest, *self.top),
                (diameter, *self.diameter),
                (floor, self.model.network.elevation[site.node], math.inf),
            )
            if not all(least - 1e-3 <= value <= most + 1e-3 for value, least, most in bounds):
                what = f"the overflow, the diameter or the floor of {site.name} is out of bounds"
                raise not_on_offer(written, site.name, what)
            sizes = list(self.choices[site.volume].values[1:])
            options[site.volume] = 1 + sizes.index(_size_of(written, site.name, volume, sizes))
            options[site.top] = self.nearest(site.top, tank.highest)
            options[site.diameter] = self.nearest(site.diameter, diameter)
            share = (tank.initial - floor) / (tank.highest - floor)
            options[site.start] = self.nearest(site.start, share)
            options[site.riser] = self._riser_option(written, site)
        return options

    def _riser_option(self, written: WrittenDesign, site: TankSite) -> int:
        network, row = written.network, written.document.pipes.get(site.riser_name)
        ends = {site.name, self.model.network.node_ids[site.node]}
        link = network.link_index.get(site.riser_name, -1)
        fitting = [
            at
            for at, size in enumerate(self.risers)
            if row and {*row.words[1:3]} == ends
            if abs(size.diameter - network.diameter[link]) < 2e-5
            if abs(network.length[link] - self.riser_length) < 0.02
        ]
        if not fitting:
            what = f"tank {site.name} has no pipe {site.riser_name} of a length and size on offer"
            raise not_on_offer(written, site.name, what)
        return min(fitting, key=self.choices[site.riser].prices.__getitem__)

    def extra_head(self) -> Floats:
        """A tank can give any junction that is lower than its top some pressure."""
        network = self.model.network
        return np.where(network.elevation[: network.junctions] < self.top[1], np.inf, 0.0)

    def sentences(self) -> list[str]:
        show = self.model.units["length"].short
        limit = f", at most {self.spec.at_most:,}" if self.spec.at_most else ""
        return [
            f"Tanks may be built at {counted(len(self.sites), 'node')}{limit}, in "
            f"{counted(len(self.sizes), 'size')}. The overflow is at a head from "
            f"{show(self.top[0])} to {show(self.top[1])}, and the diameter is from "
            f"{show(self.diameter[0])} to {show(self.diameter[1])}. Each has a riser of "
            f"{show(self.riser_length)}."
        ]
