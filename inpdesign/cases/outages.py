"""Finds the pipes that an outage sweep must leave out, as they are the only supply of a node."""

from dataclasses import dataclass

import numpy as np

from inpdesign.arrays import Bools, Floats
from inpdesign.engine.network import Network
from inpdesign.model.topology import branches, supply_tree


@dataclass(frozen=True)
class EssentialPipe:
    """A pipe that is left out of an outage sweep, as its loss cuts junctions off."""

    sweep: str
    link: int
    junctions: int
    demand: float  # of those junctions, at the time of the sweep's highest demand


def essential_pipes(
    network: Network, usable: Bools, demand: Floats, sweep: str, links: list[int]
) -> list[EssentialPipe]:
    """Return those of `links` that are the only path from the sources to some junction.

    A pipe also counts if every other path to some customer is closed, or runs backwards through a
    pump or a valve.
    """
    count = network.junctions
    order, parent = supply_tree(network, usable, network.one_way)
    beyond = np.zeros((len(parent), 3))  # junctions, demand and customers from each node on
    beyond[:count] = np.column_stack((np.ones(count), demand, network.has_demand))
    for node in order[:0:-1].tolist():
        beyond[parent[node]] += beyond[node]
    fed = np.where(parent[network.end] == network.start, network.end, network.start)
    in_tree = parent[fed] == network.start + network.end - fed
    lost = beyond[fed] * (branches(network, usable) & in_tree)[:, None]

    # On a loop, a pipe can only be essential if it leads to the inlet of a one-way link.
    leading = np.zeros(len(parent), dtype=bool)
    leading[network.start[usable & network.one_way]] = True
    for node in order[:0:-1].tolist():
        leading[parent[node]] |= leading[node]
    for link in links:
        if in_tree[link] and leading[fed[link]]:
            without = usable & (np.arange(len(usable)) != link)
            reached, _ = supply_tree(network, without, network.one_way)
            dry = np.setdiff1d(order, reached)
            lost[link] = len(dry), demand[dry].sum(), network.has_demand[dry].sum()
    is_only_path = branches(network, np.ones(len(usable), dtype=bool))
    return [
        EssentialPipe(sweep, link, int(lost[link, 0]), float(lost[link, 1]))
        for link in links
        if is_only_path[link] or lost[link, 2]
    ]
