"""Trigger levels: a link is switched on when a tank is low, and off when that tank is high.

Two plain controls always hold. If the price of energy changes in the day, rules can add to them:
in the cheaper hours the link may start at a higher level, and in the more expensive hours it may
stop at a lower one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.equipment.equipment import Surroundings
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.assets.equipment.operation import NewControls, Operation
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.engine.network import Kind, Network
from inpdesign.errors import listing
from inpdesign.inp.controls import (
    LevelControl,
    Window,
    add_level_control,
    level_controls,
    set_start,
    windows,
)
from inpdesign.inp.document import Document
from inpdesign.inp.equipment import EquipmentEditor
from inpdesign.inp.times import DAY, clock
from inpdesign.model.topology import parts
from inpdesign.spec.equipment_schema import OperationSpec

_STEP = 0.02  # between two trigger levels, as a share of the tank's range
SHARES = tuple(round(_STEP * step, 2) for step in range(1, 50))
_MOST_BANDS = 3  # of prices; more would give an operator too many rules
_BAND_GAP = 0.1  # prices that differ by less than this share of the highest are in one band


class Trigger(NamedTuple):
    opens: bool  # below the level; otherwise it closes the link above the level
    share: float  # of the tank's range
    window: Window | None  # None for all day


@dataclass(frozen=True)
class Triggers(NewControls):
    tank: str
    starts_on: bool
    triggers: tuple[Trigger, ...]

    action = "level control"

    def is_possible(self, editor: EquipmentEditor) -> bool:
        return super().is_possible(editor) and self.tank in editor.document.nodes

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        lowest, highest = _level_range(editor.document, self.tank)
        digits = 2 if highest - lowest >= 1 else 4
        set_start(editor, self.name, self.starts_on)
        for opens, share, window in self.triggers:
            level = round(lowest + share * (highest - lowest), digits)
            add_level_control(
                editor, self.name, LevelControl(self.tank, opens, level, opens, window)
            )

    def describe(self, written: WrittenDesign) -> str:
        unit, phrases = written.model.units["length"].name, list[str]()
        for control in level_controls(written.document, self.name):
            text = f"{'on' if control.opens else 'off'} {'below' if control.is_below else 'above'}"
            text += f" {control.level:g} {unit}" + (f" in {control.node}" if not phrases else "")
            if control.window:
                text += f" from {clock(control.window[0])} to {clock(control.window[1])}"
            phrases.append(text)
        return "; ".join(phrases) or "as the written file has it"


def _level_range(document: Document, tank: str) -> tuple[float, float]:
    lowest, highest = map(float, document.nodes[tank].words[3:5])
    return lowest, highest


class Band(NamedTuple):
    """The hours that have about the same price, with the numbers of their decisions."""

    windows: tuple[Window, ...]
    on: int | None  # None in the most expensive band
    off: int | None  # None in the cheapest


class TriggeredLink(NamedTuple):
    name: str
    is_new: int  # the number of the decision to replace the controls, and of the others
    tank: int
    on: int
    off: int
    starts_on: int
    bands: tuple[Band, ...]


class TriggerLevels(Operation):
    def __init__(
        self,
        reader: SectionReader,
        spec: OperationSpec,
        added: dict[str, str],
        new_tanks: list[str],
    ) -> None:
        super().__init__(reader, spec, added)
        network = self.model.network
        if not (network.tanks or new_tanks):
            raise reader.error('the model has no tank to give levels. Write by = "hours".', "by")
        has_tariff = reader.context.source.spec.costs.energy_price == "model"
        self._zone = parts(network, network.kind != Kind.PUMP)
        self.links: list[TriggeredLink] = []
        for name, link in self.link_of.items():
            first = self._choose((False, True))
            tank = self._choose(self._tanks_for(link) or new_tanks, strongest=0, needs=first)
            on = self._choose(SHARES, strongest=-2, needs=first)
            off, starts_on = (
                self._choose(SHARES, needs=first),
                self._choose((False, True), needs=first),
            )
            hours = _price_bands(network, link) if has_tariff and network.pumps else []
            bands = tuple(
                Band(
                    band,
                    self._choose((None, *SHARES), needs=first) if band is not hours[-1] else None,
                    self._choose((*SHARES, None), None, len(SHARES), needs=first) if at else None,
                )
                for at, band in enumerate(hours)
            )
            self.links.append(TriggeredLink(name, first, tank, on, off, starts_on, bands))

    def _tanks_for(self, link: int) -> list[str]:
        """Return the tanks that switch a link today, or else those in the zone that it feeds."""
        network = self.model.network
        tanks = {network.node_ids[node]: node for node in network.tank_nodes.tolist()}
        controls = level_controls(self.model.document, network.link_ids[link])
        watched = list(dict.fromkeys(c.node for c in controls if c.node in tanks))
        zone = self._zone[network.end[link]]
        return watched or [n for n, node in tanks.items() if self._zone[node] == zone] or [*tanks]

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        items: list[Item] = []
        tanks = {item.name for item in surroundings.items if item.is_node}
        for link in (link for link in self.links if options[link.is_new]):
            tank, starts_on = self.value(options, link.tank), self.value(options, link.starts_on)
            has_tank = tank in tanks or tank in self.model.network.node_index
            if has_tank and self._is_built(link.name, surroundings):
                items.append(
                    Triggers(link.name, 0.0, tank, starts_on, self._triggers(link, options))
                )
        return items

    def _triggers(self, link: TriggeredLink, options: Ints) -> tuple[Trigger, ...]:
        """Return the triggers of a design. In each band, a link stops above where it starts."""
        off = max(self.value(options, link.off), SHARES[1])
        on = min(self.value(options, link.on), round(off - _STEP, 2))
        triggers = [Trigger(True, on, None), Trigger(False, off, None)]
        for band in link.bands:
            band_off = min(max(self.value(options, band.off) or off, round(on + _STEP, 2)), off)
            band_on = min(self.value(options, band.on) or on, round(band_off - _STEP, 2))
            triggers += [Trigger(True, band_on, window) for window in band.windows if band_on > on]
            triggers += [Trigger(False, band_off, w) for w in band.windows if band_off < off]
        return tuple(triggers)

    def recognise(self, written: WrittenDesign) -> Ints:
        options = self.unchanged.copy()
        for link in (link for link in self.links if self._has_changed(link.name, written)):
            self.imitate(link, written.document, written.network, link.name, options)
        return options

    def imitate(
        self, link: TriggeredLink, document: Document, network: Network, like: str, options: Ints
    ) -> None:
        """Give a link the options that come nearest to the controls of the link `like`."""
        options[link.is_new] = 1
        options[link.starts_on] = not network.closed[network.link_index[like]]
        options[link.on], options[link.off] = len(SHARES) // 2, len(SHARES) - 3
        tanks = self.choices[link.tank].values
        for control in (c for c in level_controls(document, like) if c.node in tanks):
            lowest, highest = _level_range(document, control.node)
            band = next((band for band in link.bands if control.window in band.windows), link)
            if (decision := band.on if control.opens else band.off) is not None:
                options[link.tank] = tanks.index(control.node)
                share = (control.level - lowest) / max(highest - lowest, 1e-9)
                options[decision] = self.nearest(decision, share)

    def sentences(self) -> list[str]:
        text = f"{listing(self.names, 12)} may get new trigger levels"
        follows = any(link.bands for link in self.links)
        return [f"{text}{', which may change with the tariff' * follows}.{self._starts_sentence()}"]


def _price_bands(network: Network, link: int) -> list[tuple[Window, ...]]:
    """Return the times of day of each band of prices, the cheapest first; none for one price."""
    pump = next((pump for pump in network.pumps if pump.link == link), network.pumps[0])
    step = int(
        np.gcd.reduce([network.pattern_step, network.pattern_start, network.clock_start, DAY])
    )
    step = max(step, 900)
    days = max(-(-len(pump.prices) * network.pattern_step // DAY), 1)
    elapsed = (np.arange(0, DAY, step) - network.clock_start) % DAY + DAY * np.arange(days)[:, None]
    periods = (elapsed + network.pattern_start) // network.pattern_step
    prices: Floats = pump.prices[periods % len(pump.prices)].mean(axis=0)
    ordered = np.unique(prices)
    gaps = np.diff(ordered)
    widest = np.argsort(-gaps, kind="stable")[: _MOST_BANDS - 1]
    edges = np.sort(ordered[widest[gaps[widest] > _BAND_GAP * ordered[-1]]])
    band = np.searchsorted(edges, prices)
    return [windows((band == at).tolist(), step) for at in range(len(edges) + 1) if len(edges)]
