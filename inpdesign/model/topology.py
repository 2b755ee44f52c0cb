"""Which nodes hang on which links."""

from collections.abc import Iterable, Iterator

import numpy as np

from inpdesign.arrays import Bools, Floats, Ints
from inpdesign.engine.network import Network


def usable_links(network: Network, controlled: Bools, closed: Iterable[str]) -> Bools:
    """Per link: it may be open at some time, when those named are kept closed."""
    usable = ~network.closed | controlled
    usable[[pump.link for pump in network.pumps]] = True  # a speed pattern can start one
    usable[[network.link_index[name] for name in closed]] = False
    return usable


def parts(network: Network, usable: Bools) -> Ints:
    """Per node: a number that it shares with those that the usable links join it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = len(network.node_ids)
    ends = network.start[usable], network.end[usable]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def supplied(network: Network, usable: Bools) -> Bools:
    """The nodes that the usable links join to a reservoir or a tank."""
    part = parts(network, usable)
    return np.isin(part, part[network.junctions :])


def supply_tree(network: Network, usable: Bools, one_way: Bools) -> tuple[Ints, Ints]:
    """The nodes that water can reach, nearest first, and each one's parent.

    The root is one more node, which feeds every reservoir and tank.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    root, both = len(network.node_ids), usable & ~one_way
    sources = np.arange(network.junctions, root)
    tails = np.r_[network.start[usable], network.end[both], np.full(len(sources), root)]
    heads = np.r_[network.end[usable], network.start[both], sources]
    ends = tails.astype(np.int32), heads.astype(np.int32)
    graph = csr_array((np.ones(len(tails)), ends), shape=(root + 1, root + 1))
    order, parent = breadth_first_order(graph, root)
    return order.astype(np.intp), parent.astype(np.intp)


def unreached(network: Network, usable: Bools) -> Bools:
    """The opposite of `supplied`. Every run asks it, and a walk is quicker than importing SciPy."""
    lost = np.arange(len(network.node_ids)) < network.junctions
    lost[[to for _, _, to in outward(network, usable)]] = False
    return lost


def island(network: Network) -> list[str]:
    """The IDs of the nodes, and then the links, that no link joins to a reservoir or a tank."""
    lost = unreached(network, np.ones(len(network.kind), dtype=bool))
    nodes = [network.node_ids[node] for node in np.flatnonzero(lost)]
    return nodes + [network.link_ids[link] for link in np.flatnonzero(lost[network.start])]


def outward(network: Network, usable: Bools) -> Iterator[tuple[int, int, int]]:
    """A walk from the sources, nearest first: the node, link and junction of each step."""
    around = neighbours(network, usable)
    reached = list(range(network.junctions, len(around)))
    seen = set(reached)
    for node in reached:
        for link, other in around[node]:
            if other not in seen:
                seen.add(other)
                reached.append(other)
                yield node, link, other


def neighbours(network: Network, usable: Bools) -> list[list[tuple[int, int]]]:
    """For each node, its links and the nodes at their other ends."""
    around: list[list[tuple[int, int]]] = [[] for _ in network.node_ids]
    links = np.flatnonzero(usable)
    for link, start, end in zip(
        links.tolist(), network.start[links].tolist(), network.end[links].tolist(), strict=True
    ):
        around[start].append((link, end))
        around[end].append((link, start))
    return around


def branches(network: Network, usable: Bools) -> Bools:
    """The links on no loop and no path between sources, whose flow no design can change.

    These are Tarjan's bridges, with all the sources taken as one node.
    """
    around = neighbours(network, usable)
    count = len(around)
    found = [-1] * network.junctions + [0] * (count - network.junctions)
    low = found.copy()
    bridge, visited = np.zeros(len(usable), dtype=bool), 0
    for source in range(network.junctions, count):
        stack = [(source, -1, iter(around[source]))]
        while stack:
            node, through, onward = stack[-1]
            for link, other in onward:
                if found[other] < 0:
                    visited += 1
                    found[other] = low[other] = visited
                    stack.append((other, link, iter(around[other])))
                    break
                if link != through:
                    low[node] = min(low[node], found[other])
            else:
                stack.pop()
                if stack:
                    above = stack[-1][0]
                    low[above] = min(low[above], low[node])
                    bridge[through] = low[node] > found[above]
    return bridge


class Incidence:
    """Sums over the links at each node. The last axis of an argument is by link."""

    def __init__(self, network: Network) -> None:
        nodes, links = np.r_[network.start, network.end], len(network.kind)
        order = np.argsort(nodes, kind="stable")
        self._links, self._signs = order % links, np.where(order < links, -1.0, 1.0)
        first = np.searchsorted(nodes[order], np.arange(len(network.node_ids)))
        self._first = np.minimum(first, len(nodes) - 1)
        self._joined = np.bincount(nodes, minlength=len(first)) > 0

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values[..., self._links], self._first, axis=-1)

    def largest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values[..., self._links], self._first, axis=-1)

    def inflow(self, flows: Floats) -> Floats:
        signed = flows[..., self._links] * self._signs
        return np.asarray(np.add.reduceat(signed, self._first, axis=-1) * self._joined)

    def uniformity(self, diameters: Floats) -> Floats:
        """The mean diameter over the largest. A diameter of 0 is no pipe."""
        most = self.total(np.sign(diameters)) * self.largest(diameters)
        return np.divide(self.total(diameters), most, out=np.ones(most.shape), where=most > 0)
