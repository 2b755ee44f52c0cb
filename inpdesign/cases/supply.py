"""Finds the junctions that no water can reach, and the links that block the way."""

import numpy as np

from inpdesign.arrays import Bools
from inpdesign.cases.case import Case
from inpdesign.engine.network import Kind, Network
from inpdesign.errors import listing
from inpdesign.model.model import Model
from inpdesign.model.topology import parts, supplied, supply_tree


def unsupplied(model: Model, case: Case) -> Bools:
    """Return, per node, whether every path from a source is closed or points the wrong way."""
    network, usable = model.network, model.usable(case.conditions.closed)
    reached = supplied(network, usable)
    injected = network.has_inflow or any(flow < 0 for flow in case.demands.values())
    if network.one_way.any() and not injected:
        # A valve that is set open lets water through both ways.
        one_way = network.one_way.copy()
        for link in np.flatnonzero(one_way & (network.kind > Kind.PUMP)).tolist():
            one_way[link] = network.link_ids[link] not in model.switched_links
        order, _ = supply_tree(network, usable, one_way)
        reached &= np.isin(np.arange(len(reached)), order)
    return ~reached


def barriers(network: Network, is_open: Bools, cut_off: Bools) -> tuple[list[int], list[int]]:
    """Return the links around the cut-off nodes: one-way links that point out, and closed links.

    `cut_off` is per node. A node that open links connect to a cut-off node counts as cut off too.
    """
    part = parts(network, is_open & ~network.one_way)
    inside = np.isin(part, part[cut_off])
    border = inside[network.start] != inside[network.end]
    backward = border & network.one_way & inside[network.start]
    return np.flatnonzero(backward).tolist(), np.flatnonzero(border & ~backward).tolist()


def cause(network: Network, is_open: Bools, cut_off: Bools) -> str:
    """Return why these nodes are cut off, as in "link P3 is closed"."""
    backward, closed = barriers(network, is_open, cut_off)
    reasons = []
    if closed:
        names = listing((network.link_ids[link] for link in closed), 4)
        reasons.append(
            f"link {names} is closed" if len(closed) == 1 else f"links {names} are closed"
        )
    for link in backward[:3]:
        kind = {Kind.CHECK_VALVE: "check valve", Kind.PUMP: "pump"}.get(network.kind[link], "valve")
        start, end = network.node_ids[network.start[link]], network.node_ids[network.end[link]]
        reasons.append(
            f"{kind} {network.link_ids[link]} lets water pass only from {start} to {end}"
        )
    return ", and ".join(reasons) or "no link leads there"


def cure(network: Network, is_open: Bools, cut_off: Bools) -> str:
    """Return the sentences that tell the user what to do about customers who are cut off."""
    backward, closed = barriers(network, is_open, cut_off)
    ways = [f"open {network.link_ids[link]}" for link in closed[:1]]
    ways += [f"swap the two nodes of {network.link_ids[link]}" for link in backward[:1]]
    return (
        f"To supply that demand, {' or '.join(ways) or 'add a pipe'} in the model. To leave the "
        "demand out of the design, set it to 0 there."
    )
