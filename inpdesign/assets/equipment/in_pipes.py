"""Sites in pipes, for boosters and for reducing valves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from inpdesign.assets.equipment.equipment import not_on_offer
from inpdesign.assets.equipment.item import Item, WrittenDesign
from inpdesign.assets.equipment.section_reader import SectionReader
from inpdesign.engine.network import Kind, Network
from inpdesign.errors import counted, listing
from inpdesign.inp.equipment import EquipmentEditor
from inpdesign.inp.operation import keep_out_of_ranges

_JUNCTION_SUFFIX = "_node"


class Placement(NamedTuple):
    """Where a new link stands: between one end of its pipe and a new junction."""

    pipe: int
    node: int  # that end
    leaves_node: bool  # the water flows from the node into the pipe, and not the other way

    def ends(self, network: Network) -> tuple[int, int]:
        """Return the upstream and the downstream node of the pipe."""
        other = int(network.start[self.pipe] + network.end[self.pipe]) - self.node
        return (self.node, other) if self.leaves_node else (other, self.node)


class Site(NamedTuple):
    pipe: int
    name: str  # of the new link
    junction: str
    placements: tuple[Placement, ...]


@dataclass(frozen=True)
class InPipe(Item):
    """A booster or a valve in a pipe."""

    placement: Placement
    junction: str

    def _open_pipe(self, editor: EquipmentEditor, network: Network) -> list[str]:
        """Make room for the new link, and return its two nodes."""
        pipe, node = network.link_ids[self.placement.pipe], network.node_ids[self.placement.node]
        editor.open_pipe_at(pipe, node, self.junction)
        keep_out_of_ranges(editor, self.name, self._initial_status(network))
        return [node, self.junction] if self.placement.leaves_node else [self.junction, node]

    def _initial_status(self, network: Network) -> str:
        return "Open"

    def _where(self, network: Network) -> str:
        pipe, ids = network.link_ids[self.placement.pipe], network.node_ids
        source, target = (ids[node] for node in self.placement.ends(network))
        return f"in pipe {pipe} at node {ids[self.placement.node]}, from {source} to {target}"

    @property
    def new_links(self) -> tuple[str, ...]:
        return (self.name,)


def sites_in_pipes(
    reader: SectionReader, suffix: str, is_allowed: Callable[[Placement], bool], rule: str
) -> list[Site]:
    """Return the sites that a section's `in_pipes` chooses. `rule` says which are not allowed."""
    network, sites, refused = reader.model.network, [], []
    for name in reader.select("in_pipes", reader.model.document.pipes, "pipe"):
        pipe = network.link_index[name]
        start, end = int(network.start[pipe]), int(network.end[pipe])
        forward = [Placement(pipe, start, True), Placement(pipe, end, False)]
        backward = [Placement(pipe, end, True), Placement(pipe, start, False)]
        every = forward + ([] if network.kind[pipe] == Kind.CHECK_VALVE else backward)
        placements = tuple(p for p in every if p.node < network.junctions and is_allowed(p))
        if placements:
            new_ids = reader.new_id(name, suffix), reader.new_id(name, _JUNCTION_SUFFIX)
            sites.append(Site(pipe, *new_ids, placements))
        else:
            refused.append(name)
    named = [name for name in refused if reader.is_named("in_pipes", name)]
    if named or not sites:
        message = f"pipe {listing(named or refused)} cannot be a site, as {rule}. Choose another."
        raise reader.error(message, "in_pipes")
    return sites


def placement_in(written: WrittenDesign, site: Site) -> Placement:
    """Return where a user's file has the new link of a site."""
    model, network = written.model.network, written.network
    ends = written.document.links[site.name].words[1:3]
    of_pipe = written.document.links[model.link_ids[site.pipe]].words[1:3]
    for placement in site.placements:
        node, new = model.node_ids[placement.node], ends[placement.leaves_node]
        is_at_end = ends[not placement.leaves_node] == node and node not in of_pipe
        is_new = new not in model.node_index and network.node_index[new] < network.junctions
        if is_at_end and is_new and new in of_pipe:
            return placement
    what = f"{site.name} does not stand at an end of its pipe, on a new junction"
    raise not_on_offer(written, site.name, what)


def check_count(written: WrittenDesign, names: Sequence[str], most: int | None, noun: str) -> None:
    """Refuse a user's file with more new units than `at_most` allows."""
    if most is not None and len(names) > most:
        what = f"{names[most]} is beyond the spec's limit of {counted(most, noun)}"
        raise not_on_offer(written, names[most], what)
