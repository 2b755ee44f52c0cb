"""Boosters: new pumps in pipes, at sites that the search chooses. A booster runs all the time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inpdesign.arrays import Floats, Ints
from inpdesign.assets.equipment.equipment import Surroundings
from inpdesign.assets.equipment.in_pipes import (
    InPipe,
    Site,
    check_count,
    placement_in,
    sites_in_pipes,
)
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.assets.equipment.pump_items import PumpItem, add_curves
from inpdesign.assets.equipment.pump_units import PumpEquipment, Unit
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.engine.network import Network, curve_as_solved
from inpdesign.errors import counted
from inpdesign.inp.equipment import EquipmentEditor
from inpdesign.model.topology import branches, outward
from inpdesign.spec.equipment_schema import PumpsSpec
from inpdesign.spec.section import FromColumn


@dataclass(frozen=True)
class Booster(InPipe, PumpItem):
    bypass: str  # the ID of a check valve that lets water pass the pump; or ""

    action = "booster"

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        ends, curve = (
            self._open_pipe(editor, network),
            add_curves(editor, network, self.name, self.model),
        )
        editor.add_link(
            "PUMPS", [self.name, *ends, "HEAD", curve], f"new booster {self.model.name}"
        )
        if network.pumps:
            editor.copy_tariff(self.name, network.link_ids[network.pump_links[0]])
        if self.bypass:
            pipe = editor.document.pipes[network.link_ids[self.placement.pipe]]
            words = [self.bypass, *ends, "1", *pipe.words[4:6], "0", "CV"]
            editor.add_beside(pipe, words, f"bypass of {self.name}")

    def describe(self, written: WrittenDesign) -> str:
        text = f"{super().describe(written)}, {self._where(written.model.network)}"
        return text + (", with a bypass" if self.bypass else "")

    @property
    def new_links(self) -> tuple[str, ...]:
        return (self.name, self.bypass) if self.bypass else (self.name,)


class BoosterSite(NamedTuple):
    site: Site
    placement: int  # the numbers of its decisions
    bypass: int
    unit: Unit
    bypass_name: str


class Boosters(PumpEquipment):
    """With `at_most`, only the first so many of a design's boosters are built."""

    def __init__(self, reader: SectionReader, spec: PumpsSpec) -> None:
        reader.forbids(["actions", "add", "motor_kw"], "this is only for a station, which has ids")
        super().__init__(reader, spec, needs_models=True)
        self.sites: list[BoosterSite] = []
        prices = [model.price for model in self.models]
        cheapest, least = int(np.argmin(prices)), min(prices)
        self.site_costs = reader.money_per_link("site_cost")
        for site in sites_in_pipes(reader, "_pump", lambda _: True, "it joins no junction"):
            costs = [0.0] + [self.site_costs[site.pipe] + least] * len(site.placements)
            # Boosters at all sites, in any direction, would be a weak design. See `extra_head`.
            where = self._choose([None, *site.placements], costs, strongest=0)
            model = self._choose(self.models, [p - least for p in prices], cheapest, needs=where)
            bypass = self._choose((False, True), needs=where)
            name = reader.new_id(self.model.network.link_ids[site.pipe], "_bypass")
            self.sites.append(
                BoosterSite(site, where, bypass, self._unit(site.name, model, where), name)
            )

    @cached_property
    def _placement_decisions(self) -> Ints:
        return np.array([entry.placement for entry in self.sites])

    def items(self, options: Ints, surroundings: Surroundings) -> list[Item]:
        items: list[Item] = []
        for at in np.flatnonzero(options[self._placement_decisions])[: self.spec.at_most]:
            site, where, bypass, unit, bypass_name = self.sites[at]
            model, placement = self.value(options, unit.model), self.value(options, where)
            items.append(
                Booster(
                    name=site.name,
                    price=self.site_costs[site.pipe] + model.price,
                    model=model,
                    placement=placement,
                    junction=site.junction,
                    bypass=bypass_name if self.value(options, bypass) else "",
                )
            )
            items += self._drives(options, [unit]) + self._generators(options, [unit])
        return items

    def recognise(self, written: WrittenDesign) -> Ints:
        options, links = self.unchanged.copy(), written.document.links
        built = [entry for entry in self.sites if entry.site.name in links]
        check_count(written, [entry.site.name for entry in built], self.spec.at_most, "booster")
        for site, where, bypass, unit, bypass_name in built:
            options[where] = self.option_of(where, placement_in(written, site))
            options[bypass] = bypass_name in links
            self._recognise_unit(unit, written, options)
        return options

    def extra_head(self) -> Floats:
        """A booster on a branch lifts only what lies beyond it. One on a loop may lift any node."""
        network, usable = self.model.network, self.model.usable()
        pipes = np.array([entry.site.pipe for entry in self.sites])
        is_branch = branches(network, usable)[pipes]
        count = np.full(len(network.node_ids), float((~is_branch).sum()))
        on_branch = set(pipes[is_branch].tolist())
        for node, link, beyond in outward(network, usable):
            count[beyond] = count[node] + (link in on_branch)
        count, most = count[: network.junctions], self.spec.at_most or math.inf
        top_speed = self.spec.speed[1] if self.spec.speed else 1.0
        highest = max(curve_as_solved(model.flows, model.heads)[1][0] for model in self.models)
        return np.asarray(np.minimum(count, most) * highest * max(top_speed, 1.0) ** 2)

    def sentences(self) -> list[str]:
        limit = f", at most {self.spec.at_most:,}" if self.spec.at_most else ""
        cost = self.spec.site_cost
        price = cost if isinstance(cost, FromColumn) else self._money(cost)
        text = (
            f"Boosters may be built in {counted(len(self.sites), 'pipe')}{limit}, from "
            f"{counted(len(self.models), 'model')}. Each site costs "
            f"{price} more. A booster runs all the time."
        )
        return [text + self._unit_sentences()]
