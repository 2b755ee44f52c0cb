"""Links and tanks that a user has drawn into a design, and that the spec does not offer.

They are checked as written. A pipe or a reducing valve gets a price if a catalogue has its size.
The file does not say which product a pump or a tank is, so those get none.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from inpdesign.assets.decisions import Decisions
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.assets.equipment.valves import NewValves
from inpdesign.assets.pipes.recognition import SAME_DIAMETER
from inpdesign.engine.network import Kind, Network
from inpdesign.errors import InpDesignError
from inpdesign.inp.equipment import EquipmentEditor


@dataclass(frozen=True)
class Addition(Item):
    description: str
    is_priced: bool

    def write(self, editor: EquipmentEditor, network: Network) -> None:
        raise AssertionError("an addition is only ever read from a user's file")

    def describe(self, written: WrittenDesign) -> str:
        return self.description + ("" if self.is_priced else "; NOT PRICED")


class AddedLink(Addition):
    noun, action = "link", "added link"

    @property
    def new_links(self) -> tuple[str, ...]:
        return (self.name,)


class AddedSource(Addition):
    noun, action, is_node = "tank", "added tank or source", True


def junctions_in_pipes(model: Network, written: Network) -> dict[str, str]:
    """Return each junction that a user has put between a pipe and its node, with that node.

    That is how a valve or a pump is drawn into a pipe.
    """
    old_links = [written.link_index[name] for name in model.link_ids]
    at_old_links = {*written.start[old_links].tolist(), *written.end[old_links].tolist()}
    junctions = {}
    for link, name in enumerate(written.link_ids):
        if name not in model.link_index and written.kind[link] > Kind.PIPE:
            ends = int(written.start[link]), int(written.end[link])
            for one, other in ends, ends[::-1]:
                new, old = written.node_ids[one], written.node_ids[other]
                if one in at_old_links and new not in model.node_index and old in model.node_index:
                    junctions[new] = old
    return junctions


def additions_of(
    decisions: Decisions, written: WrittenDesign, links: Iterable[int]
) -> list[Addition]:
    """Return the additions for these links of a file, and for the new tanks at their ends."""
    network, old, additions = written.network, written.model.network.node_index, []
    ends = dict[int, None]()
    for link in links:
        ends |= dict.fromkeys((int(network.start[link]), int(network.end[link])))
        price = _price(decisions, network, link)
        text = _described(written, link)
        additions.append(AddedLink(network.link_ids[link], price or 0.0, text, price is not None))
    sources, tanks = list[Addition](), {tank.node for tank in network.tanks}
    for node in (node for node in ends if network.node_ids[node] not in old):
        name = network.node_ids[node]
        if node >= network.junctions:
            sources.append(AddedSource(name, 0.0, "tank" if node in tanks else "reservoir", False))
        elif network.has_demand[node]:
            raise InpDesignError(
                f"{written.document.name}: the new junction {name} has a demand, but the spec has "
                f"no limits for it. Add it to {written.model.document.name} too."
            )
    return [*additions, *sources]


def _described(written: WrittenDesign, link: int) -> str:
    network, units, kind = written.network, written.model.units, Kind(written.network.kind[link])
    ends = f"from {network.node_ids[network.start[link]]} to {network.node_ids[network.end[link]]}"
    bore = units["diameter"].short(network.diameter[link])
    if kind <= Kind.PIPE:
        return f"pipe {ends}, {units['length'].short(network.length[link])} of {bore}"
    return f"pump {ends}" if kind == Kind.PUMP else f"{kind.name} valve of {bore} {ends}"


def _price(decisions: Decisions, network: Network, link: int) -> float | None:
    """Return the lowest price that a catalogue has for a link of this size, if any has one."""
    diameter, prices = float(network.diameter[link]), list[float]()
    if network.kind[link] <= Kind.PIPE:
        groups = decisions.pipes.groups
        general = [group for group in groups if not group.spec.catalog] or groups
        prices = [
            size.price * float(network.length[link])
            for group in general
            for size in group.sizes
            if size.price is not None and abs(size.diameter - diameter) < SAME_DIAMETER
        ]
    elif network.kind[link] == Kind.PRV:
        assets = (asset for asset, _ in decisions.equipment if isinstance(asset, NewValves))
        prices = [size.price for asset in assets if (size := asset.size_for(diameter))]
    return min(prices, default=None)
